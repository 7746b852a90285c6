"""Where and when each profile was taken, by what, and at which depths."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from xfpca._errors import XfpcaError
from xfpca._profiles import units
from xfpca._profiles.cleaning import clean_levels
from xfpca._readers.arrays import Array, by_profile, first_valid, is_lazy, once_a_profile, to_text
from xfpca._readers.casts import Casts
from xfpca._readers.dates import decode_times
from xfpca._readers.quality import Quality
from xfpca._readers.report import Report

_DEFAULT_LATITUDE = 45.0  # for a profile without one: its depths are off by 0.3 % at most
_PLATFORM_ATTRIBUTES = ("smru_platform_code", "platform_code", "wmo_platform_code", "platform_id")


def factors(name: str, given: object, target: str) -> tuple[float, float]:
    """Give the scale and offset that bring a variable to standard form's units."""
    found = units.conversion(units.spell(given), target)
    if found is None:
        raise XfpcaError(
            f"{name!r} must be in units that convert to {target}, but is in {given!r}. If the "
            f"label is wrong, correct it with units={{{name!r}: {target!r}}}."
        )
    return found


def read_position(
    found: Mapping[str, str], casts: Casts, quality: Quality, report: Report
) -> tuple[Array, Array]:
    """Give longitude and latitude, each (profile, 1). Either both are known or neither is."""
    pair = []
    for role in ("longitude", "latitude"):
        if role not in found:
            report.note(f"Found no {role}; if there is one, name it with names=.")
            return np.full((1, 1), np.nan), np.full((1, 1), np.nan)
        radians = units.spell(casts.variable(found[role]).attrs.get("units")) == "radian"
        values = quality.read(found[role], role, role)
        pair.append(once_a_profile(functools.partial(_degrees, radians), float, values))
    if not any(map(is_lazy, pair)):
        report.warn(
            "{n} profiles have a latitude beyond 90 degrees and were left without a position. If "
            f"the two are swapped, pass names={{'longitude': {found['latitude']!r}, 'latitude': "
            f"{found['longitude']!r}}}.",
            np.sum(np.abs(pair[1]) > 90),
        )
    longitude, latitude = (
        by_profile(functools.partial(_if_on_earth, i), float, *pair) for i in (0, 1)
    )
    return longitude, latitude


def _degrees(radians: bool, values: np.ndarray) -> np.ndarray:
    values = first_valid(np.where(np.abs(values) < 999, values, np.nan))
    return np.degrees(values) if radians else values


def _if_on_earth(which: int, *pair: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(pair[0]) & (np.abs(pair[1]) <= 90), pair[which], np.nan)


def read_time(name: str | None, casts: Casts, quality: Quality, report: Report) -> Array:
    if name is None:
        report.note("Found no time; if there is one, name it with names=.")
        return np.full((1, 1), np.datetime64("NaT", "ns"))
    values, marks = casts.array(name), quality.flags_on(name, "time")
    good = by_profile(quality.screen("time").passes, bool, marks)
    if not is_lazy(good):
        report.note("Dropped the time of {n} profiles for its flag.", np.sum(~good.any(axis=1)))
    first_time = functools.partial(_first_time, name, casts.variable(name).attrs)
    return once_a_profile(first_time, "datetime64[ns]", values, good)


def _first_time(name: str, attrs: Mapping[Any, Any], values: np.ndarray, good: np.ndarray) -> Array:
    return first_valid(
        np.where(good, decode_times(name, attrs, values), np.datetime64("NaT", "ns"))
    )


def read_platform(name: str | None, casts: Casts, attrs: Mapping[Any, Any]) -> Array:
    stated = {key: str(attrs.get(key, "")).strip() for key in _PLATFORM_ATTRIBUTES}
    values = casts.array(name) if name else np.full((1, 1), "", object)
    return once_a_profile(functools.partial(_platform, stated), object, values)


def _platform(stated: dict[str, str], values: np.ndarray) -> np.ndarray:
    """Prefer a seal tag's name to its serial number, and fall back on global attributes."""
    labels = to_text(first_valid(values))
    fallback = next(filter(None, stated.values()), "")
    numbers = np.char.lstrip(labels.astype(str), "0")
    is_tag = (numbers == stated["platform_code"].lstrip("0")) & bool(stated["smru_platform_code"])
    return np.where(is_tag | (labels == ""), fallback, labels).astype(object)


def read_depth(
    verticals: Mapping[str, str], latitude: Array, casts: Casts, quality: Quality, report: Report
) -> Array:
    """Give metres down, from depth where a profile has it and otherwise from pressure."""
    depth = None
    for role, name in verticals.items():
        if depth is not None and (len(depth) < casts.size or not casts.has_levels(name)):
            break
        given = casts.variable(name).attrs.get("units")
        # The units outrank the name: some files call their pressure "depth".
        spelled = units.spell(given)
        pressure = units.conversion(spelled, "dbar") is not None if spelled else role == "pressure"
        convert = functools.partial(_to_depth, *factors(name, given, "dbar" if pressure else "m"))
        values = quality.read(name, role, role)
        if not is_lazy(values):
            report.warn(
                f"Dropped {{n}} {role} values that are fill values or lie outside the ocean.",
                np.sum(np.isnan(convert(values)) & (np.abs(values) < 1e30)),
            )
        if depth is None and pressure:
            report.note("Converted pressure to depth with TEOS-10, at each profile's latitude.")
        levels = by_profile(convert, float, values, *([latitude] if pressure else []))
        depth = levels if depth is None else by_profile(_fill_profiles, float, depth, levels)
    return depth


def _to_depth(
    scale: float, offset: float, values: np.ndarray, latitude: np.ndarray | None = None
) -> np.ndarray:
    levels = clean_levels(values, scale, offset, vertical=True)[0]
    if latitude is None:
        return levels + 0.0  # never -0.0
    import gsw

    return np.abs(gsw.z_from_p(levels, np.nan_to_num(latitude, nan=_DEFAULT_LATITUDE)))


def _fill_profiles(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(first).all(axis=1, keepdims=True), second, first)
