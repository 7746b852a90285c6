"""Text tables and DataFrames -> a Dataset with a measurement per row."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._profiles import units
from xfpca._profiles.roles import HINT, confidence, listing
from xfpca._profiles.vocabulary import stem
from xfpca._readers.arrays import to_text
from xfpca._readers.inventory import (
    HEADING,
    OTHER_LABEL,
    PROFILE_LABEL,
    flag_owner,
    is_flag_like,
    role_of,
)
from xfpca._readers.options import Options
from xfpca._readers.report import Report
from xfpca._readers.text import cells, header, long
from xfpca._readers.text.headings import Heading, parse_heading, parse_headings, slug
from xfpca._readers.text.lines import Score, find_headings, read_cells
from xfpca._readers.text.timing import first_match, time_columns, to_time

_PLATFORMS = (
    r"ref|(tag|seal|animal|float|glider|device)(_id)?|ship|vessel",
    r"ptt|cruise(_id)?|expocode",
)
_MODES = r"(\w+_)?data_mode"
_PACKED_LEVELS = re.compile(r"[a-z]+_dbar")  # a list of pressures in each cell
# Every heading of a depth or a pressure holds one of these. It spares a closer look at prose.
_MAY_BE_VERTICAL = re.compile(r"(?i)dep|pr[dems]|dbar|^\W*[pz](\b|_)")


@dataclasses.dataclass(frozen=True)
class Sheet:
    """Cells of text, numbers or datetimes under their headings, and what a format adds to them."""

    cells: pd.DataFrame
    entries: Mapping[str, str] = dataclasses.field(default_factory=dict)  # of the header
    meanings: Mapping[str, str] = dataclasses.field(default_factory=dict)  # of odd headings
    facts: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # that hold for all rows
    fills: Sequence[float] = ()  # that the format prescribes
    attrs: Mapping[str, str] = dataclasses.field(default_factory=dict)
    raw: bool = True  # whether a record may go down and up, and so need cutting
    sort: bool = False  # whether to put the rows in the order of platform and time


def _scorer(options: Options) -> Score:
    """Rate a line's fields as headings, by how many roles they name besides a vertical."""
    told = {slug(name) for name in options.names.values() if name}

    @functools.cache
    def role(text: str) -> str | None:
        if _PACKED_LEVELS.fullmatch(slug(text)):
            return "depth"
        if told & {slug(text), parse_heading(text).name}:
            return f"told {text}"
        return role_of(parse_heading(text).name)

    def score(fields: Sequence[str]) -> int:
        texts = [text for text in fields if len(text) < 80 and re.search("[A-Za-z]", text)]
        likely = texts if told else filter(_MAY_BE_VERTICAL.search, texts)
        if not any(re.match("depth|pressure|told", str(role(text))) for text in likely):
            return 0
        return len({*map(role, texts)} - {None})

    return score


def read_text(lines: list[str], options: Options, report: Report) -> Sheet:
    table, above = read_cells(lines, _scorer(options), options.separator, report)
    return Sheet(table, header.read_entries(above))


def check_start(lines: list[str], options: Options) -> None:
    """Refuse a text whose first lines hold no headings."""
    find_headings(lines, _scorer(options), options.separator)


def from_frame(frame: pd.DataFrame) -> Sheet:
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
    return Sheet(pd.concat(series, axis=1).set_axis(texts, axis=1))


def to_rows(source: Sheet, options: Options, report: Report) -> tuple[xr.Dataset, Options]:
    """Give the columns types, and the options the names that the columns now have."""
    table, stated_units = take_units_rows(source.cells, source.meanings)
    headings = parse_headings(list(table.columns), source.meanings)
    if (wide := _widened(table, headings, options, report)) is not None:
        table, headings = wide, parse_headings(list(wide.columns), source.meanings)
    options = _translate(options, headings)
    columns = {heading.name: table.iloc[:, index] for index, heading in enumerate(headings)}
    attrs = {heading.name: heading.attrs for heading in headings}
    roles = {name: role_of(name) for name in columns}
    roles |= {name: role for role, name in options.names.items() if name}
    for heading in headings:
        heading.attrs[HEADING] = re.sub(r"(?<=\S): .*|:[A-Z]{4}.*", "", heading.text)
        given = options.units.get(heading.name) or options.units.get(str(roles[heading.name]))
        if given := given or heading.attrs.get("units") or stated_units.get(heading.text):
            heading.attrs["units"] = given
        if (role := roles.get(re.sub(r"_\d+$", "", heading.name))) and not roles[heading.name]:
            (report.warn if heading.repeated else report.note)(
                f"More than one column could be the {role}; the first was read. For the "
                f"other, pass names={{{role!r}: {heading.name!r}}}.",
                role not in options.names,
            )

    names = dict(options.names)
    if "platform" not in (*names, *roles.values(), *source.facts):
        names["platform"] = first_match(_PLATFORMS, columns)
        report.note(f"Read {names['platform']!r} as the platform.", bool(names["platform"]))
    labels = [
        name
        for name in columns
        if PROFILE_LABEL.fullmatch(name)
        or OTHER_LABEL.fullmatch(name)
        or roles[name] in ("platform", "profile")
        or name == names.get("platform")
    ]
    elapsed = [name for name in columns if roles[name] == "time" and _is_elapsed(attrs[name])]
    columns = {k: v for k, v in columns.items() if k not in elapsed or options.mentions(k)}
    timing = time_columns(columns, options, report)
    position = [name for name in columns if roles[name] in ("longitude", "latitude")]
    _continue_rows(columns, [*labels, *timing], position)
    numeric = [name for name in columns if name not in (*labels, *timing)]
    texts = [columns[name] for name in sorted(numeric, key=lambda name: not roles[name])]
    decimal = options.decimal or cells.decimal_mark(c for c in texts if c.dtype == object)

    variables = {name: cells.to_labels(columns[name]) for name in labels}
    fills = [*source.fills, *header.declared_fills(source.entries)]
    for name in numeric:
        needed = _is_needed(name, roles, options)
        values = _to_values(name, roles[name], needed, columns[name], options, decimal, report)
        if values is None:
            continue
        if fills and values.dtype.kind == "f" and not flag_owner(name):
            values = np.where(np.isin(values, fills), np.nan, values)
        towards = re.sub(r"^(°|deg(rees?)?)?[ _]?", "", attrs[name].get("units", "").lower())
        reverse = name in position and towards in ("w", "west", "s", "south")
        variables[name] = -values if reverse and not (values < 0).any() else values
    # The flag of a column of text, or of one that is part of the time, has nothing left to do.
    gone = columns.keys() - variables.keys() - set(timing[:1])
    variables = {k: v for k, v in variables.items() if flag_owner(k) not in gone}
    if timing:
        names["time"] = timing[0]
        if "time" in options.units:
            attrs[timing[0]]["units"] = options.units["time"]
        variables[timing[0]] = to_time(timing, columns, attrs, options, decimal, report)
    ds = xr.Dataset({name: ("row", values, attrs[name]) for name, values in variables.items()})
    known = {*options.names, *(roles[name] for name in variables), *(["time"] if timing else [])}
    ds = ds.assign(_facts(source, known, options, report)).assign_attrs(source.attrs)
    if source.sort and timing:
        ds = ds.sortby([*filter(None, [names.get("platform")]), timing[0]])
    return ds, dataclasses.replace(options, names=names, units={}, cut=options.cut and source.raw)


def _widened(
    table: pd.DataFrame, headings: Sequence[Heading], options: Options, report: Report
) -> pd.DataFrame | None:
    """Turn a long table into a wide one, by the columns that say where and when each row is."""
    water = ("temperature", "salinity")
    named = {options.names.get(role) for role in water}
    if any(role_of(h.name) in water or {h.text, h.name} & named for h in headings):
        return None
    columns = {heading.name: table.iloc[:, index] for index, heading in enumerate(headings)}
    told = {h.name for h in headings if {h.text, h.name} & {*options.names.values()}}
    untold = dataclasses.replace(options, names={})
    placing = {*told, *time_columns(columns, untold, Report("")), first_match(_PLATFORMS, columns)}
    keys = [
        name
        for name in columns
        if name in placing
        or role_of(name)
        or PROFILE_LABEL.fullmatch(name)
        or OTHER_LABEL.fullmatch(name)
    ]
    return long.widened(table, list(columns), keys, report)


def _is_elapsed(attrs: Mapping[str, str]) -> bool:
    """Tell seconds or minutes since the start of a cast, which give no date."""
    return units.spell(attrs.get("units")) in ("s", "minutes")


def _is_needed(name: str, roles: Mapping[str, str | None], options: Options) -> bool:
    """Tell a column that must hold numbers. "Depth reference" need not, beside "Depth"."""
    role = roles[name]
    if options.mentions(name) or role in (None, "time"):
        return options.mentions(name) and role != "time"
    rivals = ("depth", "pressure") if role == "depth" else (role,)
    number = xr.Variable((), 0.0)
    sure = {
        other
        for other, played in roles.items()
        if played in rivals and confidence(str(played), stem(other), number) != HINT
    }
    return name in sure or not sure


def _facts(source: Sheet, known: set[Any], options: Options, report: Report) -> dict[str, Any]:
    """Give what the format or the header says of all rows, unless the columns say it."""
    facts = dict(source.facts)
    if not {"longitude", "latitude"} & {*known, *facts}:
        facts |= header.read_position(source.entries, report)
    if "time" not in {*known, *facts}:
        placed = "latitude" in facts
        facts |= header.read_time(source.entries, options.dayfirst, report, placed=placed)
    facts = {name: value for name, value in facts.items() if name not in known}
    report.note("Took the position from the header.", "latitude" in facts)
    report.note("Took the time from the header.", "time" in facts)
    return facts


def take_units_rows(
    table: pd.DataFrame, meanings: Mapping[str, str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Split off first rows that hold units, as ERDDAP writes and as people type."""
    # Salinity's units may be a number, and so may a time's or a platform's label.
    unsure = (None, "time", "platform", "salinity")
    telling = [
        role_of(parse_heading(meanings.get(text, text)).name) not in unsure
        or _PACKED_LEVELS.fullmatch(slug(text))
        for text in table.columns
    ]
    stated: dict[str, str] = {}
    while len(table) > 1:
        row = table.iloc[0].tolist()
        measured = list(itertools.compress(row, telling))
        if all(str(cell).lower() in cells.MISSING for cell in measured):
            measured = row
        if not all(isinstance(cell, str) and not re.match(r"\W?\d", cell) for cell in measured):
            break
        for text, cell in zip(table.columns, row, strict=True):
            if isinstance(cell, str) and cell.lower() not in cells.MISSING:
                stated[text] = cell.strip("[]()")
        table = table.iloc[1:]
    return table, stated


def _translate(options: Options, headings: Sequence[Heading]) -> Options:
    """Accept a column's heading as written, without its units, or in another case."""

    def find(text: str) -> str | None:
        exact = [h.name for h in headings if text in (h.text, h.name)]
        loose = [
            h.name
            for h in headings
            if slug(text) in (slug(h.text), slug(h.text.partition(":")[0]))
            or parse_heading(text).name == h.name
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


def _continue_rows(columns: dict[str, pd.Series], labels: list[str], position: list[str]) -> None:
    """Copy down the labels that Ocean Data View and merged cells give on a first row only."""
    if not labels:
        return
    names = [*labels, *position]
    names += [name for name in columns if flag_owner(name) in names]
    blank = np.all([to_text(columns[name].to_numpy()) == "" for name in names], axis=0)
    if blank.any():
        source = np.maximum.accumulate(np.where(blank, 0, np.arange(blank.size)))
        columns.update({name: columns[name].iloc[source] for name in names})


def _to_values(
    name: str,
    role: str | None,
    needed: bool,
    column: pd.Series,
    options: Options,
    decimal: str | None,
    report: Report,
) -> np.ndarray | None:
    """Read numbers, or flags and modes as they are. Give None for a column of other text."""
    if column.dtype != object:
        return column.to_numpy()
    if flag_owner(name) or is_flag_like(name) or re.fullmatch(_MODES, name):
        return cells.to_labels(column)
    if name.endswith("_measured"):  # in a merged result
        return column.str.lower().isin(["true", "1"]).to_numpy()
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
