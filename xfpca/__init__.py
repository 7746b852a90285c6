"""Complete short ocean profiles, with uncertainty, by multivariate functional PCA."""

from xfpca._errors import XfpcaError, XfpcaWarning

__all__ = ["XfpcaError", "XfpcaWarning"]
