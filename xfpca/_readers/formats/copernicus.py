"""Copernicus In Situ and OceanSITES before format 2: positions have dimensions of their own."""

import xarray as xr

from xfpca._readers.formats.base import DatasetFormat
from xfpca._readers.options import Options
from xfpca._readers.report import Report

_OWN_DIMENSIONS = ("LATITUDE", "LONGITUDE", "POSITION")


def _aliases(ds: xr.Dataset) -> set[str]:
    """Give the dimensions that are TIME under another name. A grid's own are used with others."""
    used = {dim for variable in ds.variables.values() if variable.ndim > 1 for dim in variable.dims}
    size = ds.sizes.get("TIME") if "TIME" in used else None
    return {
        dim for dim in _OWN_DIMENSIONS if size and dim not in used and ds.sizes.get(dim) == size
    }


def _along_time(ds: xr.Dataset, _: Options, __: Report) -> xr.Dataset:
    aliases = _aliases(ds)
    moved = {
        name: xr.Variable("TIME", variable.data, variable.attrs, variable.encoding)
        for name, variable in ds.variables.items()
        if aliases & set(variable.dims)
    }
    return ds.drop_vars(moved).assign(moved)


FORMAT = DatasetFormat("Copernicus In Situ", lambda ds: bool(_aliases(ds)), prepare=_along_time)
