"""Times from numbers, from other calendars and from text, never guessing day against month."""

import contextlib
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._profiles import dates, units
from xfpca._readers.report import Report
from xfpca._readers.text.cells import check_cells, describe

_YEAR_LAST = re.compile(r"(\d{1,2})[/.-](\d{1,2})[/.-](\d{4}|\d\d)(?:[ T,]+(.*))?", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})[/.-](\d{1,2})[/.-](\d{1,2})(?:[ T,]+(.*))?", re.ASCII)
_COMPACT = re.compile(r"((?:1[789]|2[01])\d\d)(\d\d)(\d\d)[ T]?(\d{4}(?:\d\d)?Z?|\d+:.*)?(?:\.0)?")
_MONTH_NAME = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_CLOCK = re.compile(
    r"(\d{1,2}):(\d\d)(:\d\d(?:\.\d+)?)? ?([AP]M)? ?(?:UTC|GMT)?(.*)", re.IGNORECASE
)
_MOST_DAYS = 3e6  # from any reference date; beyond it lie only fill values
_LAST_SHORT_YEAR = 49  # '49 is 2049 and '50 is 1950


def decode_times(name: str, attrs: Mapping[Any, Any], values: np.ndarray) -> np.ndarray:
    """Give datetime64[ns] for datetimes, cftime dates or CF numbers.

    A date keeps its year, month and day, unless it is in the true Julian calendar.
    """
    times = values
    if values.dtype.kind in "iuf":
        times = _decode_numbers(name, attrs, values.ravel().astype(float)).reshape(values.shape)
    elif values.dtype.kind != "M":
        times = _decode_each(values.ravel(), attrs).reshape(values.shape)
    # Days in floating point leave microseconds of rounding error.
    return in_range((in_range(times) + np.timedelta64(500, "us")).astype("datetime64[ms]"))


def _decode_numbers(name: str, attrs: Mapping[Any, Any], numbers: np.ndarray) -> np.ndarray:
    given = str(attrs.get("units", "days since 1950-01-01" if name.lower() == "juld" else ""))
    calendar = str(attrs.get("calendar", "standard")).lower()
    if calendar == "julian" and not dates.is_truly_julian(attrs):
        calendar = "standard"
    described = {"units": given, "calendar": calendar}
    step = units.conversion(given.partition(" since ")[0], "days") or (1, 0)
    numbers = np.where(np.abs(numbers) * step[0] < _MOST_DAYS, numbers, np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of short reference years and of lost nanoseconds
        for decode in (_decode_quickly, _decode_each):
            with contextlib.suppress(ValueError, OverflowError, TypeError):
                if " since " in given:
                    return decode(numbers, described)
    raise XfpcaError(
        f"The time {name!r} holds numbers, so it needs CF units, but has {given!r} (calendar "
        f'{calendar!r}). Pass them, as in units={{"time": "days since 1950-01-01"}}, or ignore it '
        'with names={"time": None}.'
    )


def _decode_each(values: np.ndarray, attrs: Mapping[Any, Any]) -> np.ndarray:
    """This is slow, so each distinct value is decoded only once."""
    where, distinct = pd.factorize(values)
    times = dates.from_days(dates.to_days(distinct, attrs))
    return np.append(times, np.datetime64("NaT", "s"))[where]


def _decode_quickly(numbers: np.ndarray, attrs: dict[str, str]) -> np.ndarray:
    """Decode without cftime, which fails for unusual calendars and distant dates."""
    coder = xr.coders.CFDatetimeCoder(use_cftime=False)
    return coder.decode(xr.Variable("time", numbers, attrs)).values


def order_stated_by(heading: str) -> bool | None:
    """Give `dayfirst` as a heading such as "mon/day/yr" or "dd.mm.yyyy" states it."""
    match = re.search(r"(dd|day|mm|mon)[/.-](dd|day|mm|mon)[/.-]y", heading.lower())
    return match[1].startswith("d") if match else None


def to_times(column: pd.Series, dayfirst: bool | None, report: Report) -> np.ndarray:
    """Read dates, with or without an hour or an offset, as UTC."""
    codes, distinct = pd.factorize(column)
    cells = list(distinct)
    if dayfirst is None:
        dayfirst = _order(column, cells, codes)
    times = _parse([_to_iso(cell, dayfirst) for cell in cells], "ISO8601")
    short = any((match := _YEAR_LAST.fullmatch(cell)) and len(match[3]) == 2 for cell in cells)
    report.note("Took the last two digits of dates for a year from 1950 to 2049.", short)
    worded = [i for i, cell in enumerate(cells) if np.isnat(times[i]) and _is_worded(cell)]
    times[worded] = _parse([cells[i] for i in worded], "mixed")
    advice = (
        'If they count time, say from when: units={"time": "days since 1899-12-30"} reads '
        "spreadsheet serial numbers. Otherwise check dayfirst=, or write them like 2020-01-31."
    )
    check_cells(column, np.isnat(times)[codes], "dates", advice, report)
    return times[codes]


def _order(column: pd.Series, cells: Sequence[str], codes: np.ndarray) -> bool:
    matches = map(_YEAR_LAST.fullmatch, cells)
    first, second = np.array([(int(m[1]), int(m[2])) if m else (0, 0) for m in matches]).T
    day_first, month_first = (first > 12) & (second <= 12), (second > 12) & (first <= 12)
    if day_first.any() and month_first.any():
        raise XfpcaError(
            f"Column {column.name!r} has the day first in {describe(column, day_first[codes])} "
            f"and the month first in {describe(column, month_first[codes])}. Write all dates in "
            "one way, best like 2020-01-31."
        )
    if not (day_first | month_first).any() and (first != second).any():
        raise XfpcaError(
            f"The dates in column {column.name!r} are ambiguous: in "
            f"{describe(column, (first != second)[codes])} either the day or the month may come "
            "first. Pass dayfirst=True or dayfirst=False."
        )
    return bool(day_first.any())


def _to_iso(cell: str, dayfirst: bool) -> str:
    if match := _YEAR_FIRST.fullmatch(cell) or _COMPACT.fullmatch(cell):
        year, month, day, clock = match.groups()
    elif match := _YEAR_LAST.fullmatch(cell):
        month, day, year, clock = match.groups()
        month, day = (day, month) if dayfirst else (month, day)
        if len(year) == 2:
            year = ("20" if int(year) <= _LAST_SHORT_YEAR else "19") + year
    else:
        return ""
    if clock and (match := _CLOCK.fullmatch(clock)):
        hour = int(match[1])
        if match[4]:
            hour = hour % 12 + 12 * (match[4].upper() == "PM")
        clock = f"{hour:02}:{match[2]}{match[3] or ''}{match[5]}"
    return f"{year}-{month:0>2}-{day:0>2}T{clock or '00:00'}"


def looks_dated(cell: str) -> bool:
    """Tell a year, a month and a day, with something between them, from a bare number."""
    return bool(re.search(r"\d+[-/.]\d+[-/.]\d", cell)) or _is_worded(cell)


def _is_worded(cell: str) -> bool:
    """Ask for a month's name, a day and a year, or the parser would fill in today's."""
    numbers = re.findall(r"\d+", re.sub(r"\d+:\S+", "", cell))
    return len(numbers) >= 2 and bool(_MONTH_NAME.search(cell))


def _parse(cells: list[str], form: str) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # what cannot be read is reported by the caller
        times = pd.to_datetime(
            pd.Index(cells, dtype=object), format=form, utc=True, errors="coerce"
        )
    return in_range(times.tz_localize(None).to_numpy())


def in_range(times: np.ndarray) -> np.ndarray:
    """Convert to nanoseconds, with NaT for dates that would silently wrap around."""
    seconds = times.astype("datetime64[s]")
    fits = (seconds >= np.datetime64("1678", "s")) & (seconds < np.datetime64("2262", "s"))
    return np.where(fits, times, np.datetime64("NaT", "s")).astype("datetime64[ns]", copy=False)
