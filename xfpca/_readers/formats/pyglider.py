"""Series from pyglider or the SOCIB toolbox: between casts, `profile_index` is 0 or a half."""

import numpy as np
import pandas as pd
import xarray as xr

from xfpca._profiles.extraction import plain
from xfpca._readers.formats.base import DatasetFormat
from xfpca._readers.options import Options
from xfpca._readers.report import Report


def _recognises(ds: xr.Dataset) -> bool:
    index = ds.variables.get("profile_index")
    series = all(variable.ndim <= 1 for variable in ds.variables.values())
    return series and index is not None and index.ndim == 1


def _blank_between_casts(ds: xr.Dataset, _: Options, __: Report) -> xr.Dataset:
    index = plain(ds, "profile_index")[0]
    values = pd.to_numeric(index.values, errors="coerce").astype(float)  # text, from a table
    zero = values == 0
    # Elsewhere an index simply starts at 0, and then that is one unbroken profile.
    recurs = np.count_nonzero(zero & np.diff(zero, prepend=False)) > 1
    between = (values % 1 > 0) | (zero & (recurs or "profile_direction" in ds))
    if not between.any():
        return ds
    return ds.assign(profile_index=(index.dims, np.where(between, np.nan, values), index.attrs))


FORMAT = DatasetFormat(
    "glider series with a profile index", _recognises, prepare=_blank_between_casts
)
