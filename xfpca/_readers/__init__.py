"""Files, tables and format-specific Datasets, turned into standard form."""

from xfpca._readers.api import open_profiles, standardize
from xfpca._readers.merge import COORDINATE_ATTRS

__all__ = ["COORDINATE_ATTRS", "open_profiles", "standardize"]
