"""The kriging prior where nothing was measured.

With no shape to go by, the nearest few profiles are not enough: the seasonal cycle and the mean of
many eddies take hundreds. So each of a set of overlapping tiles is kriged from all its curves at
once. No neighbour ever enters or leaves, and the tiles fade into each other, so a map has no seams.
"""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, ClassVar, Self

import numpy as np
import scipy.linalg
from scipy.spatial import KDTree

from xfpca._core.arrays import Floats, Integers, evenly, pieces, slices
from xfpca._core.basis import Space
from xfpca._core.covariances import Blended
from xfpca._core.curves import Curves
from xfpca._core.evidence import Evidence
from xfpca._core.sites import Sites
from xfpca._core.threads import parallel_map
from xfpca._priors.base import GROUP_SIZE, Batch, Prior, shared_batches
from xfpca._priors.kriging import fields, regimes, vertical
from xfpca._priors.kriging.embedding import extent
from xfpca._priors.kriging.regimes import Regimes, blend
from xfpca._priors.kriging.system import Solver, reached_by

#: Shares of the domain at which the covariance is estimated, and between which maps are blended:
#: the seasonal layer, the thermocline, and the water beneath.
_BANDS = (0.02, 0.15, 0.5)
#: The most curves of a tile that are its own; with its surroundings'; and if it is the only one.
#: Time grows with the cube of these.
_OWN, _POOL, _ALONE = 900, 1200, 1600
#: Past the most tiles, curves are left out. Those last used stay solved, at 40 MB each.
_TILES, _KEPT = 100, 24
#: Of the first guess of an eddy's ranges: closer curves repeat each other, and one stands for all.
_CELL = 0.1
#: The covariance is estimated from so many clusters of so many curves, which show both its long
#: and its short ranges.
_CLUSTERS, _CLUSTER = 80, 6
#: Errors are averaged over about this many of the nearest curves to give the local variance.
_NEAREST = 20
#: In curves: the weight of the plain model in the vertical correlation.
_SHRINKAGE = 30.0
#: Places kriged at once.
_BLOCK = 256


def _bands(space: Space) -> Floats:
    """(B, d): each coefficient's share in each band."""
    return np.array([np.interp(space.fraction, _BANDS, unit) for unit in np.eye(len(_BANDS))])


def _in_eddies(sites: Sites) -> Floats:
    """(n, 4): place and time in units of the first guess of an eddy's ranges."""
    ranges = fields.first_guess(*extent(sites))[fields.EDDIES]
    factors = np.sqrt(ranges[[fields.EAST] * 3 + [fields.TIME]])
    return np.nan_to_num(np.c_[sites.position, sites.time]) * factors


def _thinned(curves: Curves) -> Curves:
    """The deepest curve of each cell in space and time, among those that can be placed."""
    usable = curves.located
    if (usable & curves.complete).sum() < min(_NEAREST, curves.complete.sum() / 2 + 1):
        # Too few to map by place.
        curves, usable = replace(curves, position=np.nan * curves.position), usable | True
    rows = np.flatnonzero(usable)[np.argsort(-curves.known[usable], kind="stable")]
    points = _in_eddies(curves.sites[rows])
    # From the first curve, so that the cells do not depend on the meridian or the epoch.
    cells = np.round((points - points[0]) / _CELL)
    kept = np.sort(rows[np.unique(cells, axis=0, return_index=True)[1]])
    kept = kept if curves.complete[kept].sum() >= _NEAREST else np.sort(rows)
    return curves[evenly(kept, _TILES * _OWN * 2 // 3)]


def _estimate(space: Space, curves: Curves) -> Floats:
    """(B, T, 5): the covariance of each band, from complete curves."""
    guess = fields.first_guess(*extent(curves))
    if len(curves) > _CLUSTERS * _CLUSTER:
        points = _in_eddies(curves)
        seeds = points[evenly(np.arange(len(curves)), _CLUSTERS)]
        curves = curves[np.unique(KDTree(points).query(seeds, _CLUSTER)[1])]
    distances = fields.Frame(curves).distances(curves, curves)
    anomalies, found = curves.coefficients - curves.coefficients.mean(0), []
    for shares in _bands(space):
        values = anomalies * np.sqrt(shares)
        # Variables count alike by what differs between successive curves, not by their whole range.
        steps = np.bincount(space.owner, np.abs(np.diff(values, axis=0)).sum(0))
        values = (values / (steps[space.owner] + 1e-150))[:, shares > 0]
        found.append(fields.estimate(guess, distances, values) if values.any() else guess)
    return np.array(found)


class _Tile:
    """The kriging equations of one tile's curves, solved for each band.

    The curves are sorted deepest first, so that one factor serves every depth.
    """

    def __init__(self, space: Space, curves: Curves, parameters: Floats) -> None:
        self._curves = curves = curves[np.argsort(-curves.known, kind="stable")]
        self._parameters, self._frame, self._bands = parameters, fields.Frame(curves), _bands(space)
        self._reached = reached_by(space, curves.known)
        self._centre = curves.coefficients[curves.complete].mean(0)
        anomalies = curves.coefficients - self._centre

        matrices = np.empty((len(parameters), len(curves), len(curves)))
        for rows in slices(len(curves), 32):
            above = curves.sites[: rows.stop]
            distances = self._frame.distances(curves.sites[rows], above)
            for matrix, own in zip(matrices, parameters, strict=True):
                matrix[rows, : rows.stop] = fields.covariance(own, distances)
        self._inverses, whitened, errors, misses = [], [], [], []
        for matrix in matrices:
            np.einsum("ii->i", matrix)[...] += 1
            root = scipy.linalg.cholesky(matrix.T, overwrite_a=True, check_finite=False)
            inverse = scipy.linalg.lapack.dtrtri(root, overwrite_c=True)[0].T
            self._inverses.append(inverse)
            whitened.append((inverse @ anomalies) * self._reached)
            # Each curve's error when left out; and the same in its own standard deviations.
            precisions = inverse.T**2 @ self._reached + 1e-300
            misses.append(inverse.T @ whitened[-1] / precisions)
            errors.append(np.abs(misses[-1]) * np.sqrt(precisions))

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
        count = min(_NEAREST, len(curves))
        self._width = np.percentile(apart.query(apart.data, [count])[0], 75) + 1.0

    def _weights(self, sites: Sites, distances: Floats) -> Iterator[Floats]:
        """For each band, (n, m): the weights of the whitened curves."""
        for own, inverse in zip(self._parameters, self._inverses, strict=True):
            cross = np.empty(distances.shape[1:])
            for rows in slices(len(sites), 16):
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
        for rows in slices(len(curves), _BLOCK):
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
        nuggets = nuggets @ self._pooling / (closeness @ self._reached @ self._pooling) + 1e-3
        variance = (self._bands[:, None] * variances * nuggets**2).sum(0)
        # From a mean absolute error to a variance.
        return mean, np.pi / 2 * variance * self._spread**2

    def effective_size(self, sites: Sites) -> Floats:
        """In the middle band."""
        middle = len(self._inverses) // 2
        weights = list(self._weights(sites, self._frame.distances(sites, self._curves)))[middle]
        return 1 / ((weights @ self._inverses[middle]) ** 2).sum(1).clip(1 / weights.shape[1], 1)


@dataclass(frozen=True, eq=False)
class MapPrior(Prior):
    """It follows from a kriging prior's curves and regimes, and so is not saved."""

    regimes: Regimes
    #: (R, B, T, 5): see ``fields``.
    parameters: Floats

    name: ClassVar[str] = "kriging"

    @classmethod
    def of(cls, space: Space, curves: Curves, found: Regimes) -> Self:
        curves = _thinned(curves)
        complete = curves[curves.complete]
        members = (found.weights(complete.position) > 0).T
        members |= members.sum(1, keepdims=True) < _NEAREST
        estimates = parallel_map(lambda rows: _estimate(space, complete[rows]), members)
        return cls(space, curves, found, np.array(estimates))

    @cached_property
    def _layout(self) -> tuple[Regimes, Any]:
        """The tiles, and a function that solves one, or remembers it."""
        position = np.nan_to_num(self.curves.position)
        tiles = regimes.tiles(position, _OWN, _TILES if len(position) > _ALONE else 1)
        solve = lru_cache(_KEPT)(
            partial(_solve, self.space, self.curves, tiles, self._settings(tiles))
        )
        locks = [threading.Lock() for _ in range(len(tiles))]

        def once(tile: int) -> _Tile:
            with locks[tile]:
                return solve(tile)

        return tiles, once

    def _settings(self, tiles: Regimes) -> Floats:
        return blend(self.parameters, self.regimes.weights(tiles.centres))

    def _placed(self, sites: Sites) -> Integers:
        return np.flatnonzero(sites.located | (extent(self.curves)[0] == 0))

    def _shares(self, sites: Sites) -> Iterator[tuple[_Tile, Integers, Floats]]:
        """Each tile that the sites are in, some of those sites, and its weight at them."""
        tiles, solved = self._layout
        weights = tiles.weights(sites.position)
        for tile in np.flatnonzero(weights.any(0)):
            for rows in pieces(np.flatnonzero(weights[:, tile]), _BLOCK):
                yield solved(tile), rows, weights[rows, tile]

    def regime_weights(self, sites: Sites) -> Floats:
        return self.regimes.apart(sites.position)

    def groups(self, sites: Sites) -> list[Integers]:
        tiles = self._layout[0]
        homes = [
            tiles.weights(sites.position[rows]).argmax(1) for rows in slices(len(sites), GROUP_SIZE)
        ]
        order = np.argsort(np.concatenate([np.zeros(0), *homes]), kind="stable")
        return pieces(order, 4 * _BLOCK)

    def batches(self, sites: Sites, evidence: Evidence) -> Iterator[Batch]:
        placed = self._placed(sites)
        yield from shared_batches(
            *self.overall, evidence, np.setdiff1d(np.arange(len(sites)), placed)
        )
        sites = sites[placed] if len(placed) else sites[:0]
        mean, variance = np.zeros((2, len(placed), self.space.size))
        shares: dict[int, tuple[Floats, Floats]] = {}
        for tile, rows, weights in self._shares(sites):
            own = tile.predict(sites[rows])
            mean[rows] += weights[:, None] * own[0]
            variance[rows] += weights[:, None] * own[1]
            key = id(tile.correlation)
            shares.setdefault(key, (tile.correlation, np.zeros(len(placed))))[1][rows] = weights
        if shares:
            correlations, blends = map(np.array, zip(*shares.values(), strict=True))
            for rows in pieces(np.arange(len(placed)), 2 * _BLOCK):
                covariance = Blended(correlations, blends.T[rows], np.sqrt(variance[rows]))
                yield Batch(placed[rows], mean[rows], covariance)

    def effective_size(self, sites: Sites) -> Floats:
        size, placed = super().effective_size(sites), self._placed(sites)
        size[placed] = 0
        for tile, rows, weights in self._shares(sites[placed] if len(placed) else sites[:0]):
            size[placed[rows]] += weights * tile.effective_size(sites[placed[rows]])
        return size.clip(1)


def _solve(space: Space, curves: Curves, tiles: Regimes, settings: Floats, tile: int) -> _Tile:
    """From the curves most likely to be in the tile; and some complete ones, whatever happens."""
    chances = tiles.log_probabilities(np.nan_to_num(curves.position))[:, tile].round(6)
    # Ties, as at a mooring, are broken evenly over time.
    order = np.lexsort((np.arange(len(curves)) * (np.sqrt(5) - 1) / 2 % 1, -chances))
    rows = np.union1d(
        order[: _POOL if len(tiles) > 1 else _ALONE], order[curves.complete[order]][:_NEAREST]
    )
    return _Tile(space, curves[rows], settings[tile])
