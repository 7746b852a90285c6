"""Small made-up profiles, and ways to read back what the boundary makes of them."""

import numpy as np
import xarray as xr

from xfpca._profiles import Field, extract

DEPTH = np.array([0.0, 20.0, 50.0, 100.0, 250.0, 500.0])


def profiles(size=5):
    rng = np.random.default_rng(0)
    temperature = 10 - DEPTH / 100 + rng.normal(size=(size, 6))
    salinity = 34 + DEPTH / 1000 + rng.normal(size=(size, 6)) / 10
    temperature[1:2, 4:] = salinity[1:2, 4:] = np.nan
    dims = ("profile", "depth")
    days = np.datetime64("2012-01-01", "ns") + np.arange(size) * np.timedelta64(1, "D")
    return xr.Dataset(
        {
            "temperature": (
                dims,
                temperature,
                {"units": "degC", "standard_name": "sea_water_temperature"},
            ),
            "salinity": (
                dims,
                salinity,
                {"units": "1", "standard_name": "sea_water_practical_salinity"},
            ),
        },
        {
            "depth": ("depth", DEPTH.copy(), {"units": "m"}),
            "longitude": ("profile", np.linspace(60, 70, size)),
            "latitude": ("profile", np.linspace(-50, -55, size)),
            "time": ("profile", days),
            "platform": ("profile", np.array(["seal"] * size, dtype=object)),
        },
    )


def own_levels(ds):
    """The same profiles with a (profile, level) depth."""
    depth = np.tile(ds.depth.values, (ds.sizes["profile"], 1))
    ds = ds.drop_vars("depth").rename_dims(depth="level")
    return ds.assign_coords(depth=(("profile", "level"), depth, {"units": "m"}))


def pairs(ds, **options):
    """Rows of (profile, variable, level, value), whatever the layout."""
    rows = []
    for block in extract(ds, **options).blocks():
        for variable, (levels, values) in enumerate(block.measurements()):
            levels = np.broadcast_to(levels, values.shape)
            assert values.dtype == levels.dtype == np.float64
            assert ((np.diff(levels) > 0) | np.isnan(levels[:, 1:])).all()
            for row, column in np.argwhere(~np.isnan(values)):
                rows.append((block.start + row, variable, levels[row, column], values[row, column]))
    return np.array(sorted(rows))


def _interpolate(levels_out, block):
    found = {}
    for index, (levels, values) in enumerate(block.measurements()):
        curves = np.zeros((block.size, len(levels_out)))
        for row, at in enumerate(np.broadcast_to(levels, values.shape)):
            known = ~np.isnan(values[row])
            if known.any():
                curves[row] = np.interp(levels_out, at[known], values[row, known])
        found[str(index)] = curves
        found[f"{index} variance"] = np.full_like(curves, 4.0)
    return found | {"top": np.zeros(block.size)}


def complete(ds, levels=DEPTH, **options):
    """A result shaped like a reconstruction: straight lines, with a variance of 4."""
    found = extract(ds, **options)
    axis = found.axis.name
    keys = [f"{index}{end}" for index in range(len(found.names)) for end in ("", " variance")]
    outputs = {key: ((len(levels),), float) for key in keys} | {"top": ((), float)}
    arrays = found.map(_interpolate, outputs, payload=np.asarray(levels, dtype=float))
    fields = {}
    for index, name in enumerate(found.names):
        link = {"ancillary_variables": f"{name}_variance"}
        fields[name] = Field(arrays[str(index)], (axis,), link, index)
        fields[f"{name}_variance"] = Field(
            arrays[f"{index} variance"], (axis,), {}, index, "variance", "_variance"
        )
    fields["observed_min"] = Field(arrays["top"], attrs={"units": "m"})
    attrs = {"title": "Made-up profiles", "history": "interpolated"}
    return found.wrap(fields, {axis: found.axis.coordinate(levels)}, attrs)
