"""Argo's vertical sampling schemes, in its own files and in those derived from them.

A cycle has one primary profile. Near-surface and secondary ones repeat some of its depths, often
with the pump off, and would pass for short dives.
"""

import numpy as np
import xarray as xr

from xfpca._readers.arrays import distinct_texts
from xfpca._readers.formats.base import DatasetFormat
from xfpca._readers.options import Options
from xfpca._readers.report import Report

_NAMES = ("VERTICAL_SAMPLING_SCHEME", "vertical_sampling_scheme")
_OTHER_SCHEMES = ("secondary", "near-surface", "bounce")  # Argo reference table 16


def _recognises(ds: xr.Dataset) -> bool:
    return any(name in ds.data_vars for name in _NAMES)


def _choose_schemes(ds: xr.Dataset, options: Options, report: Report) -> xr.Dataset:
    if options.schemes == "all":
        return ds
    name = next(name for name in _NAMES if name in ds.data_vars)
    scheme = ds.variables[name]
    if scheme.ndim == 1:
        where, texts = distinct_texts(scheme.values)
        other = np.array([text.lower().startswith(_OTHER_SCHEMES) for text in texts])[where]
        if other.all():
            report.warn("No profile is of Argo's primary sampling scheme, so the others were read.")
            return ds
        rows = all(variable.ndim <= 1 for variable in ds.variables.values())
        report.note(
            f"Left out {{n}} {'rows' if rows else 'profiles'} of Argo's secondary and near-surface "
            'sampling schemes. To read them, pass schemes="all".',
            other.sum(),
        )
        ds = ds.isel({scheme.dims[0]: np.flatnonzero(~other)}) if other.any() else ds
    return ds if options.mentions(name) else ds.drop_vars(name)


FORMAT = DatasetFormat("Argo", _recognises, prepare=_choose_schemes, own_layout=True)
