"""Text tables and DataFrames -> a Dataset with a measurement per row."""

import dataclasses
import functools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._profiles.roles import listing
from xfpca._readers import cells, dates, smru
from xfpca._readers.arrays import to_text
from xfpca._readers.headings import Heading, parse_heading, parse_headings, slug
from xfpca._readers.options import Options
from xfpca._readers.report import Report
from xfpca._readers.survey import FLAG, OTHER_LABEL, PROFILE_LABEL, role_of
from xfpca._readers.text import read_cells

_DATES = (  # from the most telling heading to the least
    r"date_?(and_)?time\w*|time_?stamp|(yyyy|yy|mon|mm|dd|day)_(mm|day|dd|mon)_\w+",
    r"(end_|event_?|sample_|obs_)?date(_utc|_gmt)?",
    r"time|juld",
)
_CLOCKS = r"time(_of_day)?|hh_?mm(_?ss)?|(utc|gmt)(_time)?|hour"
_DATE_PARTS = ("year|yr|yyyy", "month|mon", "day", "hour|hr", "minute|min", "second|sec")
_PLATFORMS = (
    r"ref|(tag|seal|animal|float|glider|device)(_id)?|ship|vessel",
    r"ptt|cruise(_id)?|expocode",
)
_MODES = r"(\w+_)?data_mode"


def read_text(data: bytes, options: Options, report: Report) -> pd.DataFrame:
    told = {slug(name) for name in options.names.values() if name}

    @functools.cache
    def role(text: str) -> str | None:
        if slug(text) in smru.LEVEL_COLUMNS:
            return "depth"
        if told & {slug(text), parse_heading(text).name}:
            return f"told {text}"
        return role_of(parse_heading(text).name)

    def score(fields: Sequence[str]) -> int:
        found = {
            role(text) for text in fields if len(text) < 80 and re.search("[A-Za-z]", text)
        } - {None}
        return len(found) * any(re.match("depth|pressure|told", str(name)) for name in found)

    return read_cells(
        data, score, encoding=options.encoding, separator=options.separator, report=report
    )


def from_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """Bring a DataFrame to the form of a text table, but keep its numbers and datetimes."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    if frame.empty:
        raise XfpcaError(f"The DataFrame is empty: its shape is {frame.shape}.")
    columns, texts = [], []
    for key, column in frame.items():
        first, *rest = map(str, key if isinstance(key, tuple) else (key,))
        texts.append(
            f"{first} [{rest[0]}]" if rest and not re.match("$|Unnamed", rest[0]) else first
        )
        column = column.infer_objects()
        if column.dtype.kind == "M":
            columns.append(pd.to_datetime(column, utc=True).dt.tz_localize(None).to_numpy())
        elif column.dtype.kind in "iuf":
            columns.append(column.to_numpy(float, na_value=np.nan))
        else:
            columns.append(to_text(column.to_numpy(object)))
    index = pd.RangeIndex(len(frame), name="row")
    series = [pd.Series(values, index, values.dtype) for values in columns]
    return pd.concat(series, axis=1).set_axis(texts, axis=1)


def to_rows(table: pd.DataFrame, options: Options, report: Report) -> tuple[xr.Dataset, Options]:
    """Give the columns types, and the options the names that the columns now have."""
    table, stated_units = _take_units_row(table)
    dives = any(slug(text) in smru.LEVEL_COLUMNS for text in table.columns)
    if dives:
        table = smru.unpack_dives(table, report)
    headings = parse_headings(list(table.columns))
    options = _translate(options, headings)
    columns = {heading.name: table.iloc[:, index] for index, heading in enumerate(headings)}
    attrs = {heading.name: heading.attrs for heading in headings}
    roles = {name: role_of(name) for name in columns}
    roles |= {name: role for role, name in options.names.items() if name}
    for heading in headings:
        given = options.units.get(heading.name) or options.units.get(str(roles[heading.name]))
        if given := given or heading.attrs.get("units") or stated_units.get(heading.text):
            heading.attrs["units"] = given
        if (twin := re.sub(r"_\d+$", "", heading.name)) != heading.name and roles.get(twin):
            report.warn(
                f"More than one column could be the {roles[twin]}; the first was read. For the "
                f"other, pass names={{{roles[twin]!r}: {heading.name!r}}}.",
                roles[twin] not in options.names,
            )

    names = dict(options.names)
    if "platform" not in names and "platform" not in roles.values():
        names["platform"] = _first_match(_PLATFORMS, columns)
    labels = [
        name
        for name in columns
        if PROFILE_LABEL.fullmatch(name)
        or OTHER_LABEL.fullmatch(name)
        or roles[name] in ("platform", "profile")
        or name == names.get("platform")
    ]
    timing = _time_columns(columns, options)
    position = [name for name in columns if roles[name] in ("longitude", "latitude")]
    _continue_rows(columns, [*labels, *timing], position)
    numeric = [name for name in columns if name not in (*labels, *timing)]
    texts = [columns[name] for name in sorted(numeric, key=lambda name: not roles[name])]
    decimal = options.decimal or cells.decimal_mark(c for c in texts if c.dtype == object)

    variables = {name: _to_labels(columns[name]) for name in labels}
    for name in numeric:
        if (
            values := _to_values(name, roles[name], columns[name], options, decimal, report)
        ) is not None:
            towards = re.sub(r"^(°|deg(rees?)?)?[ _]?", "", attrs[name].get("units", "").lower())
            reverse = name in position and towards in ("w", "west", "s", "south")
            variables[name] = -values if reverse and not (values < 0).any() else values
    if timing:
        names["time"] = timing[0]
        if "time" in options.units:
            attrs[timing[0]]["units"] = options.units["time"]
        variables[timing[0]] = _to_time(timing, columns, attrs, options, decimal, report)
    ds = xr.Dataset({name: ("row", values, attrs[name]) for name, values in variables.items()})
    if dives and timing:
        ds = ds.sortby([*filter(None, [names.get("platform")]), timing[0]])
    return ds, dataclasses.replace(options, names=names, units={})


def _take_units_row(table: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, str]]:
    """Split off a first row that holds units, as ERDDAP writes and as people type."""
    first = list(zip(table.columns, table.iloc[0], strict=True))
    measured = [
        cell
        for text, cell in first
        if role_of(parse_heading(text).name) not in (None, "time", "platform", "salinity")
        or slug(text) in smru.LEVEL_COLUMNS
    ] or [cell for _, cell in first]
    if not all(isinstance(cell, str) and not re.match(r"\W?\d", cell) for cell in measured):
        return table, {}
    if len(table) == 1 or all(cell.lower() in cells.MISSING for cell in measured):
        return table, {}
    stated = {text: cell.strip("[]()") for text, cell in first if isinstance(cell, str)}
    return table.iloc[1:], stated


def _translate(options: Options, headings: Sequence[Heading]) -> Options:
    """Accept a column's heading as written, without its units, or in another case."""

    def find(text: str) -> str | None:
        exact = [h.name for h in headings if text in (h.text, h.name)]
        loose = [
            h.name
            for h in headings
            if slug(text) == slug(h.text) or parse_heading(text).name == h.name
        ]
        return next(iter(exact + loose), None)

    def column(text: str, argument: str) -> str:
        if (name := find(text)) is None:
            raise XfpcaError(
                f"{argument}= mentions {text!r}, but the columns are "
                f"{listing(heading.text for heading in headings)}."
            )
        return name

    return dataclasses.replace(
        options,
        names={role: text and column(text, "names") for role, text in options.names.items()},
        units={k if role_of(k) == k else column(k, "units"): v for k, v in options.units.items()},
        variables=options.variables and tuple(find(text) or text for text in options.variables),
    )


def _first_match(patterns: Sequence[str], columns: dict[str, pd.Series]) -> str | None:
    return next((name for p in patterns for name in columns if re.fullmatch(p, name)), None)


def _time_columns(columns: dict[str, pd.Series], options: Options) -> list[str]:
    """Find a date and perhaps a time of day, or else year, month, day and so on."""
    date = options.names.get("time", _first_match(_DATES, columns))
    parts = [_first_match([pattern], columns) for pattern in _DATE_PARTS]
    clock = _first_match([_CLOCKS], {k: v for k, v in columns.items() if k != date})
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
    return bool(re.fullmatch(r"\d{1,2}:\d\d.*|\d{1,4}", first))


def _is_dated(column: pd.Series) -> bool:
    return any(re.match(r"\d+[-/.]\d+[-/.]\d", text) for text in to_text(column.to_numpy()[:100]))


def _continue_rows(columns: dict[str, pd.Series], labels: list[str], position: list[str]) -> None:
    """Copy down the labels that Ocean Data View and merged cells give on a first row only."""
    if not labels:
        return
    names = [*labels, *position]
    names += [name for name in columns if (match := FLAG.fullmatch(name)) and match[1] in names]
    blank = np.all([to_text(columns[name].to_numpy()) == "" for name in names], axis=0)
    if blank.any():
        source = np.maximum.accumulate(np.where(blank, 0, np.arange(blank.size)))
        columns.update({name: columns[name].iloc[source] for name in names})


def _to_labels(column: pd.Series) -> np.ndarray:
    """Keep labels as text, unless all are plain whole numbers, however they are written."""
    where, distinct = pd.factorize(to_text(column.to_numpy()))
    texts = [
        "" if t.lower() in cells.MISSING else re.sub(r"^(\d+)[.,]0+$", r"\1", t) for t in distinct
    ]
    whole = all(re.fullmatch(r"0|[1-9][0-9]{0,14}", text) for text in texts)
    return np.array(texts, object).astype(np.int64 if whole else object)[where]


def _to_values(
    name: str,
    role: str | None,
    column: pd.Series,
    options: Options,
    decimal: str | None,
    report: Report,
) -> np.ndarray | None:
    """Read numbers, or flags and modes as they are. Give None for a column of other text."""
    if column.dtype != object:
        return column.to_numpy()
    if FLAG.fullmatch(name) or re.fullmatch(_MODES, name):
        return _to_labels(column)
    needed = role not in (None, "time") or name in (options.variables or ())
    try:
        mark = options.decimal or cells.decimal_mark([column]) or decimal
        values = cells.to_numbers(column, mark, angle=role in ("longitude", "latitude"))
        advice = "Check decimal=, or name the right column with names=."
        cells.check_cells(column, np.isnan(values), "numbers", advice, report)
    except XfpcaError:
        if needed:
            raise
        return None
    return values


def _to_time(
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
    pieces = [to_text(columns[name].to_numpy()) for name in timing]
    if first.dtype.kind == "M":
        pieces[0] = first.dt.strftime("%Y-%m-%d").fillna("").to_numpy(object)
    date, clock = (pieces[:3], pieces[3:]) if len(pieces) > 2 else (pieces[:1], pieces[1:])
    text = functools.reduce(lambda left, right: left + "-" + right, date)
    if clock:
        hours = timing[-len(clock)] in ("hour", "hr")
        text = (
            text
            + " "
            + np.array([_clock(parts, hours) for parts in zip(*clock, strict=True)], object)
        )
    column = pd.Series([cell.strip() for cell in text], first.index, object, first.name)
    dayfirst = options.dayfirst
    if dayfirst is None:
        dayfirst = dates.order_stated_by(f"{first.name} {given}")
    return dates.to_times(column, dayfirst, report)


def _clock(parts: Sequence[str], hours: bool) -> str:
    """Spell a time of day given as 9:30, as 0930, or as hours, minutes and seconds."""
    if not parts[0].isdecimal():
        return "" if parts[0].lower() in cells.MISSING else parts[0]
    if hours:
        return ":".join(f"{part:0>2}" for part in (*parts, "0")[: max(2, len(parts))])
    return f"{parts[0]:0>4}"
