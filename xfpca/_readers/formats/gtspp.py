"""The Global Temperature and Salinity Profile Programme's NetCDF, in versions 3 and 4."""

from xfpca._readers.formats.base import DatasetFormat, cites

_OF_POSITION = ("q_pos", "position_quality_flag")
_OF_LEVELS = ("DEPH_qparm", "PRES_qparm", "z_variable_quality_flag")

FORMAT = DatasetFormat(
    "GTSPP",
    lambda ds: cites(ds, "GTSPP", "format_version", "LEXICON") or "gtspp_station_id" in ds,
    names={"platform": ("gtspp_platform_code", "cruise_id")},
    flags={
        "temperature": ("TEMP_qparm", "temperature_quality_flag"),
        "salinity": ("PSAL_qparm", "salinity_quality_flag"),
        "time": ("q_date_time", "time_quality_flag"),
        **dict.fromkeys(("depth", "pressure", "z"), _OF_LEVELS),
        **dict.fromkeys(("longitude", "latitude"), _OF_POSITION),
    },
    scale="GTSPP",
)
