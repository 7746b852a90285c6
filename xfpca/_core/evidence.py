"""All that conditioning needs to know of a profile's measurements."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xfpca._core import design
from xfpca._core.arrays import Floats, Integers, Mask, Measurements, Table, distinct_rows, take
from xfpca._core.basis import Basis, Space
from xfpca._core.linalg import WIDTH, band_whiten, transposed_times
from xfpca._core.noise import Noise
from xfpca._core.points import Points, extent

#: G is singular wherever measurements are fewer than splines. This share of its largest entry,
#: added to the diagonal, is enough to factor it and too little to show in a result.
_LIFT = 2e-14


@dataclass(frozen=True)
class Evidence(Table):
    """Measurements recast as ``data = root' α + unit noise``, where ``G = root root'``."""

    #: (n, 4, d): the band of the lower-triangular root; zero for splines with no measurement.
    root: Floats
    #: (n, d)
    data: Floats
    #: (n,): the weighted squares that no curve could explain.
    misfit: Floats
    #: (n,): how many independent measurements there are.
    count: Floats
    #: (n, V) each: the range that informs the curve; NaN for a variable with no data in the domain.
    top: Floats
    bottom: Floats
    #: (n, 2): the range of all measurements, inside the domain or not.
    observed: Floats
    #: (n, V, 2): level and value of the first measurement, by which a profile is recognised.
    first: Floats

    @property
    def touched(self) -> Mask:
        return self.root[:, 0] != 0

    def distance(self, space: Space) -> Floats:
        """(n, d): from each spline to its variable's nearest measurement, as a share of the domain.

        Among the measurements it is zero for any spline they touch; with none it is one.
        """
        distance, touched = np.empty(self.data.shape), self.touched
        for i, (basis, part) in enumerate(zip(space.bases, space.parts, strict=True)):
            nodes, seen = basis.nodes, touched[:, part]
            above = np.maximum.accumulate(np.where(seen, nodes, -np.inf), axis=1)
            below = np.minimum.accumulate(np.where(seen, nodes, np.inf)[:, ::-1], axis=1)[:, ::-1]
            outside = np.maximum(self.top[:, i, None] - nodes, nodes - self.bottom[:, i, None])
            gap = np.fmax(np.minimum(nodes - above, below - nodes), outside)
            distance[:, part] = np.minimum(gap / basis.length, 1)
        return distance

    def gram(self) -> tuple[Floats, Floats]:
        """Back to the band of G and to r."""
        size = self.data.shape[1]
        band, right = np.zeros(self.root.shape), np.zeros(self.data.shape)
        for j in range(WIDTH):
            right[:, j:] += (self.root[:, j] * self.data)[:, : size - j]
            band[:, : WIDTH - j, j:] += (self.root[:, j:] * self.root[:, j, None])[..., : size - j]
        return band, right

    def only(self, part: slice) -> "Evidence":
        """The same with every other variable's measurements left out of ``root`` and ``data``."""
        root, data = np.zeros(self.root.shape), np.zeros(self.data.shape)
        root[..., part], data[:, part] = self.root[..., part], self.data[:, part]
        return Evidence(**vars(self) | {"root": root, "data": data})


def nothing(space: Space, size: int) -> Evidence:
    """The evidence of profiles without measurements."""
    unknown = np.full((size, len(space.bases), 2), np.nan)
    root, none = np.zeros((size, WIDTH, space.size)), np.zeros(size)
    return Evidence(
        root, root[:, 0], none, none, unknown[..., 0], unknown[..., 0], unknown[:, 0], unknown
    )


def first_measurement(levels: Floats, values: Floats, inside: Mask) -> Floats:
    """(n, 2): the level and value where ``inside`` first holds; NaN if nowhere."""
    if not values.shape[1]:
        return np.full((len(values), 2), np.nan)
    at = np.arange(len(values)), inside.argmax(1)
    first = np.stack([np.broadcast_to(levels, values.shape)[at], values[at]], axis=1)
    return np.where(inside[at][:, None], first, np.nan)


def weigh(
    space: Space, noises: Sequence[Noise], centres: Floats, measurements: Measurements
) -> Evidence:
    """Reduce measurements to evidence. ``centres``, a typical value of each variable, is taken
    off before squaring so that a salinity near 35 or a temperature in kelvin loses no digits.
    """
    size, variables = len(measurements[0][1]), len(space.bases)
    root, data = np.empty((size, WIDTH, space.size)), np.empty((size, space.size))
    misfit, count = np.zeros(size), np.zeros(size)
    top, bottom = np.empty((2, size, variables))
    first, observed = np.empty((size, variables, 2)), np.full((size, 2), np.nan)
    for i, (basis, part) in enumerate(zip(space.bases, space.parts, strict=True)):
        levels, values = measurements[i]
        present = ~np.isnan(values)
        inside = basis.contains(levels) & present
        top[:, i], bottom[:, i] = extent(levels, inside)
        ends = extent(levels, present)
        observed[:, 0], observed[:, 1] = (
            np.fmin(observed[:, 0], ends[0]),
            np.fmax(observed[:, 1], ends[1]),
        )
        first[:, i] = first_measurement(levels, values, inside)
        equations = _on_grid if levels.ndim == 1 else _at_points
        band, right, squares, shares = equations(
            basis, noises[i], levels, values, centres[i], inside
        )
        for end, inner, outer in ((0, top[:, i], ends[0]), (-1, bottom[:, i], ends[1])):
            rows, value, weight = _across_end(basis, noises[i], levels, values, end, inner, outer)
            value -= centres[i]
            band[rows, 0, end] += weight
            right[rows, end] += weight * value
            squares[rows] += weight * value**2
            shares[rows] += 1
            inner[rows] = basis.breaks[end]
        touched = band[:, 0] != 0
        band[:, 0] += np.where(touched, _LIFT * band[:, 0].max(1, keepdims=True), 1.0)
        factor, whitened = band_whiten(band, right)
        whitened *= touched
        np.multiply(factor, touched[:, None], out=root[..., part])
        misfit += np.maximum(squares - np.einsum("nj,nj->n", whitened, whitened), 0)
        count += shares
        data[:, part] = whitened + transposed_times(
            root[..., part], np.full(basis.size, centres[i])
        )
    return Evidence(root, data, misfit, count, top, bottom, observed, first)


def _across_end(
    basis: Basis,
    noise: Noise,
    levels: Floats,
    values: Floats,
    end: int,
    inner: Floats,
    outer: Floats,
) -> tuple[Integers, Floats, Floats]:
    """Profiles whose wide gap spans an end of the domain, their value at that end, and its weight.

    A dive measured at 400 m and next at 520 m says much about 500 m. The value is on the straight
    line between the two, and as uncertain as a random walk tied to both.
    """
    edge, drift = basis.breaks[end], noise.drift[end]
    wide = np.abs(basis.position(inner) - basis.position(edge[None])) > 1
    rows = np.flatnonzero(wide & ((outer - edge) * (edge - inner) > 0) & np.isfinite(drift))
    if not len(rows):
        return rows, np.zeros(0), np.zeros(0)
    points = Points.of(*take([(levels, values)], rows)[0])
    value, above, below = (column[:, 0] for column in points.interpolate(edge[None]))
    distance = (edge - above) * (below - edge) / (below - above)
    return rows, value, 1 / (noise.at(edge[None]) + drift * distance)


def _on_grid(
    basis: Basis, noise: Noise, levels: Floats, values: Floats, centre: float, inside: Mask
) -> tuple[Floats, Floats, Floats, Floats]:
    """Shared levels: profiles with the same levels present have the same G, computed once."""
    if not inside.any():
        nothing = np.zeros((len(values), WIDTH, basis.size))
        return nothing, nothing[:, 0].copy(), np.zeros(len(values)), np.zeros(len(values))
    index, pattern = distinct_rows(inside)
    present = inside[index]
    shares = present * 1.0
    if noise.correlation_length:
        shares[present] = _shares(Points.of(levels, shares, present), noise)
    weights = shares / noise.at(np.nan_to_num(levels))
    values = np.where(inside, values, centre)
    values -= centre
    weighted = weights[pattern]
    weighted *= values
    band, right = design.on_grid(basis, levels, weights, weighted)
    return band[pattern], right, np.einsum("nl,nl->n", weighted, values), shares.sum(1)[pattern]


def _at_points(
    basis: Basis, noise: Noise, levels: Floats, values: Floats, centre: float, inside: Mask
) -> tuple[Floats, Floats, Floats, Floats]:
    points = Points.of(levels, values, inside)
    points.values[...] -= centre
    shares = _shares(points, noise) if noise.correlation_length else np.ones(len(points.levels))
    weights = shares / noise.at(points.levels)
    band, right = design.at_points(basis, points, weights)
    return band, right, points.totals(weights * points.values**2), points.totals(shares)


def _shares(points: Points, noise: Noise) -> Floats:
    return np.minimum(points.spacing() / noise.correlation_length, 1.0)
