"""The broad terms of the covariance, kriged from all of a regime's curves at once.

The seasons and the slow anomalies show only in hundreds of curves, too many to solve for at every
place. They vary slowly, though, so their values at a few hundred *knots* ``z`` nearly determine
them. With ``k(z, z) = L L'``, they are ``φ(x)' u``, where ``φ(x) = L⁻¹ k(z, x)`` and ``u`` is
standard normal. Given curves ``y`` with noise variances ``D``, ``u`` has the precision
``P = I + Φ' D⁻¹ Φ`` and the mean ``P⁻¹ Φ' D⁻¹ y``.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg
from scipy.spatial.distance import cdist

from xfpca._core.arrays import Floats, Integers, Mask, evenly, pieces
from xfpca._priors.sea.covariance import EDDY, FADED, SMOOTH
from xfpca._priors.sea.sea import Sea

#: The terms that come before the eddies.
BROAD = slice(EDDY)
#: The most knots, and the most curves. Time grows with the square of the one, and with the other.
_KNOTS, _CURVES = 320, 2500
#: In ranges of an eddy: the size of a cell whose curves are taken to share one.
_SHARED = 2.0
#: Of the variance. It keeps the knots' covariance regular where knots coincide.
_JITTER = 1e-6
#: Points whose correlations with the knots are held at once.
_BLOCK = 256


class Trend:
    """Of (N, q) ``values`` at embedded ``points``, whose columns have (B, q) shares in the bands.

    Each regime has its own, which is solved when it is first needed. They fade into each other.
    """

    def __init__(
        self, sea: Sea, axes: Integers, points: Floats, members: Mask, values: Floats, bands: Floats
    ) -> None:
        self._sea, self._axes, self._members = sea, axes, members
        self._points, self._values, self._bands = points, values, bands
        self._solved: dict[int, _Regional] = {}

    def mean(self, points: Floats, regimes: Floats) -> Floats:
        """(n, q), at points with (n, R) weights of the regimes."""
        return self._blended(_Regional.mean, self._values.shape[1], points, regimes)

    def variance(self, points: Floats, regimes: Floats) -> Floats:
        """(n, B): what remains unknown of the broad terms, in units of the nugget."""
        return self._blended(_Regional.variance, len(self._bands), points, regimes)

    def _blended(
        self,
        function: Callable[["_Regional", Floats], Floats],
        width: int,
        points: Floats,
        regimes: Floats,
    ) -> Floats:
        total = np.zeros((len(points), width))
        for regional, weights in self._each(regimes):
            for rows in pieces(np.flatnonzero(weights), _BLOCK):
                total[rows] += weights[rows, None] * function(regional, points[rows])
        return total

    def _each(self, regimes: Floats) -> Iterator[tuple["_Regional", Floats]]:
        for regime in np.flatnonzero(regimes.any(0)).tolist():
            if regime not in self._solved:
                rows = evenly(np.flatnonzero(self._members[regime]), _CURVES)
                scales = np.sqrt(self._sea.decays[regime][:, self._axes])
                variances = self._sea.variances[regime]
                if len(self._bands) == 1:
                    variances = variances.mean(0, keepdims=True)
                self._solved[regime] = _Regional(
                    self._points[rows], self._values[rows], scales, variances, self._bands
                )
            yield self._solved[regime], regimes[:, regime]


class _Regional:
    """``scales``, (T, c), are the terms' inverse ranges; ``variances``, (B, T), each band's."""

    def __init__(
        self, points: Floats, values: Floats, scales: Floats, variances: Floats, bands: Floats
    ) -> None:
        self._knots = points[evenly(np.arange(len(points)), _KNOTS)]
        self._scales, self._variances = scales[BROAD], variances[:, BROAD]
        self._level = values.mean(0)
        cell = cells(points, scales[EDDY] / _SHARED)
        sharing = np.bincount(cell)[cell]
        among, across = self._covariances(self._knots), self._covariances(points)

        #: (B, M, q) and (B, M, M): the mean is ``k(x, z)`` times the first, summed over the bands.
        #: The second is ``L'⁻¹ (I - P⁻¹) L⁻¹``, by which the curves have reduced the variance.
        self._weights = np.empty((len(bands), len(self._knots), values.shape[1]))
        self._reductions = np.empty(among.shape)
        for b, own in enumerate(variances):
            noise = 1 + own[EDDY:].sum() * sharing
            prior = among[b] + _JITTER * own.sum() * np.eye(len(self._knots))
            weighted = across[b] / np.sqrt(noise)[:, None]
            # This is L'⁻¹ P⁻¹ L⁻¹, without forming the features.
            posterior = _inverse(prior + weighted.T @ weighted)
            data = across[b].T @ ((values - self._level) * bands[b] / noise[:, None])
            self._weights[b], self._reductions[b] = posterior @ data, _inverse(prior) - posterior

    def _covariances(self, points: Floats) -> Floats:
        """(B, n, M), with the knots."""
        lags = np.array([cdist(points * scale, self._knots * scale) for scale in self._scales])
        terms = np.exp(-lags.clip(max=FADED, out=lags))
        terms[:SMOOTH] *= 1 + lags[:SMOOTH]
        return np.tensordot(self._variances, terms, 1)

    def mean(self, points: Floats) -> Floats:
        return self._level + (self._covariances(points) @ self._weights).sum(0)

    def variance(self, points: Floats) -> Floats:
        covariances = self._covariances(points)
        known = ((covariances @ self._reductions) * covariances).sum(2)
        return (self._variances.sum(1) - known.T).clip(0)


def _inverse(matrix: Floats) -> Floats:
    root = scipy.linalg.cholesky(matrix, lower=True, check_finite=False)
    inverse = scipy.linalg.lapack.dpotri(root, lower=True)[0]
    return inverse + np.tril(inverse, -1).T


def cells(points: Floats, scale: Floats) -> Integers:
    """Numbers for the cells of a grid, at the points. ``scale`` is the inverse of their size."""
    # From the first point, so that the cells do not depend on the epoch.
    corners = np.round((points - points[0]) * scale)
    return np.unique(corners @ np.sqrt(np.arange(2.5, len(scale) + 2)), return_inverse=True)[1]
