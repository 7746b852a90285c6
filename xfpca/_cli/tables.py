"""A result as a CSV file, a row for each profile or group."""

import csv
import re
from pathlib import Path

import numpy as np
import xarray as xr

from xfpca._model.storing import files

#: Text that a spreadsheet would run as a formula, or turn into a number that has lost digits.
_NOT_TAKEN_AS_TEXT = re.compile(r"\s*[=+\-@].*|[\t\r].*|0\d+|\d+[eE][-+]?\d+|\d{16,}", re.DOTALL)


def write_csv(ds: xr.Dataset, path: Path) -> None:
    """Labels come first. Numbers are bare, and text is quoted, with an apostrophe if need be."""
    (dim,) = ds.dims
    names = dict.fromkeys([dim, *ds.coords, *ds.data_vars])
    ds = ds.compute()
    columns = [[_text(name), *_cells(ds[name].variable.set_dims(dict(ds.sizes)))] for name in names]
    # Without this mark Excel misreads accents, and with it some programs misread the first name.
    plain = all(str(cell).isascii() for column in columns for cell in column)
    with (
        files.replacing(path) as fresh,
        fresh.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file,
    ):
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        writer.writerows(zip(*columns, strict=True))


def _cells(variable: xr.Variable) -> list[object]:
    values = variable.values
    if "flag_meanings" in variable.attrs:
        flags = np.ravel(variable.attrs["flag_values"]).tolist()
        words = dict(zip(flags, variable.attrs["flag_meanings"].split(), strict=True))
        values = np.array([words.get(flag, flag) for flag in values.tolist()], object)
    if values.dtype.kind == "M":
        cells = np.datetime_as_string(values, "s", "UTC").tolist()
    else:
        cells = values.tolist() if values.dtype.kind in "biuf" else list(map(_text, values))
    return ["" if gap else cell for gap, cell in zip(variable.isnull().values, cells, strict=True)]


def _text(item: object) -> str:
    text = item.decode(errors="replace") if isinstance(item, bytes) else str(item)
    return f"'{text}" if _NOT_TAKEN_AS_TEXT.fullmatch(text) else text
