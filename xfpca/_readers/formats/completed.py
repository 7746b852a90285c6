"""Argo files that xfpca wrote: estimates have flag 8, on levels added between the measured ones."""

import numpy as np
import xarray as xr

from xfpca._profiles.extraction import plain
from xfpca._readers.arrays import to_text
from xfpca._readers.formats.base import DatasetFormat
from xfpca._readers.options import Options
from xfpca._readers.quality.flags import ABSENT, INTERPOLATED
from xfpca._readers.report import Report

_DIMS = ("N_PROF", "N_LEVELS")
_OF_LEVELS = "PRES_ADJUSTED_QC"


def _recognises(ds: xr.Dataset) -> bool:
    return "xfpca_estimates" in ds.attrs and _OF_LEVELS in ds and ds[_OF_LEVELS].dims == _DIMS


def _without_estimates(ds: xr.Dataset, options: Options, report: Report) -> xr.Dataset:
    if options.estimates or INTERPOLATED in (options.flags or ()):
        return ds
    text = "Left out {} of xfpca's estimates. To read them too, pass estimates=True."
    if options.chunks is not None or ds[_OF_LEVELS].chunks is not None:
        report.note(text.format("all"))
        return ds  # Their flags drop them when they are computed.
    estimated = {
        name.removesuffix("_QC"): to_text(ds[name].values) == str(INTERPOLATED)
        for name in map(str, ds.data_vars)
        if name.endswith("_ADJUSTED_QC") and ds[name].dims == _DIMS and name[:-3] in ds
    }
    counts = [marks.sum() for name, marks in estimated.items() if not name.startswith("PRES")]
    report.note(text.format("{n}"), sum(counts))
    blanked = {name: plain(ds, name)[0] for name in estimated}
    ds = ds.assign(
        {k: v.copy(data=np.where(estimated[k], np.nan, v.values)) for k, v in blanked.items()}
    )
    measured = ~np.isin(to_text(ds[_OF_LEVELS].values), ("", str(INTERPOLATED), str(ABSENT)))
    first = np.argsort(~measured, axis=1, kind="stable")[:, : max(1, measured.sum(axis=1).max())]
    packed = {
        name: xr.Variable(_DIMS, np.take_along_axis(v.values, first, axis=1), v.attrs)
        for name, v in ds.variables.items()
        if v.dims == _DIMS
    }
    return ds.drop_dims(_DIMS[1]).assign(packed)


FORMAT = DatasetFormat(
    "Argo, completed by xfpca",
    _recognises,
    names={"platform": ("PLATFORM_NAME",)},
    prepare=_without_estimates,
)
