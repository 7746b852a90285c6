"""Finding the curves that say most about a profile: near it, like it, and deep enough."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from xfpca._core.arrays import Floats, Integers, Mask, Table, evenly, group_by, slices
from xfpca._core.basis import Space
from xfpca._core.curves import Curves
from xfpca._core.evidence import Evidence
from xfpca._core.linalg import band_solve
from xfpca._core.sites import Sites, squared_distances
from xfpca._priors.kriging.embedding import Embedding

#: More neighbours cost time, and barely lower the error.
_COUNT = 32
#: Likenesses are sought among at most this many deep curves, so the cost stays linear.
_LIBRARY = 1500
#: Short dives are searched in this many sets, each going deeper than the one before.
_STEPS = 5


@dataclass(frozen=True)
class Targets(Table):
    """Profiles as the correlation function sees them."""

    #: (n, 9) and (n, 2): see :class:`Embedding`.
    place: Floats
    time: Floats
    #: (n, 2): whether each of those counts. One that does not is left out for the neighbours too.
    usable: Mask
    #: (n, d): a rough curve through the measurements.
    shape: Floats
    #: (n, d): each coefficient's weight in a squared distance between shapes.
    emphasis: Floats
    #: (n,): how many coefficients, from the top down, lie above the last measurement.
    reach: Integers
    #: By which a learning profile is recognised; see ``Search.same``.
    first: Floats
    position: Floats
    date: Floats


class Search:
    """Nearest neighbours in space, time and shape."""

    def __init__(self, space: Space, curves: Curves, mean: Floats, covariance: Floats) -> None:
        self._space, self._curves, self._mean = space, curves, mean
        self._spread = space.spread(covariance)
        self._variance = np.diag(covariance) + 0.01 * self._spread[space.owner] ** 2
        # Curves set aside for a trial may be the only ones in which a variable differs.
        self._variance[self._variance <= (1e-9 * mean) ** 2] = np.inf
        self.embedding = Embedding(curves)
        self._place, self._time = self.embedding(curves)
        self._trees: dict[tuple[int, float, float], tuple[KDTree, Integers]] = {}
        # Deep means complete, unless too few curves are.
        known = np.sort(curves.known)[::-1]
        self._deep = int(known[min(len(known) - 1, _COUNT // 2)])
        self._library = evenly(np.flatnonzero(curves.known >= self._deep), _LIBRARY)
        rows = self._library
        points = np.hstack([self._place[rows], self._time[rows], curves.coefficients[rows] - mean])
        self._library_terms = np.hstack([points**2, -2 * points]).T.copy()

    def targets(self, sites: Sites, evidence: Evidence) -> Targets:
        space = self._space
        band, right = evidence.gram()
        for basis, part in zip(space.bases, space.parts, strict=True):
            # A light penalty on slope joins the measurements by nearly straight lines.
            strength = band[:, 0, part].max(1, keepdims=True)
            band[..., part] += 0.01 * strength[..., None] * basis.slope
            band[:, 0, part] += strength == 0
        deepest = np.nan_to_num(np.fmax.reduce(evidence.bottom, axis=1), nan=-np.inf)
        return Targets(
            *self.embedding(sites),
            usable=self.embedding.usable(sites),
            shape=band_solve(band, right),
            emphasis=self._emphasis(evidence),
            reach=np.searchsorted(space.nodes[space.downward], deepest, side="right"),
            first=evidence.first,
            position=sites.position,
            date=sites.time,
        )

    def _emphasis(self, evidence: Evidence) -> Floats:
        """Shapes are compared where measured, and most next to the part that is missing."""
        weights = np.full(evidence.data.shape, 0.005)
        for i, (basis, part) in enumerate(zip(self._space.bases, self._space.parts, strict=True)):
            for end, limit in ((evidence.top, basis.top), (evidence.bottom, basis.bottom)):
                missing = np.minimum(np.abs(end[:, i, None] - limit) / (0.2 * basis.length), 1)
                away = np.abs(basis.nodes - end[:, i, None]) / (0.03 * basis.length)
                weights[:, part] += missing**2 * np.exp(-away)
        weights = np.where(evidence.distance(self._space) < 0.01, weights, 0)
        weights /= np.maximum(weights.sum(1, keepdims=True), 1e-12)
        return weights / self._variance

    def find(self, targets: Targets, ranges: Floats) -> tuple[Integers, Mask]:
        """(n, m) neighbours, deepest first, and which of them are real and not padding.

        ``ranges``, (2, 3), are the inverse squared ranges of the near and the broad correlation.
        Three lists take turns: the nearest deep curves, so that short dives cannot crowd those out;
        the nearest of all that go deeper than the target; and the deep curves most like it.
        """
        size = self._space.size
        lists = np.full((len(targets), _COUNT, 3), -1)
        depths = np.minimum((targets.reach * _STEPS // size + 1) * size // _STEPS, self._deep)
        for rows in group_by(4 * depths + targets.usable @ (1, 2)):
            some, depth = targets[rows], depths[rows[0]]
            if some.usable[0].any():
                lists[rows, :, 0] = self._nearest(some, self._deep, ranges[0, :2] * some.usable[0])
                if depth < self._deep:
                    lists[rows, :, 1] = self._nearest(some, depth, ranges[0, :2] * some.usable[0])
        for block in slices(len(targets), 128):
            self._likest(targets[block], ranges[1], lists[block, :, 2])

        found: Integers = lists.reshape(len(targets), -1)
        valid = (found >= 0) & _first_occurrences(found)
        found, valid = _reordered(
            np.argsort(~valid, axis=1, kind="stable")[:, :_COUNT], found, valid
        )
        valid &= ~self.same(targets, found)
        deepest = np.argsort(-(self._curves.known[found] * valid), axis=1, kind="stable")
        return _reordered(deepest, found, valid)

    def _nearest(self, targets: Targets, depth: int, ranges: Floats) -> Integers:
        """In space and time, among the curves with at least ``depth`` known coefficients."""
        key, factors = (depth, ranges[0], ranges[1]), np.sqrt(np.repeat(ranges, (9, 2)))
        if key not in self._trees:
            pool = np.flatnonzero(self._curves.known >= depth)
            points = np.hstack([self._place[pool], self._time[pool]]) * factors
            self._trees[key] = KDTree(points, leafsize=24, balanced_tree=False), pool
        tree, pool = self._trees[key]
        found, count = np.full((len(targets), _COUNT), -1), min(_COUNT * 5 // 8, len(pool))
        points = np.hstack([targets.place, targets.time]) * factors
        found[:, :count] = pool[tree.query(points, count)[1]].reshape(-1, count)
        return found

    def _likest(self, targets: Targets, ranges: Floats, out: Integers) -> None:
        """In space, time and shape, among the library."""
        points = np.hstack([targets.place, targets.time, targets.shape - self._mean])
        by_site = np.repeat(ranges[:2] * targets.usable, (9, 2), axis=1)
        weights = np.hstack([by_site, ranges[2] * targets.emphasis])
        distances = np.hstack([weights, weights * points]) @ self._library_terms
        count = min(out.shape[1], len(self._library))
        best = np.argpartition(distances, count - 1, axis=1)[:, :count]
        order = np.argsort(np.take_along_axis(distances, best, 1), axis=1)
        out[:, :count] = self._library[np.take_along_axis(best, order, 1)]

    def same(self, targets: Targets, found: Integers) -> Mask:
        """Which curves are the target itself, whole or cut, and must not inform it.

        Place and time must agree wherever both are known, and so must the first measurement: a
        mooring's profiles share a place, and a cube's a time.
        """
        curves = self._curves
        lag = np.abs(curves.time[found] - targets.date[:, None])
        same = ~(lag > 1e-5)
        rows, columns = np.nonzero(same)
        others = found[rows, columns]
        apart = np.abs(curves.position[others] - targets.position[rows]).sum(1)
        change = np.abs(curves.first[others] - targets.first[rows])
        elsewhere = (change[..., 0] > 1e-5 * (self._space.bottom - self._space.top)).any(1)
        alike = ~(change[..., 1] > 1e-4 * self._spread).any(1) & ~np.isnan(change).all((1, 2))
        # A profile cut at the top starts at another level; then only place and time can tell.
        certain = ~np.isnan(lag[rows, columns] + apart)
        same[rows, columns] = ~(apart > 0.005) & np.where(elsewhere, certain, alike)
        return same

    def distances(self, targets: Targets, found: Integers) -> Floats:
        """Squared distances in space, time and shape, (3, n, m + 1, m + 1); the target is last."""
        used = np.flatnonzero(targets.emphasis.any(0))
        count, size = found.shape
        place, time, shape = (np.zeros((count, size + 1, c)) for c in (9, 2, len(used)))
        np.subtract(self._place[found], targets.place[:, None], out=place[:, :-1])
        np.subtract(self._time[found], targets.time[:, None], out=time[:, :-1])
        np.subtract(
            self._curves.coefficients[found][..., used],
            targets.shape[:, None, used],
            out=shape[:, :-1],
        )
        place[~targets.usable[:, 0]] = time[~targets.usable[:, 1]] = 0
        shape *= np.sqrt(targets.emphasis[:, None, used])
        distances = np.stack([squared_distances(x, x) for x in (place, time, shape)])
        # Exactly, since a square root would magnify the rounding.
        np.einsum("cnii->cni", distances)[...] = 0
        return distances


def _first_occurrences(indices: Integers) -> Mask:
    order = np.argsort(indices, axis=1, kind="stable")
    fresh = np.diff(np.take_along_axis(indices, order, 1), axis=1, prepend=-2) != 0
    first = np.empty(indices.shape, dtype=bool)
    np.put_along_axis(first, order, fresh, 1)
    return first


def _reordered(order: Integers, found: Integers, valid: Mask) -> tuple[Integers, Mask]:
    return np.take_along_axis(found, order, 1), np.take_along_axis(valid, order, 1)
