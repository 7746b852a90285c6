"""TEOS-10 conversions between kinds of temperature and of salinity, on plain arrays.

Temperature is in degC. A temperature of unstated kind counts as in situ, and such a salinity as
practical, which is what instruments report.
"""

from dataclasses import dataclass

import gsw
import numpy as np
from numpy.typing import NDArray

from xfpca._errors import XfpcaError
from xfpca._profiles import Variable
from xfpca._profiles.units import conversion

Array = NDArray[np.float64]

_REFERENCE_PER_PRACTICAL = 35.16504 / 35
_DBAR_PER_METRE = 1.01  # in the upper kilometre of a polar sea
_MID_LATITUDE = 45.0  # gravity there is within 0.3 % of gravity anywhere


def teos_units(variable: Variable) -> str:
    """The units in which gsw expects a temperature or a salinity."""
    if variable.role == "temperature":
        return "degC"
    return "g/kg" if variable.kind == "absolute_salinity" else "1"


def to_teos_units(variable: Variable) -> tuple[float, float]:
    """The scale and offset that bring a variable to those units."""
    wanted = teos_units(variable)
    factors = conversion(variable.units, wanted)
    if factors is None:
        raise XfpcaError(
            f"A {variable.role} must be in units that convert to {wanted}, but '{variable.name}' "
            f"is in {variable.units}. If the label is wrong, correct it: "
            f"ds[{variable.name!r}].attrs['units'] = {wanted!r}."
        )
    return factors


@dataclass(frozen=True)
class Position:
    """Where samples lie. The arrays broadcast together; longitude is NaN without a position."""

    pressure: Array
    longitude: Array
    latitude: Array

    @classmethod
    def at(cls, depth: Array, longitude: Array, latitude: Array) -> "Position":
        """From metres down and degrees, either of which may be unknown."""
        known = np.abs(latitude) <= 90
        latitude = np.where(known, latitude, _MID_LATITUDE)
        pressure = gsw.p_from_z(-np.maximum(depth, 0), latitude)
        return cls(pressure, np.where(known, longitude, np.nan), latitude)


@dataclass(frozen=True)
class Kinds:
    """What a pair of temperature and salinity variables hold, as `Variable.kind` names it."""

    temperature: str | None
    salinity: str | None

    @property
    def in_situ(self) -> bool:
        return self.temperature not in ("potential_temperature", "conservative_temperature")

    def freezing(self, salinity: Array, depth: Array) -> Array:
        """The freezing point of air-free water, within a few thousandths of a kelvin anywhere."""
        scale = 1.0 if self.salinity == "absolute_salinity" else _REFERENCE_PER_PRACTICAL
        absolute, pressure = scale * salinity, _DBAR_PER_METRE * depth
        if self.in_situ:
            return gsw.t_freezing_poly(absolute, pressure, 0)
        return self.from_conservative(
            gsw.CT_freezing_poly(absolute, pressure, 0), absolute, pressure
        )

    def to_absolute(self, salinity: Array, place: Position) -> Array:
        """Absolute Salinity; Reference Salinity where the anomaly cannot be looked up."""
        if self.salinity == "absolute_salinity":
            return salinity
        absolute = gsw.SA_from_SP(salinity, place.pressure, place.longitude, place.latitude)
        return np.where(np.isnan(absolute), salinity * _REFERENCE_PER_PRACTICAL, absolute)

    def from_absolute(self, absolute: Array, place: Position) -> Array:
        """The inverse of `to_absolute`."""
        if self.salinity == "absolute_salinity":
            return absolute
        practical = gsw.SP_from_SA(absolute, place.pressure, place.longitude, place.latitude)
        return np.where(np.isnan(practical), absolute / _REFERENCE_PER_PRACTICAL, practical)

    def to_conservative(self, temperature: Array, absolute: Array, pressure: Array) -> Array:
        """Conservative Temperature."""
        if self.temperature == "conservative_temperature":
            return temperature
        if self.temperature == "potential_temperature":
            return gsw.CT_from_pt(absolute, temperature)
        return gsw.CT_from_t(absolute, temperature, pressure)

    def from_conservative(self, conservative: Array, absolute: Array, pressure: Array) -> Array:
        """The inverse of `to_conservative`."""
        if self.temperature == "conservative_temperature":
            return conservative
        if self.temperature == "potential_temperature":
            return gsw.pt_from_CT(absolute, conservative)
        return gsw.t_from_CT(absolute, conservative, pressure)


def convert(
    temperature: Array, salinity: Array, place: Position, given: Kinds, wanted: Kinds
) -> tuple[Array, Array]:
    """The same water in other kinds. A value already of the wanted kind is not touched."""
    same_temperature = (given.temperature == wanted.temperature) or (
        {given.temperature, wanted.temperature} <= {None, "temperature", "in_situ_temperature"}
    )
    same_salinity = (given.salinity == "absolute_salinity") == (
        wanted.salinity == "absolute_salinity"
    )
    absolute = given.to_absolute(salinity, place)
    if not same_temperature:
        conservative = given.to_conservative(temperature, absolute, place.pressure)
        temperature = wanted.from_conservative(conservative, absolute, place.pressure)
    return temperature, salinity if same_salinity else wanted.from_absolute(absolute, place)
