"""Numbers that sum up a water column, for many versions of one column at once."""

from dataclasses import dataclass
from functools import cached_property

import gsw
import numpy as np

from xfpca._seawater.teos import Array, Kinds, Site

#: The mixed layer is measured from here, in metres, which is below most daily warming.
REFERENCE_DEPTH = 10.0
#: The usual Boussinesq density, in kg/m3, and TEOS-10's heat capacity for Conservative
#: Temperature, in J/kg/K.
DENSITY, HEAT_CAPACITY = 1025.0, 3991.86795711963
#: In m/s2. One value for all latitudes keeps steric height proportional to geopotential.
GRAVITY = 9.81
_PASCALS_PER_DBAR = 1e4
#: Absolute Salinity of the Standard Ocean, in g/kg.
STANDARD_SALINITY = 35.16504
#: Levels searched at a time for the base of the mixed layer, which mostly lies near the top.
_LEVELS_AT_ONCE = 48
#: Steps in temperature and salinity, in their standard deviations, at which a quadratic is fixed.
_STENCIL = np.array([[0, 1, -1, 0, 0, 1], [0, 0, 0, 1, -1, 1]])[..., None]


@dataclass(frozen=True, eq=False)
class Column:
    """Temperature and salinity, (m, L), at two or more increasing depths, in gsw's units."""

    depth: Array
    temperature: Array
    salinity: Array
    kinds: Kinds
    longitude: float
    latitude: float

    @cached_property
    def site(self) -> Site:
        return Site.at(self.depth, np.array(self.longitude), np.array(self.latitude))

    @cached_property
    def absolute(self) -> Array:
        """At one place and depth it is linear in practical salinity, so two look-ups serve all."""
        fresh, salt = self.kinds.to_absolute(np.array([[1.0], [35.0]]), self.site)
        slope = (salt - fresh) / 34
        return np.maximum(self.salinity * slope + (fresh - slope), 0)

    @cached_property
    def conservative(self) -> Array:
        """The exact conversion costs more than the draws do, and is all but linear. So at each
        depth it is replaced by the quadratic that matches it across the spread of the versions.
        """
        pressure = self.site.pressure
        if len(self.temperature) <= 2 * _STENCIL.shape[1]:
            return self.kinds.to_conservative(self.temperature, self.absolute, pressure)
        (warm, t, dt), (salt, s, ds) = _standardised(self.temperature), _standardised(self.absolute)
        centre, warmer, colder, saltier, fresher, both = self.kinds.to_conservative(
            warm + dt * _STENCIL[0], np.maximum(salt + ds * _STENCIL[1], 0), pressure
        )
        result = t * ((warmer + colder) / 2 - centre)
        result += s * (both - warmer - saltier + centre)
        result += (warmer - colder) / 2
        result *= t
        result += s * (s * ((saltier + fresher) / 2 - centre) + (saltier - fresher) / 2)
        return result + centre

    def sigma0(self, levels: slice = slice(None)) -> Array:
        return gsw.sigma0(self.absolute[:, levels], self.conservative[:, levels])


def _standardised(values: Array) -> tuple[Array, Array, Array]:
    """The mean at each depth, the departures from it in standard deviations, and those."""
    mean = values.mean(0)
    departures = values - mean
    spread = np.sqrt(np.einsum("ml,ml->l", departures, departures) / len(values)) + 1e-3
    departures /= spread
    return mean, departures, spread


def _integral(values: Array, over: Array) -> Array:
    """By the trapezoid rule."""
    return values @ np.convolve(np.diff(over), [0.5, 0.5])


def _first_zero(depth: Array, excess: Array) -> Array:
    """Where (m, L) values that start below zero first reach it, by straight lines; else NaN."""
    rows, below = np.arange(len(excess)), np.maximum((excess >= 0).argmax(1), 1)
    before, after = excess[rows, below - 1], excess[rows, below]
    share = before / np.where(after > before, before - after, -np.inf)
    found = depth[below - 1] + share * (depth[below] - depth[below - 1])
    return np.where((before <= 0) & (after >= 0), found, np.nan)


def mixed_layer(column: Column, threshold: float, by_density: bool = True) -> list[Array]:
    """Its depth, and whether it reaches the last level, which then stands for its depth."""
    depth = column.depth
    top = max(REFERENCE_DEPTH, depth[0])
    if top >= depth[-1]:
        return list(np.full((2, len(column.temperature)), np.nan))

    def values(levels: slice) -> Array:
        return column.sigma0(levels) if by_density else column.temperature[:, levels]

    first = int(np.searchsorted(depth, top, side="right"))
    share = (top - depth[first - 1]) / (depth[first] - depth[first - 1])
    reference = values(slice(first - 1, first + 1)) @ [[1 - share], [share]]
    depth = np.r_[depth[: first - 1], top, depth[first:]]
    found = np.full(len(reference), np.nan)
    for start in range(first - 1, len(depth) - 1, _LEVELS_AT_ONCE):
        levels = slice(start, start + _LEVELS_AT_ONCE + 1)
        change = values(levels) - reference
        if start < first:
            change[:, 0] = 0
        excess = (change if by_density else np.abs(change)) - threshold
        found = np.fmin(found, _first_zero(depth[levels], excess))
        if not np.isnan(found).any():
            break
    return [np.fmin(found, depth[-1]), np.isnan(found) * 1.0]


def heat_content(column: Column, reference: float) -> list[Array]:
    above = _integral(column.conservative, column.depth) - reference * np.ptp(column.depth)
    return [DENSITY * HEAT_CAPACITY * above]


def steric_height(column: Column) -> list[Array]:
    pressure = column.site.pressure
    volume = gsw.specvol(column.absolute, column.conservative, pressure)
    volume -= gsw.specvol(STANDARD_SALINITY, 0, pressure)
    return [_integral(volume, pressure) * _PASCALS_PER_DBAR / GRAVITY]


def freshwater_content(column: Column, reference: float) -> list[Array]:
    """The reference is a practical salinity, as in the literature."""
    salinity = column.salinity
    if column.kinds.salinity == "absolute_salinity":
        salinity = Kinds(None, None).from_absolute(salinity, column.site)
    return [np.ptp(column.depth) - _integral(salinity, column.depth) / reference]


def temperature_minimum(column: Column) -> list[Array]:
    """Its value and its depth."""
    return [column.temperature.min(1), column.depth[column.temperature.argmin(1)]]


def isotherm_depth(column: Column, temperature: float) -> list[Array]:
    return _surface(column.depth, column.temperature - temperature)


def isopycnal_depth(column: Column, sigma0: float) -> list[Array]:
    return _surface(column.depth, column.sigma0() - sigma0)


def _surface(depth: Array, difference: Array) -> list[Array]:
    """The shallowest crossing of zero, in either direction, and whether there is none."""
    found = _first_zero(depth, difference * np.where(difference[:, :1] > 0, -1, 1))
    return [found, np.isnan(found) * 1.0]
