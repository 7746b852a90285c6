"""Figures of profiles and results. Matplotlib is imported only when one is drawn."""

from xfpca._plot.dataset import DatasetPlots

__all__ = ["DatasetPlots"]
