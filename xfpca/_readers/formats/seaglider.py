"""A Seaglider basestation's file of one dive, down and up."""

from xfpca._readers.formats.base import DatasetFormat

FORMAT = DatasetFormat(
    "Seaglider",
    lambda ds: "sg_data_point" in ds.dims,
    names={
        "time": ("ctd_time", "time"),
        "longitude": ("longitude", "longitude_gsm"),
        "latitude": ("latitude", "latitude_gsm"),
    },
    # Engineering data, and `trajectory`, which numbers the dive and would pass for the platform.
    ignore=r"(eng|gc|log|sg_cal)_\w+|trajectory",
)
