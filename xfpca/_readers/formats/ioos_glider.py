"""The IOOS glider archive: a file for each profile, with a time and a position of its own."""

import xarray as xr

from xfpca._profiles.extraction import plain
from xfpca._readers.formats.base import DatasetFormat
from xfpca._readers.options import Options
from xfpca._readers.report import Report

_OF_THE_PROFILE = ("profile_time", "profile_lon", "profile_lat")


def _recognises(ds: xr.Dataset) -> bool:
    return all(name in ds.variables and not ds.variables[name].ndim for name in _OF_THE_PROFILE)


def _without_blanks(ds: xr.Dataset, options: Options, _: Report) -> xr.Dataset:
    """Where a provider has left the profile's own empty, those of the samples stand in."""
    blank = [name for name in _OF_THE_PROFILE if plain(ds, name)[0].isnull()]
    return ds.drop_vars([name for name in blank if not options.mentions(name)])


FORMAT = DatasetFormat(
    "IOOS glider",
    _recognises,
    names={"longitude": ("profile_lon",), "latitude": ("profile_lat",)},
    prepare=_without_blanks,
)
