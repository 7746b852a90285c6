"""Finding the curves that say most about a profile: near it, like it, and deep enough."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import KDTree

from xfpca._core.arrays import Floats, Integers, Mask, Table, group_by
from xfpca._core.basis import Space
from xfpca._core.curves import Curves
from xfpca._core.evidence import Evidence
from xfpca._core.linalg import band_whiten
from xfpca._core.sites import Sites, squared_distances
from xfpca._priors._x import X
from xfpca._priors.embedding import Embedding

COUNT = X["m"]
#: Search trees are built for this many steps of the observed range.
_STEPS = 6


@dataclass(frozen=True)
class Targets(Table):
    """Profiles as the correlation function sees them."""

    place: Floats
    time: Floats
    #: (n, d): a rough curve through the measurements, standardised.
    shape: Floats
    #: (n, d): the square root of each coefficient's weight in a comparison of shapes.
    emphasis: Floats
    #: (n, V, 2): the first and last step observed of each variable; -1 if it is absent.
    steps: Integers
    #: (n,): the index, downward, of the first coefficient below all measurements.
    needed: Integers
    #: By which a learning profile is recognised; see ``Search.same``.
    first: Floats
    position: Floats
    date: Floats


class Search:
    """Nearest neighbours in space, time and shape, from k-d trees built on first use."""

    def __init__(self, space: Space, curves: Curves, mean: Floats, spread: Floats) -> None:
        self._space, self._curves, self._mean, self._spread = space, curves, mean, spread
        self.embedding = Embedding(curves)
        self._place, self._time = self.embedding(curves)
        self._tree = lru_cache(maxsize=64)(self._build_tree)
        self._axes = lru_cache(maxsize=64)(self._build_axes)

    def _standardised(self, coefficients: Floats) -> Floats:
        return (coefficients - self._mean) / self._spread[self._space.owner]

    def targets(self, sites: Sites, evidence: Evidence) -> Targets:
        space = self._space
        band, right = evidence.gram()
        support = band[:, 0].copy()
        steps = np.full((len(sites), len(space.bases), 2), -1)
        for i, (basis, part) in enumerate(zip(space.bases, space.parts, strict=True)):
            # A light penalty on slope joins the measurements by nearly straight lines.
            strength = support[:, part].max(1)[:, None, None]
            band[..., part] += np.where(strength > 0, 0.01 * strength, 1) * basis.slope
            band[:, 0, part] += strength[:, 0] == 0
            seen = ~np.isnan(evidence.top[:, i])
            ends = np.stack([evidence.top[seen, i], evidence.bottom[seen, i]], axis=1)
            steps[seen, i] = np.round((ends - basis.top) / basis.length * _STEPS)
        shape = self._standardised(band_whiten(band, right, solve=True)[1])
        emphasis = self._emphasis(evidence.top, evidence.bottom, evidence.distance(space) < 0.03)
        deepest = np.nan_to_num(np.fmax.reduce(evidence.bottom, axis=1), nan=-np.inf)
        needed = np.searchsorted(space.nodes[space.downward], deepest, side="right")
        return Targets(
            *self.embedding(sites), shape, emphasis, steps, needed,
            evidence.first, sites.position, sites.time,
        )  # fmt: skip

    def _emphasis(self, top: Floats, bottom: Floats, measured: Mask | bool = True) -> Floats:
        """Shapes are compared where measured, and most near the part that is missing."""
        space = self._space
        nodes, length = space.nodes, space.bottom - space.top
        whole = np.array([[b.top, b.bottom, b.length] for b in space.bases]).T
        weights = np.full((len(top), space.size), X["floor"])
        for end, missing in ((top, top - whole[0]), (bottom, whole[1] - bottom)):
            nearness = np.exp(-np.abs(nodes - end[:, space.owner]) / (X["edge"] * length))
            weights += (
                nearness * np.minimum(missing / (0.2 * whole[2]), 1)[:, space.owner].clip(0) ** 2
            )
        slack = 0.01 * length
        inside = (nodes >= top[:, space.owner] - slack) & (nodes <= bottom[:, space.owner] + slack)
        weights = np.where(inside & measured, weights, 0)
        return np.sqrt(weights / np.maximum(weights.sum(1, keepdims=True), 1e-12))

    @cached_property
    def _deep(self) -> int:
        """How many coefficients a curve must have to count as deep: all, if enough curves do."""
        known = np.sort(self._curves.known)[::-1]
        return int(known[min(len(known) - 1, COUNT // 2)])

    def _build_axes(self, steps: tuple[int, ...]) -> Floats:
        """(d, c): the few combinations of coefficients that tell shapes apart over this range."""
        space, ends = self._space, np.reshape(steps, (-1, 2)).T
        tops, lengths = np.array([[b.top, b.length] for b in space.bases]).T
        ends = np.where(ends < 0, np.nan, tops + lengths * ends / _STEPS)
        emphasis = self._emphasis(ends[:1], ends[1:])[0]
        deep = np.flatnonzero(self._curves.known >= self._deep)
        sample = self._standardised(self._curves.coefficients[deep[:: 1 + len(deep) // 2000]])
        sample *= emphasis
        return emphasis[:, None] * np.linalg.eigh(sample.T @ sample)[1][:, -X["pcs"] :]

    def _build_tree(
        self, steps: tuple[int, ...], depth: int, scales: tuple[float, ...]
    ) -> tuple[KDTree, Integers]:
        pool = np.flatnonzero(self._curves.known >= depth)
        axes = self._axes(steps) / self._spread[self._space.owner, None]
        shape = (self._curves.coefficients @ axes)[pool] - self._mean @ axes
        points = _scaled(self._place[pool], self._time[pool], shape, scales)
        return KDTree(points, leafsize=24, balanced_tree=False, compact_nodes=False), pool

    def find(self, targets: Targets, scales: Floats) -> tuple[Integers, Mask]:
        """(n, m) neighbours, deepest first, and which of them are real and not padding.

        ``scales``, (2, 3), are the inverse squared ranges of the near and the broad correlation.
        The nearest of all curves that go deeper than the target are joined by the nearest deep
        curves under either range, so that short dives cannot crowd those out.
        """
        wanted = COUNT * 5 // 8
        found = np.full((len(targets), wanted, 3), -1)
        codes = np.unique(targets.steps.reshape(len(targets), -1), axis=0, return_inverse=True)[1]
        for rows in group_by(codes.ravel()):
            some = targets[rows]
            steps = tuple(some.steps[0].ravel().tolist())
            shape = some.shape @ self._axes(steps)
            beyond = min(self._deep, round((max(steps) + 0.8) / _STEPS * self._space.size))
            queries = [(self._deep, scales[0]), (beyond, scales[0]), (self._deep, scales[1])]
            for i, (depth, scale) in enumerate(queries):
                tree, pool = self._tree(steps, depth, tuple(scale))
                count = min(wanted, len(pool))
                points = _scaled(some.place, some.time, shape, tuple(scale))
                found[rows, :count, i] = pool[tree.query(points, count, eps=0.5)[1]].reshape(
                    -1, count
                )
        found = found.reshape(len(targets), -1)
        valid = (found >= 0) & _first_occurrences(found) & ~self.same(targets, found)
        found, valid = _reordered(
            np.argsort(~valid, axis=1, kind="stable")[:, :COUNT], found, valid
        )
        deepest = np.argsort(-(self._curves.known[found] * valid), axis=1, kind="stable")
        return _reordered(deepest, found, valid)

    def same(self, targets: Targets, found: Integers) -> Mask:
        """Which curves are the target itself, whole or cut short, and must not inform it.

        Place and time must agree wherever both are known. Unless both are, so must the first
        measurement: a mooring's profiles share a place, and a cube's a time.
        """
        curves = self._curves
        lag = np.abs(curves.time[found] - targets.date[:, None])
        apart = np.abs(curves.position[found] - targets.position[:, None]).sum(2)
        same = ~(lag > 1e-5) & ~(apart > 0.005)
        rows, columns = np.nonzero(same)
        change = np.abs(curves.first[found[rows, columns]] - targets.first[rows])
        levels = 1e-5 * (self._space.bottom - self._space.top)
        differs = (change[..., 0] > levels) | (change[..., 1] > 1e-4 * self._spread)
        alike = ~differs.any(1) & ~np.isnan(change).all((1, 2))
        # A profile cut at the top starts elsewhere; then only place and time can tell.
        elsewhere = (change[..., 0] > levels).any(1) & ~np.isnan(lag + apart)[rows, columns]
        same[rows, columns] = alike | elsewhere
        return same

    def coordinates(self, targets: Targets, found: Integers) -> tuple[Floats, Floats, Floats]:
        """Place, time and shape of the neighbours, (n, m + 1, c), as seen from the target.

        The target comes last, at the origin.
        """
        used = np.flatnonzero(targets.emphasis.any(0))
        count, size = found.shape
        place, time, shape = (np.zeros((count, size + 1, c)) for c in (9, 2, len(used)))
        np.subtract(self._place[found], targets.place[:, None], out=place[:, :-1])
        np.subtract(self._time[found], targets.time[:, None], out=time[:, :-1])
        spread = self._spread[self._space.owner[used]]
        own = targets.shape[:, used] * spread + self._mean[used]
        np.subtract(self._curves.coefficients[found][..., used], own[:, None], out=shape[:, :-1])
        shape *= (targets.emphasis[:, used] / spread)[:, None]
        return place, time, shape

    def distances(self, targets: Targets, found: Integers) -> Floats:
        """Squared distances in space, time and shape, (3, n, m + 1, m + 1); the target is last."""
        return np.stack([squared_distances(x, x) for x in self.coordinates(targets, found)])


def _scaled(place: Floats, time: Floats, shape: Floats, scales: tuple[float, ...]) -> Floats:
    parts = [
        part * np.sqrt(scale) for part, scale in zip((place, time, shape), scales, strict=True)
    ]
    return np.hstack(parts)


def _first_occurrences(indices: Integers) -> Mask:
    order = np.argsort(indices, axis=1, kind="stable")
    fresh = np.diff(np.take_along_axis(indices, order, 1), axis=1, prepend=-2) != 0
    first = np.empty(indices.shape, dtype=bool)
    np.put_along_axis(first, order, fresh, 1)
    return first


def _reordered(order: Integers, found: Integers, valid: Mask) -> tuple[Integers, Mask]:
    return np.take_along_axis(found, order, 1), np.take_along_axis(valid, order, 1)
