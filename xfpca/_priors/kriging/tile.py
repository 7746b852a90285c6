"""Kriging a map from all the curves of one tile at once."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.spatial import KDTree

from xfpca._core.arrays import Floats, slices
from xfpca._core.basis import Space
from xfpca._core.curves import Curves
from xfpca._core.sites import Sites
from xfpca._priors.kriging import fields, vertical
from xfpca._priors.kriging.system import LEAST_NUGGET, Solver, reached_by

#: Shares of the domain at which each variable's covariance is estimated, and between which maps are
#: blended: the seasonal layer, and the water beneath.
_BANDS = (0.03, 0.25)
#: A curve whose error when left out is more than this, in the tile's usual errors, counts only so
#: far (Huber's rule). One intense eddy would else leave its mark on a whole season or region.
_WILD = 1.1
#: Errors are averaged over about this many of the nearest curves to give the local variance.
NEAREST = 20
#: In curves: the weight of the plain model in the vertical correlation.
_SHRINKAGE = 30.0
#: Places kriged at once.
BLOCK = 256
#: Rows of a covariance that are worked out together, within the processor's cache.
_ROWS = 16
#: The percentile of the distance to those nearest curves that sets how local the variance is: high,
#: so that sparse parts of a tile still have enough of them.
_SPARSE = 75


def band_shares(space: Space) -> Floats:
    """(B, d): each coefficient's share in each band."""
    shares = [np.interp(space.fraction, _BANDS, unit) for unit in np.eye(len(_BANDS))]
    return np.array([own * (space.owner == i) for i in range(len(space.bases)) for own in shares])


def _excess(errors: Floats, reached: Floats, shares: Floats) -> Floats:
    """(n,): the share of each curve's error when left out, (n, d), that is too wild to be used."""
    squares = errors**2 / ((errors**2).sum(0) / reached.sum(0) + 1e-300)
    sizes = np.sqrt(squares @ shares / (reached @ shares + 1e-300))
    return 1 - _WILD / np.maximum(sizes, _WILD)


class Tile:
    """The kriging equations of one tile's curves, solved for each band.

    The curves are sorted deepest first, so that one factor serves every depth.
    """

    def __init__(self, space: Space, curves: Curves, parameters: Floats) -> None:
        self._curves = curves = curves[np.argsort(-curves.known, kind="stable")]
        self._parameters, self._frame, self._bands = (
            parameters,
            fields.Frame(curves),
            band_shares(space),
        )
        self._reached = reached_by(space, curves.known)
        self._centre = curves.coefficients[curves.complete].mean(0)
        anomalies = curves.coefficients - self._centre

        matrices = np.empty((len(parameters), len(curves), len(curves)))
        for rows in slices(len(curves), 2 * _ROWS):
            above = curves.sites[: rows.stop]
            distances = self._frame.distances(curves.sites[rows], above)
            for matrix, own in zip(matrices, parameters, strict=True):
                matrix[rows, : rows.stop] = fields.covariance(own, distances)
        self._inverses, whitened, errors, misses = [], [], [], []
        for matrix, shares in zip(matrices, self._bands, strict=True):
            np.einsum("ii->i", matrix)[...] += 1
            root = scipy.linalg.cholesky(matrix.T, overwrite_a=True, check_finite=False)
            inverse = scipy.linalg.lapack.dtrtri(root, overwrite_c=True)[0].T
            self._inverses.append(inverse)
            own = (inverse @ anomalies) * self._reached
            # Each curve's error when left out; and the same in its own standard deviations.
            precisions = inverse.T**2 @ self._reached + 1e-300
            misses.append(inverse.T @ own / precisions)
            errors.append(np.abs(misses[-1]) * np.sqrt(precisions))
            excess = _excess(errors[-1], self._reached, shares)[:, None] * misses[-1]
            whitened.append(own - (inverse @ excess) * self._reached)

        missed = np.einsum("bd,bnd->nd", self._bands, np.array(misses))[:, space.downward]
        step = max(1, space.size // vertical.STEPS)
        known = np.where(curves.complete, space.size, curves.known // step * step)
        missed *= np.arange(space.size) < known[:, None]
        found = vertical.Anomalies(space, np.arange(len(curves)), missed, known)
        spread, self.correlation, _ = found.structure(curves, (known > 0).astype(float), _SHRINKAGE)
        solver = Solver(space, self.correlation)
        self._whitened = [solver.continued(w / spread, self._reached) * spread for w in whitened]
        self._pooling, self._spread, self._errors = (
            solver.pooling,
            spread,
            np.array(errors) / spread,
        )
        apart = KDTree(np.nan_to_num(curves.position))
        count = min(NEAREST, len(curves))
        self._width = np.percentile(apart.query(apart.data, [count])[0], _SPARSE) + 1.0

    def _weights(self, sites: Sites, distances: Floats) -> Iterator[Floats]:
        """For each band, (n, m): the weights of the whitened curves."""
        for own, inverse in zip(self._parameters, self._inverses, strict=True):
            cross = np.empty(distances.shape[1:])
            for rows in slices(len(sites), _ROWS):
                for function, chosen in (
                    (fields.covariance, sites.dated[rows]),
                    (fields.of_climate, ~sites.dated[rows]),
                ):
                    if chosen.any():
                        cross[rows][chosen] = function(own, distances[:, rows])[chosen]
            yield scipy.linalg.blas.dtrmm(1.0, inverse.T, cross.T, trans_a=True, overwrite_b=True).T

    def _krige(self, sites: Sites, distances: Floats) -> tuple[Floats, Floats]:
        """The mean, (n, d); and each band's variance in units of its nugget, (B, n, d)."""
        mean, variances = np.tile(self._centre, (len(sites), 1)), []
        for b, weights in enumerate(self._weights(sites, distances)):
            mean += self._bands[b] * (weights @ self._whitened[b])
            left = fields.total(self._parameters[b]) - weights**2 @ self._reached
            variances.append(left @ self._pooling)
        return mean, np.array(variances)

    @cached_property
    def _errors_of_climate(self) -> Floats:
        """Like ``_errors``, from the long-term mean: the seasons then count as errors too."""
        curves, errors = self._curves, np.empty(self._errors.shape)
        undated = replace(curves.sites, time=np.full(len(curves), np.nan))
        for rows in slices(len(curves), BLOCK):
            mean, variances = self._krige(
                undated[rows], self._frame.distances(undated[rows], curves)
            )
            errors[:, rows] = np.abs(curves.coefficients[rows] - mean) / np.sqrt(variances)
        return errors * self._reached / self._spread

    def predict(self, sites: Sites) -> tuple[Floats, Floats]:
        """The mean and the variance of each coefficient, (n, d)."""
        distances = self._frame.distances(sites, self._curves)
        mean, variances = self._krige(sites, distances)
        closeness = 1 / (1 + (distances[0] + distances[1]) / self._width**2) ** 3
        # Far from all curves, the whole tile counts alike.
        closeness += 1 / closeness.shape[1]
        undated = ~sites.dated & self._curves.dated.any()
        nuggets = np.empty(variances.shape)
        nuggets[:, ~undated] = closeness[~undated] @ self._errors
        if undated.any():
            nuggets[:, undated] = closeness[undated] @ self._errors_of_climate
        nuggets = nuggets @ self._pooling / (closeness @ self._reached @ self._pooling)
        nuggets += LEAST_NUGGET
        variance = (self._bands[:, None] * variances * nuggets**2).sum(0)
        # From a mean absolute error to a variance.
        return mean, np.pi / 2 * variance * self._spread**2

    def effective_size(self, sites: Sites) -> Floats:
        """For the first variable, beneath the seasonal layer."""
        weights = list(self._weights(sites, self._frame.distances(sites, self._curves)))[1]
        return 1 / ((weights @ self._inverses[1]) ** 2).sum(1).clip(1 / weights.shape[1], 1)
