"""The Met Office's EN4 profiles. Temperature is checked, and flagged, as potential temperature."""

from xfpca._readers.formats.base import DatasetFormat

_OF_TEMPERATURE = ("POTM_CORRECTED_QC", "PROFILE_POTM_QC")

FORMAT = DatasetFormat(
    "EN4",
    lambda ds: "DEPH_CORRECTED" in ds.variables and not set(_OF_TEMPERATURE).isdisjoint(ds),
    flags={
        "TEMP": _OF_TEMPERATURE,
        "POTM_CORRECTED": _OF_TEMPERATURE,
        "PSAL_CORRECTED": ("PROFILE_PSAL_QC",),
        "DEPH_CORRECTED": ("PROFILE_DEPH_QC",),
    },
    ignore="QC_FLAGS_(LEVELS|PROFILES)",  # the reasons for the flags above, as bits
    own_layout=True,
)
