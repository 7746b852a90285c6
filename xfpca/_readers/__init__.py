"""Files, tables and format-specific Datasets, turned into standard form."""

from xfpca._readers.api import open_profiles
from xfpca._readers.merge import COORDINATE_ATTRS
from xfpca._readers.quality.estimates import KEPT_ESTIMATES, holds_estimates
from xfpca._readers.standard import standardize

__all__ = ["COORDINATE_ATTRS", "KEPT_ESTIMATES", "holds_estimates", "open_profiles", "standardize"]
