"""Argo and MEOP profile files, turned into standard form."""

import glob
from collections.abc import Sequence
from typing import Any

import gsw
import numpy as np
import xarray as xr

from xfpca._errors import MissingFileError

_VARIABLES = {
    "TEMP": ("temperature", "degC", "sea_water_temperature"),
    "PSAL": ("salinity", "1", "sea_water_practical_salinity"),
}


def open_profiles(source: Any, *, flags: Sequence[int] = (1, 2)) -> xr.Dataset:
    """Read Argo or MEOP files (a path, a glob or a list) into standard form."""
    patterns = source if isinstance(source, list | tuple) else [source]
    paths = [path for pattern in patterns for path in sorted(glob.glob(str(pattern)))]
    if not paths:
        raise MissingFileError(f"No file matches {source!r}.")
    parts = [standardize(xr.load_dataset(path, decode_times=False), flags=flags) for path in paths]
    width = max(part.sizes["level"] for part in parts)
    parts = [part.pad(level=(0, width - part.sizes["level"])) for part in parts]
    return xr.concat(parts, "profile")


def standardize(ds: xr.Dataset, *, flags: Sequence[int] = (1, 2)) -> xr.Dataset:
    """Turn an Argo or MEOP Dataset into standard form; return any other unchanged."""
    if not {"PRES", "PRES_QC", "JULD"} <= set(ds.variables):
        return ds

    def best(name: str) -> xr.DataArray:
        raw, adjusted = (
            ds[key].where(ds[f"{key}_QC"].astype("S1").isin([b"%d" % flag for flag in flags]))
            for key in (name, f"{name}_ADJUSTED")
        )
        return adjusted.where(ds[f"{name}_ADJUSTED"].notnull().any("N_LEVELS"), raw).astype(float)

    dims = ("profile", "level")
    latitude = ds.LATITUDE.values
    depth = -gsw.z_from_p(best("PRES").values, np.nan_to_num(latitude, nan=45.0)[:, None])
    days = ds.JULD.values
    if days.dtype.kind != "f":
        days = xr.coders.CFDatetimeCoder().encode(ds.JULD.variable).values
    time = np.datetime64("1950-01-01", "ns") + np.round(days * 86400).astype("timedelta64[s]")
    platform = (
        [ds.attrs["smru_platform_code"]] * len(time)
        if "smru_platform_code" in ds.attrs
        else ds.PLATFORM_NUMBER.values
    )
    return xr.Dataset(
        {
            name: (
                dims,
                best(key).values,
                {"units": units, "standard_name": standard, "long_name": name},
            )
            for key, (name, units, standard) in _VARIABLES.items()
            if key in ds
        },
        {
            "depth": (dims, depth, {"units": "m", "standard_name": "depth", "positive": "down"}),
            "longitude": ("profile", ds.LONGITUDE.values, {"units": "degrees_east"}),
            "latitude": ("profile", latitude, {"units": "degrees_north"}),
            "time": ("profile", time),
            "platform": ("profile", np.char.strip(np.asarray(platform).astype(str))),
        },
    )
