"""Find the columns of a table that tell the time, and put them together."""

import functools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from xfpca._readers.arrays import to_text
from xfpca._readers.options import Options
from xfpca._readers.report import Report
from xfpca._readers.text import cells, dates

_DATES = (  # from the most telling heading to the least
    r"date_?(and_)?time\w*|time_?stamp|(yyyy|yy|mon|mm|dd|day)_(mm|day|dd|mon)_\w+",
    r"(end_|event_?|sample_|obs_)?date(_utc|_gmt)?",
    r"time|juld",
)
_CLOCKS = r"time(_of_day)?|hh_?mm(_?ss)?|(utc|gmt)(_time)?|hour"
_DATE_PARTS = ("year|yr|yyyy", "month|mon", "day", "hour|hr", "minute|min", "second|sec")


def first_match(patterns: Sequence[str], columns: dict[str, pd.Series]) -> str | None:
    return next((name for p in patterns for name in columns if re.fullmatch(p, name)), None)


def time_columns(columns: dict[str, pd.Series], options: Options) -> list[str]:
    """Find a date and perhaps a time of day, or else year, month, day and so on."""
    date = options.names.get("time", first_match(_DATES, columns))
    parts = [first_match([pattern], columns) for pattern in _DATE_PARTS]
    clock = first_match([_CLOCKS], {k: v for k, v in columns.items() if k != date})
    if (
        "time" not in options.names
        and all(parts[:3])
        and (date is None or _is_clock(columns[date]))
    ):
        return [*filter(None, parts[:3] + ([date or clock] if not parts[4] else parts[3:]))]
    if date and clock and not _is_clock(columns[clock]) and date == "date" and clock == "time":
        return [clock] if _is_dated(columns[clock]) else [date]
    return [*filter(None, (date, clock if date and clock and _is_clock(columns[clock]) else None))]


def _is_clock(column: pd.Series) -> bool:
    first = next((text for text in to_text(column.to_numpy()[:100]) if text), "")
    if re.fullmatch(r"\d{1,2}:\d\d.*|\d{1,4}", first):
        return True
    digits = [text for text in _as_typed(column.iloc[:100]) if text]
    return all(re.fullmatch(r"\d{1,4}", text) for text in digits) and any(
        len(t) > 2 for t in digits
    )


def _is_dated(column: pd.Series) -> bool:
    return any(re.match(r"\d+[-/.]\d+[-/.]\d", text) for text in to_text(column.to_numpy()[:100]))


def to_time(
    timing: list[str],
    columns: dict[str, pd.Series],
    attrs: dict[str, dict[str, str]],
    options: Options,
    decimal: str | None,
    report: Report,
) -> np.ndarray:
    first = columns[timing[0]]
    given = attrs[timing[0]].get("units", "")
    counted = " since " in given or (timing == ["juld"] and not _is_dated(first))
    if first.dtype.kind == "M" and len(timing) == 1:
        return first.to_numpy()
    if counted and not _is_dated(first):
        return cells.to_numbers(first, decimal) if first.dtype == object else first.to_numpy()
    pieces = [_as_typed(columns[name]) for name in timing]
    if first.dtype.kind == "M":
        pieces[0] = first.dt.strftime("%Y-%m-%d").fillna("").to_numpy(object)
    date, clock = (pieces[:3], pieces[3:]) if len(pieces) > 2 else (pieces[:1], pieces[1:])
    text = functools.reduce(lambda left, right: left + "-" + right, date)
    if clock:
        hours = timing[-len(clock)] in ("hour", "hr")
        text = (
            text
            + " "
            + np.array([spell_clock(parts, hours) for parts in zip(*clock, strict=True)], object)
        )
    column = pd.Series([cell.strip() for cell in text], first.index, object, first.name)
    dayfirst = options.dayfirst
    if dayfirst is None:
        dayfirst = dates.order_stated_by(f"{first.name} {given}")
    return dates.to_times(column, dayfirst, report)


def _as_typed(column: pd.Series) -> np.ndarray:
    """Undo what a spreadsheet does to a date or an hour in digits: 19,930,923 or 2222.0."""
    texts = to_text(column.to_numpy())
    digits = re.fullmatch(r"[\d., ]+([eE]\+\d+)?", next(filter(None, texts), ""))
    return to_text(cells.to_labels(column)) if digits else texts


def spell_clock(parts: Sequence[str], hours: bool) -> str:
    """Spell a time of day given as 9:30, as 0930, or as hours, minutes and seconds."""
    if not parts[0].isdecimal():
        return "" if parts[0].lower() in cells.MISSING else parts[0]
    if hours:
        return ":".join(f"{part:0>2}" for part in (*parts, "0")[: max(2, len(parts))])
    return f"{parts[0]:0>4}"
