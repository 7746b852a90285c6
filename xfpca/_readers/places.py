"""Where and when each profile was taken, by what, and at which depths."""

import contextlib
import functools
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from xfpca._profiles import dates, units
from xfpca._profiles.block import depth_from_pressure
from xfpca._profiles.cleaning import clean_levels, find_fills
from xfpca._profiles.extraction import vertical_source
from xfpca._readers.arrays import Array, by_profile, first_valid, is_lazy, once_a_profile, to_text
from xfpca._readers.casts.views import Casts
from xfpca._readers.options import RELABEL
from xfpca._readers.quality import flags
from xfpca._readers.quality.screening import Quality
from xfpca._readers.report import Report
from xfpca._readers.text.cells import MISSING
from xfpca._readers.text.dates import decode_times

_PLATFORM_ATTRIBUTES = (
    "smru_platform_code",
    "platform_code",
    "wmo_platform_code",
    "platform_id",
    "glider_name",
)
_LARGEST_ANGLE = 999  # degrees; from here on they are fill values
# A nominal depth within this many metres, plus this share of itself, of the measured one stands.
_AGREEMENT = (0.5, 0.005)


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
    return on_earth(*pair)


def on_earth(*pair: Array) -> tuple[Array, Array]:
    """Keep the longitudes and latitudes that make a position together."""
    longitude, latitude = (
        by_profile(functools.partial(_if_on_earth, i), float, *pair) for i in (0, 1)
    )
    return longitude, latitude


def _degrees(radians: bool, values: np.ndarray) -> np.ndarray:
    values = first_valid(np.where(np.abs(values) < _LARGEST_ANGLE, values, np.nan))
    return np.degrees(values) if radians else values


def _if_on_earth(which: int, *pair: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(pair[0]) & (np.abs(pair[1]) <= 90), pair[which], np.nan)


def read_time(
    name: str | None, casts: Casts, quality: Quality, report: Report
) -> tuple[Array, np.ndarray]:
    """Give each profile's first time, (profile, 1), and how long it lasts, if that is at hand."""
    no_time, no_duration = np.datetime64("NaT", "ns"), np.zeros(1, "timedelta64[ns]")
    if name is None:
        report.note("Found no time; if there is one, name it with names=.")
        return np.full((1, 1), no_time), no_duration
    values, marks = casts.array(name), quality.flags_on(name, "time")
    good = by_profile(quality.screen("time").passes, bool, marks)
    attrs = casts.variable(name).attrs
    if is_lazy(values) or is_lazy(good):
        first_time = functools.partial(_first_time, name, attrs)
        return once_a_profile(first_time, "datetime64[ns]", values, good), no_duration
    report.note("Dropped the time of {n} profiles for its flag.", np.sum(~good.any(axis=1)))
    times = decode_times(name, attrs, values)
    undated = np.isnat(times).all(axis=1)
    report.warn(
        f"The time {name!r} of {{n}} profiles could not be read as a date from 1678 to 2261, and "
        'is missing. If its units are wrong, pass them: units={"time": "days since 1950-01-01"}.',
        np.count_nonzero(_is_stated(values[undated]).any(axis=1)),
    )
    times = np.where(good, times, no_time)
    quality.keep_flags("time", marks, ~np.isnat(times))
    return first_valid(times), np.fmax.reduce(times, axis=1) - np.fmin.reduce(times, axis=1)


def _is_stated(values: np.ndarray) -> np.ndarray:
    """Tell times from blanks and fill values."""
    if values.dtype.kind in "iuf":
        return ~np.isnan(values) & ~find_fills(values.astype(float))
    return ~np.isin(np.char.lower(to_text(values).astype(str)), list(MISSING))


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


def platform_numbers(platform: Array, name: str | None, casts: Casts) -> dict[str, str]:
    """Give the number that the source has for each platform that goes by another name here."""
    if name is None or casts.has_levels(name) is not False or is_lazy(platform):
        return {}
    names, numbers = np.broadcast_arrays(platform, to_text(np.asarray(casts.array(name))))
    pairs = set(zip(names.flat, numbers.flat, strict=True))
    counts = Counter(name for name, _ in pairs)
    return {k: v for k, v in sorted(pairs) if k and v and k != v and counts[k] == 1}


def flag_of_place(marks: np.ndarray) -> np.ndarray:
    """Give (profile, 1) flags of a place: the first that is not 1, if the rows have any."""
    return np.take_along_axis(marks, np.argmax(marks != flags.GOOD, axis=1)[:, None], axis=1)


def stated_place(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Give the position and time that global attributes state for a whole file, if it has one."""
    stated = {str(key).lower(): value for key, value in attrs.items()}
    place: dict[str, Any] = {}
    for role in ("longitude", "latitude"):
        for keys in ([role], [f"geospatial_{role[:3]}_{end}" for end in ("min", "max")]):
            with contextlib.suppress(KeyError, TypeError, ValueError):
                (place[role],) = {float(np.squeeze(stated[key])) for key in keys}
    start = dates.to_days([str(stated.get("time_coverage_start"))])
    if not np.isnan(start).any():
        place["time"] = dates.from_days(start)[0]
    return place


def read_depth(
    verticals: Mapping[str, str],
    nominal: bool,
    latitude: Array,
    casts: Casts,
    quality: Quality,
    report: Report,
) -> Array:
    """Give metres down: from depth, unless a profile has none or it is only `nominal`."""
    (role, name), *others = verticals.items()
    depth = _read_levels(role, name, latitude, casts, quality, report)
    if not others or not casts.has_levels(others[0][1]):
        return depth
    planned = np.ones((1, 1), bool) if nominal else quality.flags_on(name, role) == flags.NOMINAL
    eager = not (is_lazy(depth) or is_lazy(planned))
    if (len(depth) < casts.size and not nominal) or (
        eager and not planned.any() and not np.isnan(depth).all(axis=1).any()
    ):
        return depth
    measured = _read_levels(*others[0], latitude, casts, quality, report)
    if nominal and eager and not is_lazy(measured):
        apart = np.abs(measured - depth) > _AGREEMENT[0] + _AGREEMENT[1] * depth
        if not apart.any() and not np.isnan(depth).all(axis=1).any():
            return depth
    report.note(
        f"Used {others[0][1]!r}, where it was measured, in place of the nominal {name!r}.",
        nominal or (eager and planned.any()),
    )
    return by_profile(_prefer_measured, float, depth, planned, measured)


def _read_levels(
    role: str, name: str, latitude: Array, casts: Casts, quality: Quality, report: Report
) -> Array:
    source = vertical_source(name, casts.variable(name), role, RELABEL)
    convert = functools.partial(_clean, source.scale, source.offset)
    values = quality.read(name, role, role)
    levels = by_profile(convert, float, values)
    if not is_lazy(values):
        report.warn(
            f"Dropped {{n}} {role} values that are fill values or lie outside the ocean.",
            np.sum(np.isnan(levels) & (np.abs(values) < 1e30)),
        )
    if source.form != "pressure":
        return levels
    report.note(f"Took the atmosphere's pressure off the absolute {name!r}.", source.offset < 0)
    report.note("Converted pressure to depth with TEOS-10, at each profile's latitude.")
    return by_profile(depth_from_pressure, float, levels, latitude)


def _clean(scale: float, offset: float, values: np.ndarray) -> np.ndarray:
    return clean_levels(values, scale, offset, vertical=True)[0] + 0.0  # never -0.0


def _prefer_measured(depth: np.ndarray, planned: np.ndarray, measured: np.ndarray) -> np.ndarray:
    absent = np.isnan(depth).all(axis=1, keepdims=True)
    return np.where(absent | (planned & ~np.isnan(measured)), measured, depth)
