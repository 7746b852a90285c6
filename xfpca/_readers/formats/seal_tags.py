"""MEOP and IMOS files of animal-borne tags, which relay the levels at which a profile bends."""

from xfpca._readers.formats.base import DatasetFormat, cites

# Files that are interpolated, or at full resolution, are told later by their number of levels.
FORMAT = DatasetFormat(
    "animal-borne tag",
    lambda ds: "smru_platform_code" in ds.attrs or cites(ds, "sea-mammals|SMRU", "tag_type"),
    prepare=lambda ds, *_: ds.assign_attrs(levels="chosen"),
)
