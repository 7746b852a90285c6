"""What a profile's own measurements say of the gaps between them.

Arrays have an entry per measurement, which stands for the gap below it; NaN for a profile's last.
The constants were fitted once, to real dense profiles of six seas, thinned in both ways.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xfpca._core.arrays import Floats, Integers
from xfpca._core.points import Points

#: Metres. A profile that starts above this starts in the mixed layer, so with no gradient.
SURFACE_LAYER = 12.0
#: Slopes under this share of a profile's mean slope all count as flat.
_FLAT = 0.22
#: A gap at the end of a profile has one neighbour, and bends at its free end by half as much.
_FREE_END = 0.5


@dataclass(frozen=True)
class _Rule:
    """How a gap's cubic departs from the straight line."""

    #: The tangent at a measurement averages the slopes on its two sides, with weights that are
    #: these powers of their width and steepness. The flatter side counts more, as in PCHIP.
    width_power: float
    slope_power: float
    #: How much is kept of the bow that those tangents give, and of the S-shape: in general, and
    #: further where the profile is steady, sloping one way around the gap and overall.
    bow: tuple[float, float]
    twist: tuple[float, float]
    #: How far an S-shape is moved up. In the sea a gradient sets in sharply and fades with depth.
    skew: float


_FIXED = _Rule(width_power=-0.4, slope_power=-0.75, bow=(1.4, 0), twist=(0.6, 0), skew=0.5)
#: A tag puts a level on every corner, so its gaps bend little, and long ones set the tangents.
_CHOSEN = _Rule(width_power=0.8, slope_power=-0.2, bow=(0.15, 0.62), twist=(0.1, 0.6), skew=0)

#: A gap's diffusivity is a sum with these weights: that of a walk across its own rise; the
#: geometric means of its activity with the usual activity at its depth and with the diffusivity at
#: its ends, which leave a mixed layer quiet also next to a thermocline; and a trace of the usual.
_RISE, _WITH_USUAL, _WITH_ENDS, _USUAL = 0.034, 0.13, 0.2, 0.003
#: The weight of the rise in a gap's activity.
_RISE_IN_ACTIVITY = 1 / 6
#: Between chosen levels the walk strays only about half as far from the line as the corners that
#: were kept, or a little further where the water is usually active.
_CHOSEN_CORNER, _CHOSEN_USUAL = 1.0, 0.03


def _shifted(values: Floats, by: int) -> Floats:
    """Each entry's neighbour below (1) or above (-1). The NaN that ends a profile parts them."""
    return np.roll(values, -by)


@dataclass(frozen=True, eq=False)
class Gaps:
    points: Points

    def _steps(self, values: Floats) -> Floats:
        steps = _shifted(values, 1) - values
        steps[(self.points.starts + self.points.counts - 1)[self.points.counts > 0]] = np.nan
        return steps

    @cached_property
    def width(self) -> Floats:
        return self._steps(self.points.levels)

    @cached_property
    def rise(self) -> Floats:
        return self._steps(self.points.values)

    @cached_property
    def slope(self) -> Floats:
        return self.rise / self.width

    @cached_property
    def span(self) -> Floats:
        """At each measurement, the variance of a unit random walk tied to its two neighbours."""
        above = _shifted(self.width, -1)
        return above * self.width / (above + self.width)

    @cached_property
    def corner(self) -> Floats:
        """At each measurement, its distance from the line between its two neighbours."""
        return (_shifted(self.slope, -1) - self.slope) * self.span

    @cached_property
    def diffusivity(self) -> Floats:
        """At each measurement, the variance per unit depth of a walk that would stray so far."""
        return self.corner**2 / self.span

    def _mean(self, terms: Floats) -> Floats:
        """Over each profile, given back for each of its measurements; NaN without any term."""
        known = ~np.isnan(terms)
        counts = self.points.totals(known * 1.0)
        means = self.points.totals(np.where(known, terms, 0)) / np.where(counts, counts, np.nan)
        return means[self.points.rows]

    def _bends(self, chosen: bool, in_depth: bool) -> tuple[Floats, Floats]:
        """``a`` and ``b`` of the departure ``u (1 - u) ((1 - u) a + u b)`` from the straight line.

        They are held to the bounds of Fritsch and Carlson, so that no gap overshoots its ends.
        """
        rule, width, slope = _CHOSEN if chosen else _FIXED, self.width, self.slope
        size, sign = np.abs(self.rise), np.sign(self.rise)
        flat = (_FLAT * self._mean(size) / self._mean(width)) ** 2 + np.finfo(float).tiny
        weight = width**rule.width_power * (slope**2 + flat) ** (rule.slope_power / 2)
        above, weight_above = _shifted(slope, -1), _shifted(weight, -1)
        tangent = slope + (above - slope) * (weight_above / (weight_above + weight))
        a, b = (tangent - slope) * width * sign, (slope - _shifted(tangent, 1)) * width * sign
        if in_depth:
            a = np.where(np.isnan(a) & (self.points.levels <= SURFACE_LAYER), -size, a)
        a, b = (np.nan_to_num(np.where(np.isnan(x), _FREE_END * y, x)) for x, y in ((a, b), (b, a)))
        a, b = a.clip(-size, 2 * size), b.clip(-2 * size, size)

        monotone = ~(above * slope <= 0) & ~(_shifted(slope, 1) * slope <= 0)
        steady = monotone * (self._mean(self.rise) / (self._mean(size) + np.finfo(float).tiny)) ** 2
        bow = (a + b) / 2 * (rule.bow[0] + rule.bow[1] * steady) - rule.skew * in_depth * (
            a - b
        ) / 2
        twist = (a - b) / 2 * (rule.twist[0] + rule.twist[1] * steady)
        return sign * (bow + twist).clip(-size, 2 * size), sign * (bow - twist).clip(
            -2 * size, size
        )

    def cubic(
        self, gap: Integers, levels: Floats, chosen: bool, in_depth: bool
    ) -> tuple[Floats, Floats, Floats]:
        """At levels in these gaps: the straight line, the cubic, and a unit walk's variance."""
        a, b = self._bends(chosen, in_depth)
        down = levels - self.points.levels[gap]
        u = down / self.width[gap]
        straight = self.points.values[gap] + u * self.rise[gap]
        return straight, straight + u * (1 - u) * (a[gap] + u * (b - a)[gap]), down * (1 - u)

    @cached_property
    def _at_ends(self) -> tuple[Floats, Floats]:
        """The diffusivity at each gap's ends. One that ends a profile takes the other's."""
        upper, lower = self.diffusivity, _shifted(self.diffusivity, 1)
        return np.where(np.isnan(upper), lower, upper), np.where(np.isnan(lower), upper, lower)

    @cached_property
    def activity(self) -> Floats:
        """A diffusivity that is small if the gap is flat and either end of it is straight."""
        upper, lower = self._at_ends
        return np.sqrt(upper * lower) + _RISE_IN_ACTIVITY * self.rise * self.slope

    def expected_diffusivity(self, usual: Floats, chosen: bool) -> Floats:
        """That of a random walk across each gap, given the usual activity at the gap's depth."""
        activity, ends = (
            np.where(np.isnan(own), usual, own)
            for own in (self.activity, np.mean(self._at_ends, 0))
        )
        free = np.sqrt(activity) * (_WITH_USUAL * np.sqrt(usual) + _WITH_ENDS * np.sqrt(ends))
        free += _RISE * self.rise * self.slope + _USUAL * usual
        if not chosen:
            return free
        # A mean of square roots, which like a median pays little heed to the sharpest corners.
        corner = self._mean(np.sqrt(np.abs(self.corner))) ** 4
        most = _CHOSEN_CORNER * corner / self.width + _CHOSEN_USUAL * usual
        return np.where(np.isnan(most), free, free * most / (free + most + np.finfo(float).tiny))

    def at(self, terms: Floats, levels: Floats) -> Floats:
        """(n, L): the term of the gap that each level is in, or of the nearest one."""
        points = self.points
        numbered = replace(points, values=np.arange(len(terms), dtype=float))
        last = (points.starts + np.maximum(points.counts - 2, 0))[:, None]
        return terms[np.minimum((numbered.interpolate(levels)[0] + 1e-6).astype(np.intp), last)]
