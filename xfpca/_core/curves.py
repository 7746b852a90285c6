"""The learning set, reduced to spline coefficients."""

from dataclasses import dataclass

import numpy as np

from xfpca._core.arrays import Floats, Integers, Mask
from xfpca._core.basis import Space
from xfpca._core.sites import Sites


@dataclass(frozen=True)
class Curves(Sites):
    """Profiles that start at the top of the domain, whether or not they reach its bottom."""

    #: (n, d); those past ``known`` are finite but mean nothing.
    coefficients: Floats
    #: (n,): how many coefficients, in the order ``Space.downward``, the measurements determine.
    known: Integers
    #: (n, V, 2): level and value of the first measurement, by which a profile is recognised.
    first: Floats

    @property
    def complete(self) -> Mask:
        return self.known == self.coefficients.shape[1]


def count_known(space: Space, reach: Floats) -> Integers:
    """From how deep each variable's curve holds, (n, V), to ``Curves.known``.

    The last half interval above the end of a dive is left out: it leans on what lies below.
    """
    known = np.empty((len(reach), space.size), dtype=bool)
    for basis, part, level in zip(space.bases, space.parts, reach.T, strict=True):
        limit = np.where(level == np.inf, np.inf, basis.position(level) - 0.5)
        known[:, part] = basis.position(basis.nodes) <= limit[:, None]
    return np.logical_and.accumulate(known[:, space.downward], axis=1).sum(1)


def moments(coefficients: Floats) -> tuple[Floats, Floats]:
    """The mean, and the covariance with the paper's divisor N."""
    mean = coefficients.mean(0)
    centred = coefficients - mean
    return mean, centred.T @ centred / len(centred)
