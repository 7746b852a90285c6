"""Ragged arrays with the attributes that were proposed before CF 1.6, as older ERDDAPs wrote."""

import xarray as xr

from xfpca._readers.formats.base import DatasetFormat
from xfpca._readers.options import Options
from xfpca._readers.report import Report

_ADOPTED_AS = {
    "CF:ragged_row_count": "sample_dimension",
    "CF:ragged_row_index": "instance_dimension",
    "CF:ragged_parent_index": "instance_dimension",
}


def _recognises(ds: xr.Dataset) -> bool:
    return any(_ADOPTED_AS.keys() & variable.attrs.keys() for variable in ds.variables.values())


def _as_adopted(ds: xr.Dataset, _: Options, __: Report) -> xr.Dataset:
    ds = ds.copy()
    for variable in ds.variables.values():
        variable.attrs = {_ADOPTED_AS.get(key, key): value for key, value in variable.attrs.items()}
        if variable.attrs.get("standard_name") in ("profile_id", "trajectory_id"):
            variable.attrs["cf_role"] = variable.attrs.pop("standard_name")
    return ds


FORMAT = DatasetFormat(
    "ragged array before CF 1.6", _recognises, prepare=_as_adopted, own_layout=True
)
