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
from scipy.spatial import KDTree

from xfpca._core.arrays import Floats, Integers, evenly, pieces, slices
from xfpca._core.basis import Space
from xfpca._core.covariances import Blended
from xfpca._core.curves import Curves
from xfpca._core.evidence import Evidence
from xfpca._core.sites import Sites
from xfpca._core.threads import parallel_map
from xfpca._priors.base import GROUP_SIZE, Batch, Prior, shared_batches
from xfpca._priors.kriging import fields, regimes
from xfpca._priors.kriging.embedding import extent
from xfpca._priors.kriging.regimes import Regimes, blend
from xfpca._priors.kriging.tile import BLOCK, NEAREST, Tile, band_shares

#: The most curves of a tile that are its own; with its surroundings'; and if it is the only one.
#: Time grows with the cube of these.
_OWN, _POOL, _ALONE = 900, 1200, 1600
#: Past the most tiles, curves are left out. Of those last used, so many bands stay solved, at
#: 13 MB each.
_TILES, _KEPT = 100, 96
#: Of the first guess of an eddy's ranges: closer curves repeat each other, and one stands for all.
_CELL = 0.1
#: The covariance is estimated from so many clusters of so many curves, which show both its long
#: and its short ranges.
_CLUSTERS, _CLUSTER = 160, 3


def _in_eddies(sites: Sites) -> Floats:
    """(n, 4): place and time in units of the first guess of an eddy's ranges."""
    ranges = fields.first_guess(*extent(sites))[fields.EDDIES]
    factors = np.sqrt(ranges[[fields.EAST] * 3 + [fields.TIME]])
    return np.nan_to_num(np.c_[sites.position, sites.time]) * factors


def _thinned(curves: Curves) -> Curves:
    """The deepest curve of each cell in space and time, among those that can be placed."""
    usable = curves.located
    if (usable & curves.complete).sum() < min(NEAREST, curves.complete.sum() / 2 + 1):
        # Too few to map by place.
        curves, usable = replace(curves, position=np.nan * curves.position), usable | True
    rows = np.flatnonzero(usable)[np.argsort(-curves.known[usable], kind="stable")]
    points = _in_eddies(curves.sites[rows])
    # From the first curve, so that the cells do not depend on the meridian or the epoch.
    cells = np.round((points - points[0]) / _CELL)
    kept = np.sort(rows[np.unique(cells, axis=0, return_index=True)[1]])
    kept = kept if curves.complete[kept].sum() >= NEAREST else np.sort(rows)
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
    for shares in band_shares(space):
        values = (anomalies * np.sqrt(shares))[:, shares > 0]
        found.append(fields.estimate(guess, distances, values) if values.any() else guess)
    return np.array(found)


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
        members |= members.sum(1, keepdims=True) < NEAREST
        estimates = parallel_map(lambda rows: _estimate(space, complete[rows]), members)
        return cls(space, curves, found, np.array(estimates))

    @cached_property
    def _layout(self) -> tuple[Regimes, Any]:
        """The tiles, and a function that solves one, or remembers it."""
        position = np.nan_to_num(self.curves.position)
        tiles = regimes.tiles(position, _OWN, _TILES if len(position) > _ALONE else 1)
        solve = lru_cache(max(4, _KEPT // self.parameters.shape[1]))(
            partial(_solve, self.space, self.curves, tiles, self._settings(tiles))
        )
        locks = [threading.Lock() for _ in range(len(tiles))]

        def once(tile: int) -> Tile:
            with locks[tile]:
                return solve(tile)

        return tiles, once

    def _settings(self, tiles: Regimes) -> Floats:
        return blend(self.parameters, self.regimes.weights(tiles.centres))

    def _placed(self, sites: Sites) -> Integers:
        return np.flatnonzero(sites.located | (extent(self.curves)[0] == 0))

    def _shares(self, sites: Sites) -> Iterator[tuple[Tile, Integers, Floats]]:
        """Each tile that the sites are in, some of those sites, and its weight at them."""
        tiles, solved = self._layout
        weights = tiles.weights(sites.position)
        for tile in np.flatnonzero(weights.any(0)):
            for rows in pieces(np.flatnonzero(weights[:, tile]), BLOCK):
                yield solved(tile), rows, weights[rows, tile]

    def regime_weights(self, sites: Sites) -> Floats:
        return self.regimes.apart(sites.position)

    def groups(self, sites: Sites) -> list[Integers]:
        tiles = self._layout[0]
        homes = [
            tiles.weights(sites.position[rows]).argmax(1) for rows in slices(len(sites), GROUP_SIZE)
        ]
        order = np.argsort(np.concatenate([np.zeros(0), *homes]), kind="stable")
        return pieces(order, 4 * BLOCK)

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
            for rows in pieces(np.arange(len(placed)), 2 * BLOCK):
                covariance = Blended(correlations, blends.T[rows], np.sqrt(variance[rows]))
                yield Batch(placed[rows], mean[rows], covariance)

    def effective_size(self, sites: Sites) -> Floats:
        size, placed = super().effective_size(sites), self._placed(sites)
        size[placed] = 0
        for tile, rows, weights in self._shares(sites[placed] if len(placed) else sites[:0]):
            size[placed[rows]] += weights * tile.effective_size(sites[placed[rows]])
        return size.clip(1)


def _solve(space: Space, curves: Curves, tiles: Regimes, settings: Floats, tile: int) -> Tile:
    """From the curves most likely to be in the tile; and some complete ones, whatever happens."""
    chances = tiles.log_probabilities(np.nan_to_num(curves.position))[:, tile].round(6)
    # Ties, as at a mooring, are broken evenly over time.
    order = np.lexsort((np.arange(len(curves)) * (np.sqrt(5) - 1) / 2 % 1, -chances))
    rows = np.union1d(
        order[: _POOL if len(tiles) > 1 else _ALONE], order[curves.complete[order]][:NEAREST]
    )
    return Tile(space, curves[rows], settings[tile])
