"""Figures. Matplotlib is imported only when one is drawn."""

from xfpca._plot.dataset import DatasetPlots
from xfpca._plot.model import ModelPlots

__all__ = ["DatasetPlots", "ModelPlots"]
