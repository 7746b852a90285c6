"""A result as a long table, in CSV or Parquet, with a second small table of its units."""

import math
import re
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xfpca._core.arrays import slices
from xfpca._errors import require
from xfpca._model.storing import files

#: Text that a spreadsheet would run as a formula, or turn into a number that has lost digits.
_NOT_TAKEN_AS_TEXT = re.compile(r"\s*[=+\-@].*|[\t\r].*|0\d+|\d+[eE][-+]?\d+|\d{16,}", re.DOTALL)
#: Rows that are formatted together: some tens of megabytes of text.
_ROWS_AT_ONCE = 50_000
#: A regression wants a column for each of these, and a row for each of any other dimension.
_ACROSS = {"mode", "type"}
#: By NumPy's kind, the class that R's read.csv should give a column. The rest are text.
_CLASSES = {"f": "numeric", "i": "numeric", "u": "numeric", "b": "logical"}


def is_table(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".parquet")


def units_path(path: Path) -> Path:
    return path.with_name(f"{path.stem}.units.csv")


def parquet() -> Any:
    return require("pyarrow.parquet", extra="parquet", feature="Writing Parquet")


def write_table(ds: xr.Dataset, path: Path) -> int:
    """Labels come first. Give the number of rows."""
    rows = ds["status" if "status" in ds else "n_profiles"].dims
    # What does not lie along the profiles, such as a type's mean, has no row to go in.
    ds = ds[[name for name, array in ds.items() if set(array.dims) & set(rows)]]
    for dim in (_ACROSS & set(ds.dims)) - set(rows):
        ds = _widened(ds, dim)
    dims = [*rows, *(dim for dim in ds.dims if dim not in rows)]
    ds = ds.assign_coords({dim: ds[dim] for dim in dims})
    names = list(dict.fromkeys([*dims, *ds.coords, *ds.data_vars]))
    write = _write_parquet if path.suffix.lower() == ".parquet" else _write_csv
    with files.replacing(path) as fresh, files.replacing(units_path(path)) as beside:
        key = _key(ds, names)
        _write_csv(key, ["column", *key], ["column"], beside)
        return write(ds, names, dims, fresh)


def _widened(ds: xr.Dataset, dim: str) -> xr.Dataset:
    """``score_variance`` along ``mode`` becomes ``score_1_variance``, and so on."""
    along = [str(name) for name, array in ds.items() if dim in array.dims]
    columns = {
        re.sub(r"(_variance|_lower|_upper)?$", rf"_{label}\1", name, count=1): (
            ds[name].variable.isel({dim: index})
        )
        for index, label in enumerate(ds[dim].values)
        for name in along
    }
    rest = ds.drop_dims(dim)
    return xr.Dataset(columns, rest.coords, ds.attrs).assign(rest)


def _key(ds: xr.Dataset, names: list[Hashable]) -> xr.Dataset:
    """A row for each column of the table."""
    attrs = [ds[name].attrs for name in names]
    kinds = ["O" if "flag_meanings" in ds[name].attrs else ds[name].dtype.kind for name in names]
    columns = {
        "class": [_CLASSES.get(kind, "character") for kind in kinds],
        "units": [
            "UTC" if k == "M" else own.get("units", "") for k, own in zip(kinds, attrs, strict=True)
        ],
        "description": [own.get("long_name", own.get("standard_name", "")) for own in attrs],
        "layer": [own.get("layer", "") for own in attrs],
    }
    return xr.Dataset(
        {key: ("column", np.array(cells, object)) for key, cells in columns.items()},
        {"column": np.array(names, object)},
    )


def _pieces(ds: xr.Dataset, dims: list[Hashable]) -> Iterator[xr.Dataset]:
    """Consecutive parts in memory. Each chunk of a lazy result is computed once."""
    first, start = dims[0], 0
    step = max(1, _ROWS_AT_ONCE // max(1, math.prod(ds.sizes[dim] for dim in dims[1:])))
    lazy = (v.chunksizes[first] for v in ds.data_vars.variables.values() if first in v.chunksizes)
    for size in next(lazy, [ds.sizes[first]]):
        chunk = ds.isel({first: slice(start, start + size)}).compute()
        yield from (chunk.isel({first: rows}) for rows in slices(size, step))
        start += size


def _long(values: np.ndarray, own: Any, piece: xr.Dataset, dims: list[Hashable]) -> np.ndarray:
    """A value for each row, from those along some dimensions. Empty groups have no row."""
    sizes = {dim: piece.sizes[dim] for dim in dims}
    rows = xr.Variable(own, values).set_dims(sizes).values.ravel()
    if "n_profiles" in piece and piece["n_profiles"].ndim > 1:
        return rows[piece["n_profiles"].variable.set_dims(sizes).values.ravel() > 0]
    return rows


def _plain(variable: xr.Variable) -> np.ndarray:
    """Numbers, dates, or else text with None for a gap. A flag is its meaning."""
    values = variable.values
    if "flag_meanings" in variable.attrs:
        flags = np.ravel(variable.attrs.get("flag_values", [])).tolist()
        words = dict(zip(flags, variable.attrs["flag_meanings"].split(), strict=False))
        items = [words.get(flag, flag) for flag in values.ravel().tolist()]
    elif values.dtype.kind in "biufM":
        return values
    else:
        items = list(values.ravel())
    texts = [
        item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in items
    ]
    gaps = variable.isnull().values
    return np.where(gaps, None, np.array(texts, object).reshape(values.shape))  # type: ignore[call-overload]


def _write_csv(ds: xr.Dataset, names: list[Hashable], dims: list[Hashable], path: Path) -> int:
    """Numbers are bare, and text is quoted, with an apostrophe if need be."""
    header = ",".join(_quoted(str(name)) for name in names)
    texts = (_plain(ds[name].variable) for name in names if ds[name].dtype.kind in "OUST")
    # Without this mark Excel misreads accents, and with it some programs misread the first name.
    plain = header.isascii() and all(str(t).isascii() for own in texts for t in own.ravel())
    count = 0
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        file.write(header + "\n")
        for piece in _pieces(ds, dims):
            variables = (piece[name].variable for name in names)
            columns = [_long(_cells(_plain(v)), v.dims, piece, dims) for v in variables]
            file.writelines(",".join(row) + "\n" for row in zip(*columns, strict=True))
            count += len(columns[0])
    return count


def _cells(values: np.ndarray) -> np.ndarray:
    kind, flat = values.dtype.kind, values.ravel()
    if kind == "M":
        cells = ["" if t == "NaT" else f'"{t}"' for t in np.datetime_as_string(flat, "s", "UTC")]
    elif kind == "O":
        cells = ["" if text is None else _quoted(text) for text in flat]
    else:
        cells = ["" if number != number else str(number) for number in flat.tolist()]
    return np.array(cells, object).reshape(values.shape)


def _quoted(text: str) -> str:
    guarded = f"'{text}" if _NOT_TAKEN_AS_TEXT.fullmatch(text) else text
    return '"' + guarded.replace('"', '""') + '"'


def _write_parquet(ds: xr.Dataset, names: list[Hashable], dims: list[Hashable], path: Path) -> int:
    """Each column keeps its attributes, and the file those of the result, with its credit."""
    library = parquet()
    import pyarrow as pa

    def words(attrs: dict[Any, Any]) -> dict[str, str]:
        return {str(key): value for key, value in attrs.items() if isinstance(value, str)}

    fields = []
    for name in names:
        dtype = _plain(ds[name].variable.isel(dict.fromkeys(ds[name].dims, slice(0)))).dtype
        known = {"O": pa.string(), "M": pa.timestamp("us", "UTC")}
        kind = known.get(dtype.kind) or pa.from_numpy_dtype(dtype)
        fields.append(pa.field(str(name), kind, metadata=words(ds[name].attrs)))
    schema, count = pa.schema(fields, words(ds.attrs)), 0
    with library.ParquetWriter(path, schema) as writer:
        for piece in _pieces(ds, dims):
            variables = (piece[name].variable for name in names)
            columns = [_long(_plain(v), v.dims, piece, dims) for v in variables]
            arrays = [
                pa.array(column, from_pandas=True).cast(field.type, safe=False)
                for column, field in zip(columns, fields, strict=True)
            ]
            writer.write_table(pa.Table.from_arrays(arrays, schema=schema))
            count += len(columns[0])
    return count
