"""Steps that only make sense at sea: sampling a reanalysis, stabilizing, and Argo's layout."""

from xfpca._ocean.argo import to_argo
from xfpca._ocean.colocation import colocate
from xfpca._ocean.stability import stabilize

__all__ = ["colocate", "stabilize", "to_argo"]
