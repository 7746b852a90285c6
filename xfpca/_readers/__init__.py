"""Files, tables and format-specific Datasets, turned into standard form."""

from xfpca._readers.api import open_profiles, standardize

__all__ = ["open_profiles", "standardize"]
