"""TEOS-10 straight from gsw, for the tests to hold the product against."""

import gsw
import xarray as xr


def _arrays(ds):
    """Plain float64 arrays with the levels last."""
    level = "level" if "level" in ds.dims else "depth"
    names = ("temperature", "salinity", "depth", "longitude", "latitude")
    arrays = [a.transpose(..., level) for a in xr.broadcast(*(ds[name] for name in names))]
    heat, salt, depth, longitude, latitude = (a.values.astype(float) for a in arrays)
    return arrays[0].dims, heat, salt, gsw.p_from_z(-depth, latitude), longitude, latitude


def as_kinds(ds, temperature, salinity):
    """In-situ temperature and practical salinity, converted and labelled as other kinds."""
    dims, heat, salt, p, longitude, latitude = _arrays(ds)
    absolute = gsw.SA_from_SP(salt, p, longitude, latitude)
    if temperature != "in_situ":
        convert = {"potential": gsw.pt0_from_t, "conservative": gsw.CT_from_t}[temperature]
        attrs = {"standard_name": f"sea_water_{temperature}_temperature", "units": "degC"}
        ds = ds.assign(temperature=(dims, convert(absolute, heat, p), attrs))
    if salinity == "absolute":
        attrs = {"standard_name": "sea_water_absolute_salinity", "units": "g/kg"}
        ds = ds.assign(salinity=(dims, absolute, attrs))
    return ds


def n2(ds):
    """The squared buoyancy frequency between neighbouring levels."""
    _, heat, salt, p, longitude, latitude = _arrays(ds)
    if "absolute" not in ds.salinity.attrs.get("standard_name", ""):
        salt = gsw.SA_from_SP(salt, p, longitude, latitude)
    kind = ds.temperature.attrs.get("standard_name", "")
    if "potential" in kind:
        heat = gsw.CT_from_pt(salt, heat)
    elif "conservative" not in kind:
        heat = gsw.CT_from_t(salt, heat, p)
    return gsw.Nsquared(salt, heat, p, latitude, axis=-1)[0]
