"""Which of several equally sure candidates for a role is meant, where CF or custom settles it."""

import re
from collections.abc import Callable

import xarray as xr

from xfpca._profiles import vocabulary

_WATER = ("temperature", "salinity")
_DERIVED_KINDS = ("potential_temperature", "conservative_temperature", "absolute_salinity")
_SENSOR = re.compile(r"(.*?)_?(\d*|primary|secondary)")

Rule = Callable[[xr.Dataset, str, list[str]], list[str]]


def _is(pattern: str, ds: xr.Dataset, name: str) -> bool:
    standard = str(ds.variables[name].attrs.get("standard_name", "")).strip()
    return any(re.fullmatch(pattern, text.lower()) for text in (vocabulary.stem(name), standard))


def _of_the_samples(_: xr.Dataset, __: str, found: list[str]) -> list[str]:
    return [name for name in found if not vocabulary.OF_SOMETHING_ELSE.fullmatch(name.lower())]


def _as_measured(ds: xr.Dataset, role: str, found: list[str]) -> list[str]:
    derived = "|".join(pattern for kind in _DERIVED_KINDS for pattern in vocabulary.KINDS[kind])
    return [name for name in found if role in _WATER and not _is(derived, ds, name)]


def _sea_pressure(ds: xr.Dataset, role: str, found: list[str]) -> list[str]:
    if role != "pressure":
        return []
    stated = [name for name in found if _is(vocabulary.SEA_PRESSURE, ds, name)]
    return stated or [name for name in found if not is_absolute(name, ds.variables[name])]


def _listed_as_coordinate(ds: xr.Dataset, _: str, found: list[str]) -> list[str]:
    water = "|".join(pattern for role in _WATER for pattern in vocabulary.NAMES[role])
    listed: set[str] = set()
    for name, variable in ds.data_vars.variables.items():
        if _is(water, ds, str(name)):
            listed.update(str({**variable.encoding, **variable.attrs}.get("coordinates")).split())
    return [name for name in found if name in listed]


def _usually_named(_: xr.Dataset, role: str, found: list[str]) -> list[str]:
    """Between two thermometers a name settles nothing."""
    usual = vocabulary.NAMES[role][1]
    return [name for name in found if role not in _WATER and re.fullmatch(usual, name.lower())]


def _of_the_ctd(_: xr.Dataset, __: str, found: list[str]) -> list[str]:
    return [name for name in found if name.lower().startswith(("ctd", "profile_"))]


def _first_sensor(_: xr.Dataset, __: str, found: list[str]) -> list[str]:
    parts = {name: _SENSOR.fullmatch(name.lower()) for name in found}
    sensors = {name: match[2] for name, match in parts.items() if match}
    if len({match[1] for match in parts.values() if match}) > 1:
        return []
    for first in ("", "primary", "0", "00", "1", "01"):
        if chosen := [name for name, sensor in sensors.items() if sensor == first]:
            return chosen
    return []


def _of_a_dimension(ds: xr.Dataset, role: str, found: list[str]) -> list[str]:
    return [name for name in found if role == "time" and name in ds.dims]


def _one_of_copies(ds: xr.Dataset, role: str, found: list[str]) -> list[str]:
    """This alone reads values, and only where the tie would otherwise be an error."""
    first, *others = variables = [ds.variables[name] for name in found]
    in_memory = all(variable.chunks is None for variable in variables)
    alike = all(other.attrs.get("units") == first.attrs.get("units") for other in others)
    copies = role not in _WATER and alike and in_memory and all(map(first.equals, others))
    return found[:1] if copies and first.size else []


# In order. Each rule keeps the candidates that it favours, or gives none if it has no opinion.
_RULES: dict[str, Rule] = {
    "it belongs to the samples": _of_the_samples,
    "it is the kind that is measured": _as_measured,
    "it is sea pressure, not absolute": _sea_pressure,
    "the measurements list it as their coordinate": _listed_as_coordinate,
    "it has the usual name": _usually_named,
    "it is the CTD's or the profile's own": _of_the_ctd,
    "it is the first sensor": _first_sensor,
    "it is the coordinate of its dimension": _of_a_dimension,
    "they are copies of each other": _one_of_copies,
}


def break_tie(ds: xr.Dataset, role: str, found: list[str]) -> tuple[list[str], str]:
    """The candidates that are left, and the last reason for which any was set aside."""
    why = ""
    for reason, rule in _RULES.items():
        if len(found) > 1 and 0 < len(kept := rule(ds, role, found)) < len(found):
            found, why = kept, reason
    return found, why


def is_absolute(name: str, variable: xr.Variable) -> bool:
    """Whether a pressure says that it includes the atmosphere's.

    The standard name sea_water_pressure should say so too, but Argo gives it to sea pressure.
    """
    words = f"{name} {variable.attrs.get('long_name', '')} {variable.attrs.get('units', '')}"
    return bool(re.search(r"(?<![a-z])(abs|absolute|psia)(?![a-z])", words.lower()))
