"""SeaDataNet's NetCDF. Its parameter codes are among the usual names of each role."""

from xfpca._readers.formats.base import DatasetFormat, cites

FORMAT = DatasetFormat(
    "SeaDataNet", lambda ds: cites(ds, "SeaDataNet"), names={"platform": ("SDN_CRUISE",)}
)
