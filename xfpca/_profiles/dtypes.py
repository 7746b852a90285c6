"""The types that pandas leaves in a Dataset, which NumPy, NetCDF and Zarr do not know."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def _to_numpy(array: Any) -> np.ndarray:
    if isinstance(array.dtype, pd.CategoricalDtype):
        array = pd.array(np.asarray(array))
    if isinstance(array.dtype, pd.DatetimeTZDtype):
        return array.tz_convert(None).to_numpy()
    if array.dtype.kind in "iufb" and array.isna().any():
        return array.to_numpy(float, na_value=np.nan)
    if pd.api.types.is_string_dtype(array.dtype):
        return array.to_numpy(object, na_value="")
    return array.to_numpy()


def numpy_typed(ds: xr.Dataset) -> xr.Dataset:
    """Nullable numbers and categories as plain arrays, and zoned times as UTC.

    Indexes stay as they are, so that results still align with the input.
    """
    converted = {
        name: xr.Variable(variable.dims, _to_numpy(pd.array(variable.data)), variable.attrs)
        for name, variable in ds.variables.items()
        if not isinstance(variable.dtype, np.dtype)
        and variable.ndim == 1
        and name not in ds.xindexes
    }
    return ds.assign(converted) if converted else ds
