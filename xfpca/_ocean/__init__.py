"""Steps that only make sense at sea: sampling a reanalysis, and removing density inversions."""

from xfpca._ocean.colocation import colocate
from xfpca._ocean.stability import stabilize

__all__ = ["colocate", "stabilize"]
