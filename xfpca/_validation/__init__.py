"""Distances between profiles, and studies of how far a reconstruction can be trusted."""

from xfpca._validation.cross_validation import cross_validate
from xfpca._validation.discrimination import separability
from xfpca._validation.metrics import ie, ise, jise

__all__ = ["cross_validate", "ie", "ise", "jise", "separability"]
