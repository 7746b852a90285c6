"""SMRU tag tables: a dive on each row, with each sensor's levels and values packed in lists."""

import dataclasses
import re

import numpy as np
import pandas as pd

from xfpca._errors import XfpcaError
from xfpca._readers.formats.base import TableFormat
from xfpca._readers.report import Report
from xfpca._readers.text.cells import MISSING
from xfpca._readers.text.headings import slug
from xfpca._readers.text.tables import Sheet, take_units_rows

# The column of a sensor's levels, and what the lists that go with it become.
_SENSORS = {
    "temp_dbar": {"temp_vals": "temperature", "qc_temp": "temperature_flag"},
    "sal_dbar": {
        "sal_vals": "salinity",
        "sal_corrected_vals": "salinity_corrected",
        "qc_sal": "salinity_flag",
    },
    "cond_dbar": {"cond_vals": "conductivity"},
    "fluoro_dbar": {"fluoro_vals": "fluorescence"},
    "oxy_dbar": {"oxy_vals": "oxygen"},
    "photo_dbar": {"photo_vals": "light"},
}


def _recognises(table: Sheet) -> bool:
    return any(slug(text) in _SENSORS for text in table.cells.columns)


def _unpack(packed_table: Sheet, report: Report) -> Sheet:
    """Give a row for each level at which any sensor measured, with the dive's other columns."""
    table = take_units_rows(packed_table.cells, {})[0]
    names = [slug(text) for text in table.columns]
    columns = {name: table.iloc[:, index] for index, name in enumerate(names)}
    records: dict[tuple[int, float, int], dict[str, str]] = {}
    for sensor, lists in _SENSORS.items():
        for source, target in lists.items():
            if sensor not in columns or source not in columns:
                continue
            for dive, packed in enumerate(zip(columns[sensor], columns[source], strict=True)):
                levels, values = map(_items, packed)
                if values and len(values) != len(levels):
                    report.warn(
                        f"In {{n}} dives, {source} and {sensor} are lists of different lengths, "
                        f"so {source} was dropped."
                    )
                    continue
                seen: dict[float, int] = {}
                for level, value in zip(_levels(levels), values, strict=False):
                    seen[level] = seen.get(level, 0) + 1
                    records.setdefault((dive, level, seen[level]), {})[target] = value
    if not records:
        raise XfpcaError(
            "An SMRU table needs lists of levels and values, as in the columns TEMP_DBAR "
            '("4,10,20") and TEMP_VALS ("1.7,1.7,1.6"), but no dive has both.'
        )
    for dive in set(range(len(table))) - {key[0] for key in records}:
        records[dive, np.inf, 0] = {}  # a dive without values still counts
    keys = sorted(records)
    dives = [key[0] for key in keys]
    packed_columns = {*_SENSORS, *(source for lists in _SENSORS.values() for source in lists)}
    kept = [
        i for i, name in enumerate(names) if name not in packed_columns and name != "qc_profile"
    ]
    rows = table.iloc[dives, kept].copy()
    measured = pd.DataFrame([records[key] for key in keys], dtype=object).fillna("")
    for target, cells in measured.items():
        rows[target] = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    rows["pressure [dbar]"] = [key[1] if np.isfinite(key[1]) else np.nan for key in keys]
    rows["dive"] = np.add(dives, 1)
    return dataclasses.replace(
        packed_table, cells=rows, attrs={"levels": "chosen"}, raw=False, sort=True
    )


def _items(cell: object) -> list[str]:
    text = "" if pd.isna(cell) else str(cell).strip()
    return [] if text.lower() in MISSING else re.split(r"\s*[,;]\s*", text)


def _levels(items: list[str]) -> list[float]:
    """Read pressures, with infinity, which sorts last, for one that is not a number."""
    return [float(item) if re.fullmatch(r"-?\d+\.?\d*", item) else np.inf for item in items]


FORMAT = TableFormat("SMRU tag table", _recognises, _unpack)
