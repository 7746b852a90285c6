"""Solving the kriging equations at every depth at once.

With the neighbours sorted deepest first, those that reach a depth are always the first few. So one
Cholesky factor of their correlations serves all depths, and a short dive informs exactly those that
it saw.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xfpca._core.arrays import Floats, Integers
from xfpca._core.basis import Space
from xfpca._core.linalg import whiten
from xfpca._priors.kriging.vertical import lags

#: The usual spread counts as this many of the closest neighbours.
_USUAL = 1.0
#: The spread among neighbours is pooled over this share of the domain.
_POOLED = 0.08
#: Where only distant curves go deep enough, their agreement among themselves says too little of the
#: error. The spread grows by this further power of the kriging variance's rise with depth.
_UNVISITED = 0.15
#: What is thinner than the pooling is barely shared between neighbours, and kriging's large
#: weights would copy it. So this share of it is taken from their plain mean, fully so from the
#: second share of the domain beyond the measurements.
_DETAIL, _DETAIL_FROM = 0.5, 0.1


def reached_by(space: Space, known: Integers) -> Floats:
    """(..., d): 1 for the coefficients that curves determine, else 0."""
    return (np.argsort(space.downward) < np.arange(space.size + 1)[:, None]).astype(float)[known]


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
    #: (n, m, d): each curve less that, and 0 where it is not known; and 1 where it is, else 0.
    anomalies: Floats
    reached: Floats
    #: How many of the curves are complete, for every target.
    complete: int

    @classmethod
    def of(cls, space: Space, coefficients: Floats, known: Integers, fallback: Floats) -> Self:
        """The (n, m, d) coefficients are overwritten."""
        complete, reached = (known == space.size)[:, None] * 1.0, reached_by(space, known)
        count = complete.sum(2)
        centre = np.where(count > 0, (complete @ coefficients)[:, 0] / count.clip(1), fallback)
        coefficients -= centre[:, None]
        coefficients *= reached
        return cls(centre, coefficients, reached, int(count.min()))


class Solver:
    """What all targets share: how a curve goes on below its end, and pooling over depth."""

    def __init__(self, space: Space, correlation: Floats, by_depth: bool = True) -> None:
        """Unless ``by_depth``, the spread is the usual one times a single factor, and the mean is
        the kriging's alone.
        """
        order, back = space.downward, np.argsort(space.downward)
        # An innovation is what a coefficient adds to all that lies above it.
        root = np.linalg.cholesky(correlation[np.ix_(order, order)])
        self._to_curves = root[np.ix_(back, back)].T.copy()
        self._to_innovations = np.tril(np.linalg.inv(root))[np.ix_(back, back)].T.copy()
        apart = np.where(space.owner[:, None] == space.owner, lags(space) / _POOLED, np.inf)
        pooling, smoothing = np.exp(-apart), np.exp(-(apart**2) / 2)
        pooling = pooling if by_depth else np.ones(pooling.shape)
        self.pooling = pooling / pooling.sum(0)
        self._detail = by_depth * _DETAIL * (np.eye(space.size) - smoothing / smoothing.sum(0))

    def solve(
        self, matrix: Floats, around: Neighbourhood, usual: Floats, distance: Floats
    ) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of each coefficient, (n, d).

        ``usual`` is the standard deviation to expect before the neighbours are seen. Where the
        closest of them are hard to predict from each other, so is the target. ``distance`` is that
        of each coefficient from the target's measurements.
        """
        inverse, reached = inverse_root(matrix), around.reached
        whitened, weights = inverse @ around.anomalies, (inverse @ matrix[:, :-1, -1:]).mT
        whitened *= reached
        diagonal = np.einsum("nii->ni", matrix)[:, None]
        apart = diagonal[..., :-1] + diagonal[..., -1:] - 2 * matrix[:, -1:, :-1]
        closeness = apart.min(2, keepdims=True) / apart
        terms = np.hstack([weights**2, closeness, closeness**2, np.ones(apart.shape)])
        explained, count, total, depth = (terms @ reached).transpose(1, 0, 2)

        errors = _left_out(inverse, whitened, closeness, depth.astype(np.intp))
        count = count @ self.pooling
        nugget = (errors / usual) @ self.pooling / (count + 1e-300)
        # From a mean absolute error to a standard deviation.
        nugget = np.sqrt(np.pi / 2) * nugget + 1e-3
        variance, trust = diagonal[..., -1] - explained, count / (count + _USUAL)
        pooled = variance @ self.pooling
        spread = usual * (nugget * np.sqrt(pooled)) ** trust
        spread *= (pooled / pooled.min(1, keepdims=True)) ** _UNVISITED

        # Short neighbours go on by their own spread, however far they are from the target.
        own = usual * (nugget * np.sqrt(variance.mean(1, keepdims=True))) ** trust
        first = around.complete
        mean = (weights[..., :first] @ whitened[:, :first])[:, 0]
        innovations = self._innovations(
            whitened[:, first:] * (1 / own[:, None]), reached[:, first:]
        )
        mean += (weights[..., first:] @ innovations)[:, 0] @ self._to_curves * own

        # Summed from slopes, so that it has no step where a neighbour ends.
        slopes = np.diff(around.anomalies)
        slopes *= reached[..., 1:]
        plain = np.zeros(mean.shape)
        np.cumsum((closeness**2 @ slopes)[:, 0] / (total[:, 1:] + 1e-300), 1, out=plain[:, 1:])
        mean += np.minimum(distance / _DETAIL_FROM, 1) * ((plain - mean) @ self._detail)
        return around.centre + mean, spread

    def continued(self, standardised: Floats, reached: Floats) -> Floats:
        """(n, d) anomalies, with what they did not reach predicted from what they did."""
        return self._innovations(standardised, reached) @ self._to_curves

    def _innovations(self, standardised: Floats, reached: Floats) -> Floats:
        innovations = standardised.reshape(-1, reached.shape[-1]) @ self._to_innovations
        innovations = innovations.reshape(reached.shape)
        innovations *= reached
        return innovations


def _left_out(inverse: Floats, whitened: Floats, weights: Floats, reaching: Integers) -> Floats:
    """(n, d): a weighted sum of the neighbours' absolute errors when each is left out, in their own
    standard deviations. ``reaching`` counts the neighbours that know each coefficient.
    """
    count, size, _ = inverse.shape
    # One row for each number of neighbours, of which there are fewer than coefficients.
    factors = weights / np.sqrt(np.cumsum(inverse**2, axis=1) + 1e-300)
    rows = (reaching - 1).clip(0) + size * np.arange(count)[:, None]
    errors = whitened.mT @ inverse
    return np.einsum("ndm,ndm->nd", np.abs(errors, out=errors), factors.reshape(-1, size)[rows])
