"""OceanGliders 1.0: one long series, with or without profile numbers."""

import xarray as xr

from xfpca._profiles.extraction import plain
from xfpca._readers.formats.base import DatasetFormat, cites
from xfpca._readers.options import Options
from xfpca._readers.report import Report

_CTD = ("TEMP", "CNDC", "PRES")


def _without_start_up_zeros(ds: xr.Dataset, _: Options, report: Report) -> xr.Dataset:
    """A Slocum logs zeros for all three, each time it starts, until its CTD has answered."""
    if not all(name in ds.data_vars and ds[name].dims == ds["TEMP"].dims for name in _CTD):
        return ds
    values = {name: plain(ds, name)[0] for name in _CTD}
    silent = (values["TEMP"] == 0) & (values["CNDC"] == 0) & (values["PRES"] == 0)
    report.note("Dropped {n} rows of zeros from before the CTD had started.", int(silent.sum()))
    return ds.assign({k: v.copy(data=v.where(~silent).data) for k, v in values.items()})


FORMAT = DatasetFormat(
    "OceanGliders",
    lambda ds: cites(ds, r"\bOG-?1|OceanGliders", "title") and "N_MEASUREMENTS" in ds.dims,
    names={"profile": ("PROFILE_NUMBER",), "platform": ("PLATFORM_SERIAL_NUMBER", "TRAJECTORY")},
    ignore=r"eng_\w+|\w+_GPS(_QC)?|PHASE(_QC)?|SEGMENT_NUMBER",
    prepare=_without_start_up_zeros,
)
