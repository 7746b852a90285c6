"""Numbers that sum up a water column, for many versions of one column at once."""

from dataclasses import dataclass

import gsw
import numpy as np
from numpy.typing import NDArray

from xfpca._core.arrays import as_slice
from xfpca._seawater.teos import Array, Kinds, Position

#: The mixed layer is measured from here, in metres, which is below most daily warming.
REFERENCE_DEPTH = 10.0
#: The usual Boussinesq density, in kg/m3, and TEOS-10's heat capacity for Conservative
#: Temperature, in J/kg/K.
DENSITY, HEAT_CAPACITY = 1025.0, 3991.86795711963
#: In m/s2. One value for all latitudes keeps steric height proportional to geopotential.
GRAVITY = 9.81
_PASCALS_PER_DBAR = 1e4
#: Metres over which stratification is taken. A tag's sixteen levels resolve nothing thinner.
THICKNESS = 20.0
#: Kelvins by which a subsurface extreme must stand out: several times a tag's noise.
PROMINENCE = 0.1
#: Absolute Salinity of the Standard Ocean, in g/kg.
STANDARD_SALINITY = 35.16504
#: Steps in temperature and salinity, in their standard deviations, at which a quadratic is fixed.
_STENCIL = np.array([[0, 1, -1, 0, 0, 1], [0, 0, 0, 1, -1, 1]])[..., None]
#: From values at those points to the coefficients of 1, t, s, t², s² and t s.
_QUADRATIC = np.linalg.inv([[1, t, s, t * t, s * s, t * s] for t, s in _STENCIL[..., 0].T])
#: Keeps the points apart where the versions agree.
_LEAST_SPREAD = 1e-3


@dataclass(eq=False)
class Column:
    """Temperature and salinity, (m, L), at increasing depths, in gsw's units."""

    depth: Array
    temperature: Array
    salinity: Array
    kinds: Kinds
    longitude: float
    latitude: float
    _teos: "_Expansion | None" = None

    @property
    def teos(self) -> "_Expansion":
        """Not a ``cached_property``, which before Python 3.12 makes all threads take turns."""
        self._teos = self._teos or _Expansion(self)
        return self._teos


class _Expansion:
    """TEOS-10 on every value would cost more than the draws do, and it is all but linear. So at
    each depth gsw is asked at six points across the versions' spread, and a quadratic joins them.
    """

    def __init__(self, column: Column) -> None:
        self.place = Position.at(
            column.depth, np.array(column.longitude), np.array(column.latitude)
        )
        #: (5, m, L): the quadratic's terms but the first, in standardised departures.
        self._terms = terms = np.empty((5, *column.temperature.shape), np.float32)
        points = []
        for i, values in enumerate((column.temperature, column.salinity)):
            mean = values.mean(0)
            np.square(np.subtract(values, mean, out=terms[i]), out=terms[2 + i])
            spread = np.sqrt(terms[2 + i].mean(0)) + _LEAST_SPREAD
            terms[i] /= spread
            terms[2 + i] /= spread**2
            points.append(mean + _STENCIL[i] * spread)
        np.multiply(terms[0], terms[1], out=terms[4])
        # At one place and depth, Absolute Salinity is linear in practical salinity.
        fresh, salt = column.kinds.to_absolute(np.array([[1.0], [35.0]]), self.place)
        #: (6, L) each: at the six points.
        self.absolute = np.maximum(fresh + (points[1] - 1) * (salt - fresh) / 34, 0)
        self.conservative = column.kinds.to_conservative(
            points[0], self.absolute, self.place.pressure
        )

    def integral(self, at_points: Array, over: Array) -> Array:
        """(m,): of a property of the water, given at the six points."""
        weights = _QUADRATIC @ at_points * _trapezoid(over)
        parts = self._terms @ weights[1:, :, None].astype(np.float32)
        return weights[0].sum() + parts.sum((0, 2), dtype=float)

    def field(self, at_points: Array) -> Array:
        """(m, L): a property of the water in every version, from its values at the six points."""
        weights = _QUADRATIC @ at_points
        return weights[0] + np.einsum("kml,kl->ml", self._terms, weights[1:].astype(np.float32))

    def sigma0(self) -> Array:
        """(m, L)"""
        return self.field(gsw.sigma0(self.absolute, self.conservative))


def interpolate(depth: Array, values: Array, wanted: Array) -> Array:
    """From (m, L) values to those at other depths within their range, by straight lines."""
    position = np.interp(wanted, depth, np.arange(len(depth)))
    above, share = position.astype(np.intp), position % 1
    if not share.any():
        return values[:, as_slice(above)]
    upper = values[:, above]
    return upper + share * (values[:, above + (share > 0)] - upper)


def mean(depth: Array, values: Array) -> Array:
    """(m,): over the depths. A layer without thickness has its one level's values."""
    return values @ _trapezoid(depth) / np.ptp(depth) if len(depth) > 1 else values[:, 0]


def _trapezoid(over: Array) -> Array:
    return np.convolve(np.diff(over), [0.5, 0.5])


def _crossing(depth: Array, values: Array, level: float, past: NDArray[np.bool_]) -> Array:
    """Where (m, L) values first get past a level, by straight lines; NaN if they never do."""
    rows, below = np.arange(len(values)), np.maximum(past.argmax(1), 1)
    before, after = values[rows, below - 1], values[rows, below]
    share = (level - before) / np.where(after == before, np.inf, after - before)
    found = depth[below - 1] + share * (depth[below] - depth[below - 1])
    return np.where(past[rows, below], found, np.nan)


def mixed_layer(column: Column, threshold: float, by_density: bool = True) -> list[Array]:
    """Its depth, and whether it reaches the last level, which then stands for its depth.

    Water that does not span the reference depth is compared with its own top.
    """
    depth = column.depth
    top = REFERENCE_DEPTH if depth[0] < REFERENCE_DEPTH < depth[-1] else depth[0]
    above = int(np.searchsorted(depth, top, side="right")) - 1
    values = (column.teos.sigma0() if by_density else column.temperature)[:, above:]
    share = (top - depth[above]) / (depth[above + 1] - depth[above])
    change = values - values[:, :2] @ [[1 - share], [share]]
    change[:, 0] = 0
    if not by_density:
        np.abs(change, out=change)
    found = _crossing(np.r_[top, depth[above + 1 :]], change, threshold, change >= threshold)
    return [np.fmin(found, depth[-1]), np.isnan(found) * 1.0]


def heat_content(column: Column, reference: float) -> list[Array]:
    return [
        DENSITY
        * HEAT_CAPACITY
        * column.teos.integral(column.teos.conservative - reference, column.depth)
    ]


def steric_height(column: Column) -> list[Array]:
    pressure = column.teos.place.pressure
    volume = gsw.specvol_anom_standard(column.teos.absolute, column.teos.conservative, pressure)
    return [column.teos.integral(volume, pressure) * _PASCALS_PER_DBAR / GRAVITY]


def freshwater_content(column: Column, reference: float) -> list[Array]:
    """The reference is a practical salinity, as in the literature."""
    if column.kinds.salinity == "absolute_salinity":
        practical = Kinds(None, None).from_absolute(column.teos.absolute, column.teos.place)
        return [column.teos.integral(1 - practical / reference, column.depth)]
    return [np.ptp(column.depth) - column.salinity @ _trapezoid(column.depth) / reference]


def temperature_minimum(column: Column) -> list[Array]:
    """Its value, its depth, and whether the top or the bottom of the layer is about as cold."""
    values = column.temperature
    least = values.min(1)
    at_edge = np.minimum(values[:, 0], values[:, -1]) - least < PROMINENCE
    return [least, column.depth[values.argmin(1)], at_edge * 1.0]


def winter_water(column: Column, least: float) -> list[Array]:
    """A minimum that is colder than all the water above it.

    A mere dip in the warm water under a colder mixed layer is no remnant of last winter's.
    """
    values = column.temperature
    coldest_yet = values == np.minimum.accumulate(values, axis=1)
    return _most_prominent(column, _prominence(-values) * coldest_yet, least)


def subsurface_maximum(column: Column, least: float) -> list[Array]:
    return _most_prominent(column, _prominence(column.temperature), least)


def _prominence(values: Array) -> Array:
    """(m, L): how far the values fall both above and below each level."""
    above = np.minimum.accumulate(values, axis=1)
    below = np.minimum.accumulate(values[:, ::-1], axis=1)[:, ::-1]
    return values - np.maximum(above, below)


def _most_prominent(column: Column, prominence: Array, least: float) -> list[Array]:
    """That level's temperature and depth, and whether none stands out enough."""
    rows, level = np.arange(len(prominence)), prominence.argmax(1)
    absent = prominence[rows, level] < least
    found = np.where(absent, np.nan, [column.temperature[rows, level], column.depth[level]])
    return [*found, absent * 1.0]


def _n_squared(column: Column, upper: Array, lower: Array) -> Array:
    """(m, W): the squared buoyancy frequency between pairs of depths, in 1/s2."""
    teos, depth = column.teos, column.depth
    fields = teos.field(teos.absolute), teos.field(teos.conservative), teos.place.pressure[None]
    pairs = (np.stack([interpolate(depth, each, z) for z in (upper, lower)]) for each in fields)
    return gsw.Nsquared(*pairs, lat=teos.place.latitude)[0][0]


def stratification(column: Column) -> Array:
    """(m, L): N² over the usual thickness about each level, or as much of it as is in the layer."""
    depth = column.depth
    ends = (np.clip(depth + side * THICKNESS / 2, depth[0], depth[-1]) for side in (-1, 1))
    return _n_squared(column, *ends)


def stratification_maximum(column: Column, thickness: float) -> list[Array]:
    """The largest N² across any slab of this thickness, and the depth of that slab's middle.

    Profiles are straight between their levels, so that slab has its top or its bottom at one.
    """
    depth = column.depth
    tops = np.union1d(depth, depth - thickness)
    tops = tops[(tops >= depth[0]) & (tops <= depth[-1] - thickness)]
    if not len(tops):
        return list(np.full((2, len(column.temperature)), np.nan))
    values = _n_squared(column, tops, tops + thickness)
    return [values.max(1), tops[values.argmax(1)] + thickness / 2]


def isotherm_depth(column: Column, temperature: float) -> list[Array]:
    return _surface(column.depth, column.temperature, temperature)


def isopycnal_depth(column: Column, sigma0: float) -> list[Array]:
    return _surface(column.depth, column.teos.sigma0(), sigma0)


def _surface(depth: Array, values: Array, level: float) -> list[Array]:
    """The shallowest crossing, in either direction, and whether there is none."""
    greater = values > level
    found = _crossing(depth, values, level, greater != greater[:, :1])
    return [found, np.isnan(found) * 1.0]
