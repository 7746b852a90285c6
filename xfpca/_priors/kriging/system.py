"""Solving the kriging equations at every depth at once.

With the neighbours sorted deepest first, those that reach a depth are always the first few. So one
Cholesky factor of their correlations serves all depths, and a short dive informs exactly those that
it saw.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xfpca._core.arrays import Floats, Integers, Mask
from xfpca._core.basis import Space
from xfpca._core.curves import Curves
from xfpca._core.linalg import whiten
from xfpca._priors.kriging.vertical import lags

#: The usual spread counts as this many of the closest neighbours.
_USUAL = 1.0
#: The spread among neighbours is pooled over this share of the domain.
_POOLED = 0.08


def reached_by(space: Space, known: Integers) -> Floats:
    """(..., d): 1 for the coefficients that curves determine, else 0."""
    return (np.argsort(space.downward) < known[..., None]).astype(float)


def inverse_root(matrix: Floats) -> Floats:
    """(n, m, m): the inverse Cholesky factor of the neighbours' part of the correlations."""
    inverse = np.tile(np.eye(matrix.shape[1] - 1), (len(matrix), 1, 1))
    whiten(np.ascontiguousarray(matrix[:, :-1, :-1]), inverse)
    return inverse


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The curves around each of ``n`` targets."""

    #: (n, d): the mean of the complete ones.
    centre: Floats
    #: (n, m, d): each curve less that; and 1 where it is known, else 0.
    anomalies: Floats
    reached: Floats

    @classmethod
    def of(
        cls, space: Space, curves: Curves, found: Integers, valid: Mask, fallback: Floats
    ) -> Self:
        known, anomalies = curves.known[found] * valid, curves.coefficients[found]
        complete = (known == space.size)[:, None] * 1.0
        count = complete.sum(2)
        centre = np.where(count > 0, (complete @ anomalies)[:, 0] / count.clip(1), fallback)
        anomalies -= centre[:, None]
        return cls(centre, anomalies, reached_by(space, known))


class Solver:
    """What all targets share: how a curve goes on below its end, and pooling over depth."""

    def __init__(self, space: Space, correlation: Floats, by_depth: bool = True) -> None:
        """Unless ``by_depth``, the spread is the usual one times a single factor."""
        order, back = space.downward, np.argsort(space.downward)
        # An innovation is what a coefficient adds to all that lies above it.
        root = np.linalg.cholesky(correlation[np.ix_(order, order)])
        self._to_curves = root[np.ix_(back, back)].T.copy()
        self._to_innovations = np.tril(np.linalg.inv(root))[np.ix_(back, back)].T.copy()
        pooling = np.exp(-lags(space) / _POOLED) * (space.owner[:, None] == space.owner)
        pooling = pooling if by_depth else np.ones(pooling.shape)
        self.pooling = pooling / pooling.sum(0)

    def solve(self, matrix: Floats, around: Neighbourhood, usual: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of each coefficient, (n, d).

        ``usual``, (n, d), is the standard deviation to expect before the neighbours are seen.
        Where the closest of them are hard to predict from each other, so is the target.
        """
        inverse, reached = inverse_root(matrix), around.reached
        transposed = inverse.transpose(0, 2, 1)
        whitened, weights = inverse @ around.anomalies, matrix[:, -1:, :-1] @ transposed
        whitened *= reached

        # Each neighbour's error when left out, in its own standard deviations.
        errors, precisions = transposed @ whitened, transposed**2 @ reached
        precisions += 1e-300
        np.abs(errors, out=errors)
        errors /= np.sqrt(precisions, out=precisions)
        diagonal = np.einsum("nii->ni", matrix)[:, None]
        apart = diagonal[..., :-1] + diagonal[..., -1:] - 2 * matrix[:, -1:, :-1]
        closeness = apart.min(2, keepdims=True) / apart
        explained, count = (np.concatenate([weights**2, closeness], 1) @ reached).transpose(1, 0, 2)
        count = count @ self.pooling
        nugget = ((closeness @ errors)[:, 0] / usual) @ self.pooling / (count + 1e-300)
        # From a mean absolute error to a standard deviation.
        nugget = np.sqrt(np.pi / 2) * nugget + 1e-3
        variance, trust = diagonal[..., -1] - explained, count / (count + _USUAL)
        spread = usual * (nugget * np.sqrt(variance @ self.pooling)) ** trust

        # The neighbours go on by their own spread, whatever the gaps between them and the target.
        own = usual * (nugget * np.sqrt(variance.mean(1, keepdims=True))) ** trust
        whitened /= own[:, None]
        innovations = (weights @ self._innovations(whitened, reached))[:, 0]
        return around.centre + innovations @ self._to_curves * own, spread

    def continued(self, standardised: Floats, reached: Floats) -> Floats:
        """(n, d) anomalies, with what they did not reach predicted from what they did."""
        return self._innovations(standardised, reached) @ self._to_curves

    def _innovations(self, standardised: Floats, reached: Floats) -> Floats:
        innovations = standardised.reshape(-1, reached.shape[-1]) @ self._to_innovations
        innovations = innovations.reshape(reached.shape)
        innovations *= reached
        return innovations
