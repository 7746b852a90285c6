"""Find the columns of a table that tell the time, and put them together."""

import functools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from xfpca._profiles.roles import listing
from xfpca._readers.arrays import distinct_texts, to_text
from xfpca._readers.options import Options
from xfpca._readers.report import Report
from xfpca._readers.text import cells, dates

_DATES = (  # from the most telling heading to the least
    r"date_?(and_)?time\w*|time_?stamp|(yyyy|yy|mon|mm|dd|day)_(mm|day|dd|mon)_\w+",
    r"(end_|event_?|sample_|obs_)?date(_utc|_gmt)?",
    r"time|juld",
)
_CLOCKS = r"time(_of_day)?|hh_?mm(_?ss)?|(utc|gmt)(_time)?|hour"
_OF_TIME = re.compile(r"date|time|(^|_)(day|clock|hour|utc|gmt)($|_)")
OF_THE_FILE = re.compile(r"creat|updat|modif|calib|process|load")  # and not of the measurements
_FIRST_ROWS = 100  # from which a column is judged
DATE_PARTS = ("year|yr|yyyy", "month|mon", "day", "hour|hr", "minute|min", "second|sec")


def first_match(patterns: Sequence[str], columns: dict[str, pd.Series]) -> str | None:
    return next((name for p in patterns for name in columns if re.fullmatch(p, name)), None)


def time_columns(columns: dict[str, pd.Series], options: Options, report: Report) -> list[str]:
    """Find a date and perhaps a time of day, or else year, month, day and so on.

    Headings only make a column a candidate. Its cells tell whether it is a date or a clock.
    """
    named = sorted(filter(_OF_TIME.search, columns), key=lambda name: "local" in name)
    dated = [name for name in named if _is_dated(columns[name])]
    date = options.names.get("time", first_match(_DATES, columns))
    parts = [first_match([pattern], columns) for pattern in DATE_PARTS]
    if "time" not in options.names and (date is None or _is_clock(columns[date])):
        if all(parts[:3]) and parts[2] not in dated:
            clock = date or first_match([_CLOCKS], columns)
            return [*filter(None, parts[:3] + ([clock] if not parts[4] else parts[3:]))]
        usable = [name for name in dated if not OF_THE_FILE.search(name)]
        date = next(iter(usable), date and (first_match(["day"], columns) or date))
    if date is None:
        return []
    others = {name: column for name, column in columns.items() if name != date}
    if date == "date" and "time" in dated and "time" not in options.names:
        date, others = "time", {}
    clocks = [re.sub("date|day", "time", date), first_match([_CLOCKS], others)]
    beside = [*columns][[*columns].index(date) + 1 :][:1]
    clocks += [name for name in (*named, *beside) if re.match(r"\d\d?:\d\d", _first(columns[name]))]
    clock = next((name for name in clocks if name in others and _is_clock(others[name])), None)
    # A date may hold a time of day already. Midnight, which spreadsheets add, does not count.
    has_clock = any(
        re.search(r"[1-9]\d?:\d|\d:[1-5]\d|:0[1-9]", text) for text in _head(columns[date])
    )
    timing = [date] if clock is None or has_clock else [date, clock]
    if timing[1:] == [parts[3]] and parts[4]:
        timing += filter(None, parts[4:])
    if rivals := [name for name in dated if name != date and "time" not in options.names]:
        report.note(
            f"Read {date!r} as the time, and not {listing(rivals)}. To change that, pass "
            f"names={{'time': {rivals[0]!r}}}."
        )
    report.warn(f"The local time in {timing[-1]!r} was read as UTC.", "local" in timing[-1])
    return timing


def _head(column: pd.Series) -> list[str]:
    return [text for text in to_text(column.to_numpy()[:_FIRST_ROWS]) if text]


def _first(column: pd.Series) -> str:
    return next(iter(_head(column)), "")


def _is_clock(column: pd.Series) -> bool:
    if re.fullmatch(r"\d{1,2}:\d\d.*|\d{1,4}", _first(column)):
        return not _is_dated(column)
    digits = [text for text in _as_typed(column.iloc[:_FIRST_ROWS]) if text]
    longest = max(map(len, digits), default=0)
    pattern = r"\d{1,4}" if longest != 6 else r"\d{1,4}|[012]?\d([0-5]\d){2}"  # hhmm or hhmmss
    return longest > 2 and all(re.fullmatch(pattern, text) for text in digits)


def _is_dated(column: pd.Series) -> bool:
    return any(map(dates.looks_dated, _head(column)))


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
        numbers = cells.to_numbers(first, decimal) if first.dtype == object else first.to_numpy()
        if len(timing) == 1 or (numbers % 1 > 0).any():
            return numbers
        # Whole days, with their clock in another column.
        days = dates.decode_times(timing[0], attrs[timing[0]], numbers)
        first = pd.Series(days, first.index, name=first.name)
    n_of_date = 3 if len(timing) > 2 and re.fullmatch(DATE_PARTS[0], timing[0]) else 1
    pieces = [_as_typed(columns[name]) for name in timing]
    if first.dtype.kind == "M":
        pieces[0] = first.dt.strftime("%Y-%m-%d").fillna("").to_numpy(object)
    elif n_of_date == 1 < len(pieces):  # A spreadsheet writes a midnight after every date.
        where, texts = distinct_texts(pieces[0])
        pieces[0] = np.array([re.sub(r"[ T]0?0:00\S*$", "", text) for text in texts], object)[where]
    date, clock = pieces[:n_of_date], pieces[n_of_date:]
    text = functools.reduce(lambda left, right: left + "-" + right, date)
    if clock:
        hours = timing[-len(clock)] in ("hour", "hr")
        if len(clock) == 1 and any(re.fullmatch(r"\d{5,6}", cell) for cell in set(clock[0])):
            clock = [np.array([cell and cell.zfill(6) for cell in clock[0]], object)]  # hhmmss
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
