"""Fitting a model and applying it, as short lists of named steps."""

from xfpca._model.applying.reconstruction import reconstruct, sample, scores
from xfpca._model.choices import Global, Kernel, Kriging
from xfpca._model.fitting.steps import fit
from xfpca._model.local import LocalFit
from xfpca._model.model import Model, load_model

__all__ = [
    "Global",
    "Kernel",
    "Kriging",
    "LocalFit",
    "Model",
    "fit",
    "load_model",
    "reconstruct",
    "sample",
    "scores",
]
