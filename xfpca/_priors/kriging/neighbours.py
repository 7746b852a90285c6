"""Finding the curves that say most about a profile: near it, like it, and deep enough."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from xfpca._core.arrays import Floats, Integers, Mask, Table, evenly, group_by, slices
from xfpca._core.basis import Space
from xfpca._core.curves import Curves
from xfpca._core.evidence import Evidence
from xfpca._core.linalg import band_solve
from xfpca._core.sites import Sites
from xfpca._priors.kriging.correlation import EAST, NORTH, SHAPE, TIME, pairwise
from xfpca._priors.kriging.embedding import Embedding
from xfpca._priors.kriging.regimes import Regimes

#: More neighbours cost time, and barely lower the error.
_COUNT = 32
#: Likenesses are sought among at most this many deep curves, so the cost stays linear.
_LIBRARY = 1500
#: Short dives are searched in this many sets, each going deeper than the one before.
_STEPS = 7
#: A regime's neighbours are sought among the curves with at least this probability of being in it,
#: which reach about half its width beyond its edge.
_HALO = 1e-3
#: Shapes are compared over this share of the domain next to the missing part, and elsewhere with
#: this weight. A missing part smaller than the last share counts for less.
_EDGE, _ELSEWHERE, _GAP = 0.03, 0.005, 0.2


@dataclass(frozen=True)
class Targets(Table):
    """Profiles as the correlation function sees them."""

    #: (n, 9) and (n, 2): see :class:`Embedding`.
    place: Floats
    time: Floats
    #: (n, 2): whether each of those counts. One that does not is left out for the neighbours too.
    usable: Mask
    #: (n, R): the weight of each regime.
    regimes: Floats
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


class _Pool:
    """The curves in and around one regime."""

    def __init__(self, curves: Curves, points: Floats, rows: Integers) -> None:
        self._rows, self._known, self._points = rows, curves.known[rows], points
        self._trees: dict[tuple[float, ...], tuple[KDTree, Integers]] = {}
        # Deep means complete, unless too few curves are.
        self.deep = int(np.sort(self._known)[::-1][min(len(rows) - 1, _COUNT // 2)])
        self._library = evenly(rows[self._known >= self.deep], _LIBRARY)
        library = np.hstack([points[self._library], curves.coefficients[self._library]])
        self._middle = library.mean(0)
        library -= self._middle
        self._terms = np.hstack([library**2, -2 * library]).T.copy()

    def nearest(self, points: Floats, weights: Floats, depth: int) -> Integers:
        """In space and time, among the curves with at least ``depth`` known coefficients."""
        key, factors = (depth, *weights), np.sqrt(weights)
        if key not in self._trees:
            rows = self._rows[self._known >= depth]
            tree = KDTree(self._points[rows] * factors, leafsize=24, balanced_tree=False)
            self._trees[key] = tree, rows
        tree, rows = self._trees[key]
        found, count = np.full((len(points), _COUNT), -1), min(_COUNT * 5 // 8, len(rows))
        found[:, :count] = rows[tree.query(points * factors, count)[1]].reshape(-1, count)
        return found

    def likest(self, points: Floats, weights: Floats) -> Integers:
        """In space, time and shape, among the library."""
        found, count = np.full((len(points), _COUNT), -1), min(_COUNT, len(self._library))
        terms = np.hstack([weights, weights * (points - self._middle)])
        for block in slices(len(points), 128):
            distances = terms[block] @ self._terms
            best = np.argpartition(distances, count - 1, axis=1)[:, :count]
            order = np.argsort(np.take_along_axis(distances, best, 1), axis=1)
            found[block, :count] = self._library[np.take_along_axis(best, order, 1)]
        return found


class Search:
    """Nearest neighbours in space, time and shape."""

    def __init__(self, space: Space, curves: Curves, regimes: Regimes) -> None:
        self._space, self._curves, self._regimes = space, curves, regimes
        self.embedding = Embedding(curves)
        self._place, self._time = self.embedding(curves)
        points = np.hstack([self._place, self._time])
        chances = np.exp(regimes.log_probabilities(curves.position))
        self._pools, variances = [], []
        for chance in chances.T:
            near = (chance > _HALO) | ((curves.complete & (chance > _HALO)).sum() < 2)
            self._pools.append(_Pool(curves, points, np.flatnonzero(near)))
            rows = evenly(np.flatnonzero(near & curves.complete), _LIBRARY)
            shapes, weights = curves.coefficients[rows], chance[rows] + 1e-300
            mean = np.average(shapes, 0, weights)
            variances.append(np.average((shapes - mean) ** 2, 0, weights))
        variance = np.array(variances)
        by_variable = np.stack([variance[:, part].mean(1) for part in space.parts], axis=1)
        self._spread = np.sqrt(by_variable.min(0))
        variance += 0.01 * by_variable[:, space.owner]
        # Curves set aside for a trial may be the only ones in which a variable differs.
        self._log_variance = np.log(np.where(variance > (1e-9 * mean) ** 2, variance, 1e300))

    def targets(self, sites: Sites, evidence: Evidence) -> Targets:
        space = self._space
        band, right = evidence.gram()
        for basis, part in zip(space.bases, space.parts, strict=True):
            # A light penalty on slope joins the measurements by nearly straight lines.
            strength = band[:, 0, part].max(1, keepdims=True)
            band[..., part] += 0.01 * strength[..., None] * basis.slope
            band[:, 0, part] += strength == 0
        deepest = np.nan_to_num(np.fmax.reduce(evidence.bottom, axis=1), nan=-np.inf)
        shape, emphasis = band_solve(band, right), self._emphasis(evidence)
        regimes = self._regimes.weights(sites.position)
        if len(self._regimes) > 1 and not sites.located.all():
            lost = ~sites.located
            regimes[lost] = self._regimes_by_shape(shape[lost], emphasis[lost])
        return Targets(
            *self.embedding(sites),
            usable=self.embedding.usable(sites),
            regimes=regimes,
            shape=shape,
            emphasis=emphasis * np.exp(-regimes @ self._log_variance),
            reach=np.searchsorted(space.nodes[space.downward], deepest, side="right"),
            first=evidence.first,
            position=sites.position,
            date=sites.time,
        )

    def _regimes_by_shape(self, shape: Floats, emphasis: Floats) -> Floats:
        """A profile without a position takes the regimes of the curve that is most like it."""
        curves = self._curves
        rows = evenly(np.flatnonzero(curves.located & curves.complete), _LIBRARY)
        if not len(rows):
            return self._regimes.weights(np.full((len(shape), 3), np.nan))
        middle = curves.coefficients[rows].mean(0)
        library = curves.coefficients[rows] - middle
        weights = (emphasis > 0) * np.exp(-self._log_variance.mean(0))
        distances = weights @ library.T**2 - 2 * (weights * (shape - middle)) @ library.T
        return self._regimes.weights(curves.position[rows[distances.argmin(1)]])

    def _emphasis(self, evidence: Evidence) -> Floats:
        """Shapes are compared where measured, and most next to the part that is missing."""
        weights = np.full(evidence.data.shape, _ELSEWHERE)
        for i, (basis, part) in enumerate(zip(self._space.bases, self._space.parts, strict=True)):
            for end, limit in ((evidence.top, basis.top), (evidence.bottom, basis.bottom)):
                missing = np.minimum(np.abs(end[:, i, None] - limit) / (_GAP * basis.length), 1)
                away = np.abs(basis.nodes - end[:, i, None]) / (_EDGE * basis.length)
                weights[:, part] += missing**2 * np.exp(-away)
        weights = np.where(evidence.distance(self._space) < 0.01, weights, 0)
        return weights / np.maximum(weights.sum(1, keepdims=True), 1e-12)

    def find(self, targets: Targets, parameters: Floats) -> tuple[Integers, Mask]:
        """(n, m) neighbours, deepest first, and which of them are real and not padding.

        ``parameters`` are each regime's, with the near and the broad correlation first. Three
        lists take turns: the nearest deep curves, so that short dives cannot crowd those out; the
        nearest of all that go about as deep as the target; and the deep curves most like it.
        """
        homes, fraction = targets.regimes.argmax(1), self._space.fraction[self._space.downward]
        # In steps of depth, since knots may be uneven.
        stops = np.searchsorted(fraction, np.arange(_STEPS + 1) / _STEPS + 1e-9)
        steps = np.round(fraction[targets.reach.clip(1) - 1] * _STEPS).astype(int)
        lists = np.full((len(targets), _COUNT, 3), -1)
        points = np.hstack([targets.place, targets.time])
        usable = np.repeat(targets.usable, (9, 2), axis=1)
        for home in group_by(homes):
            pool, ranges = self._pools[homes[home[0]]], parameters[homes[home[0]], :2, 1:]
            across = np.sqrt(ranges[:, EAST] * ranges[:, NORTH])
            near, broad = np.repeat(np.c_[across, ranges[:, TIME]], (9, 2), axis=1)
            depths = np.minimum(stops[steps[home]], pool.deep)
            for some in group_by(4 * depths + targets.usable[home] @ (1, 2)):
                rows, depth = home[some], depths[some[0]]
                if (weights := near * usable[rows[0]]).any():
                    lists[rows, :, 0] = pool.nearest(points[rows], weights, pool.deep)
                    if depth < pool.deep:
                        lists[rows, :, 1] = pool.nearest(points[rows], weights, depth)
            lists[home, :, 2] = pool.likest(
                np.hstack([points[home], targets.shape[home]]),
                np.hstack([broad * usable[home], ranges[1, SHAPE] * targets.emphasis[home]]),
            )

        found: Integers = lists.reshape(len(targets), -1)
        valid = (found >= 0) & _first_occurrences(found)
        found, valid = _reordered(
            np.argsort(~valid, axis=1, kind="stable")[:, :_COUNT], found, valid
        )
        valid &= ~self.same(targets, found)
        deepest = np.argsort(-(self._curves.known[found] * valid), axis=1, kind="stable")
        return _reordered(deepest, found, valid)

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
        """Squared, in each sense, (n, F, m + 1, m + 1); the target is last."""
        count, size = found.shape
        distances = np.empty((count, SHAPE + 1, size + 1, size + 1))
        place = (self._place[found] - targets.place[:, None]) * targets.usable[:, :1, None]
        time = (self._time[found] - targets.time[:, None]) * targets.usable[:, 1:, None]
        self.embedding.distances(targets.place, place, time, distances)
        used = np.flatnonzero(targets.emphasis.any(0))
        shape = self._curves.coefficients[found].take(used, axis=2)
        shape -= targets.shape[:, None, used]
        shape *= np.sqrt(targets.emphasis[:, None, used])
        pairwise(shape, distances[:, SHAPE])
        return distances


def _first_occurrences(indices: Integers) -> Mask:
    order = np.argsort(indices, axis=1, kind="stable")
    fresh = np.diff(np.take_along_axis(indices, order, 1), axis=1, prepend=-2) != 0
    first = np.empty(indices.shape, dtype=bool)
    np.put_along_axis(first, order, fresh, 1)
    return first


def _reordered(order: Integers, found: Integers, valid: Mask) -> tuple[Integers, Mask]:
    return np.take_along_axis(found, order, 1), np.take_along_axis(valid, order, 1)
