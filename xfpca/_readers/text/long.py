"""Long tables, in which one column names the variable and another holds its value."""

import re
from collections.abc import Collection

import pandas as pd

from xfpca._errors import XfpcaError
from xfpca._profiles.roles import listing
from xfpca._readers.arrays import to_text
from xfpca._readers.inventory import flag_owner, is_flag_like, role_of
from xfpca._readers.report import Report
from xfpca._readers.text.headings import parse_heading

_NAMING = re.compile(r"(var|variable|param|parameter|characteristic|analyte)(_?(name|code|id))?")
_VALUE = re.compile(r"(\w*_?(measure(ment)?|result|data|obs)_?)?value|result|measurement|val")
_UNITS = re.compile(r"(\w+_)?units?(_?code)?")
_MOST_VARIABLES = 200  # more texts than this label the rows, and name no variables


def _naming_column(columns: dict[str, pd.Series]) -> str | None:
    """Find it by its heading, or else by the temperature or salinity among its cells."""
    for name in sorted(columns, key=lambda name: not _NAMING.fullmatch(name)):
        if columns[name].dtype != object or role_of(name) or _UNITS.fullmatch(name):
            continue
        texts = columns[name].unique()
        if len(texts) <= _MOST_VARIABLES:
            played = (role_of(parse_heading(text).name) for text in texts if len(text) > 1)
            if _NAMING.fullmatch(name) or {"temperature", "salinity"} & set(played):
                return name
    return None


def widened(
    table: pd.DataFrame, names: list[str], keys: Collection[str], report: Report
) -> pd.DataFrame | None:
    """Give each variable a column, on the rows that agree in `keys`; None if it has one already.

    `names` are those of the table's columns, as they were parsed.
    """
    columns = {name: table.iloc[:, index] for index, name in enumerate(names)}
    naming = _naming_column({name: columns[name] for name in names if name not in keys})
    if naming is None:
        return None
    value = next(filter(_VALUE.fullmatch, names), None)
    if value is None:
        raise XfpcaError(
            f"Column {columns[naming].name!r} names a variable on each row, but none of "
            f"{listing(table.columns)} is known to hold its value. Call that column 'value'."
        )
    unit = next(filter(_UNITS.fullmatch, names), None)
    flags = [name for name in names if is_flag_like(name)]
    flag = next((name for name in flags if flag_owner(name) not in (*keys, "position")), None)
    labels = pd.DataFrame({name: columns[name].to_numpy() for name in keys})
    labels["variable "] = to_text(columns[naming].to_numpy())
    labels["unit "] = to_text(columns[unit].to_numpy()) if unit else ""
    # A variable that was measured twice at one depth and time gets a second row.
    labels["repeat "] = labels.groupby([*labels], sort=False, dropna=False).cumcount()
    row = labels.groupby([*keys, "repeat "], sort=False, dropna=False).ngroup().to_numpy()
    kept = [name in keys or (name in flags and name != flag) for name in names]
    wide = table.loc[~pd.Index(row).duplicated(), kept].copy()
    for (variable, units), own in labels.groupby(
        ["variable ", "unit "], sort=False
    ).indices.items():
        sources = {f"{variable} [{units}]" if units else variable: value}
        if flag:  # The end of a flag's name tells its scale.
            sources[f"{variable}_{'qc' if flag.endswith('qc') else 'flag'}"] = flag
        for heading, source in sources.items():
            cells = pd.Series(columns[source].to_numpy()[own], row[own], columns[source].dtype)
            cells = cells.reindex(
                range(len(wide)), fill_value="" if cells.dtype == object else float("nan")
            )
            wide.insert(wide.shape[1], heading, cells.set_axis(wide.index), allow_duplicates=True)
    report.note(f"Gave each variable in column {columns[naming].name!r} a column of its own.")
    return wide
