"""open_profiles: from any sources to one Dataset in standard form."""

import contextlib
import dataclasses
import io
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypeAlias

import pandas as pd
import xarray as xr

from xfpca._errors import XfpcaError, warn
from xfpca._guards import NETCDF
from xfpca._profiles import roles, unstack_variables
from xfpca._profiles.dtypes import numpy_typed
from xfpca._readers import files, formats
from xfpca._readers.merge import merge
from xfpca._readers.options import Options, check_options
from xfpca._readers.part import Part, read_part
from xfpca._readers.quality.estimates import marked, without_estimates
from xfpca._readers.report import Report
from xfpca._readers.text import long, tables
from xfpca._readers.text.lines import read_lines

Readable: TypeAlias = str | os.PathLike[str] | xr.Dataset | xr.DataArray | pd.DataFrame


def open_profiles(
    source: Readable | Iterable[Readable],
    *,
    variables: str | Sequence[str] | None = None,
    names: Mapping[str, str | None] | None = None,
    units: Mapping[str, str] | None = None,
    flags: Iterable[int] | Literal["all"] | None = None,
    adjusted: bool = True,
    chunks: int | Literal["auto"] | Mapping[str, int] | None = None,
    skip_unreadable: bool = False,
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    schemes: Literal["primary", "all"] = "primary",
    cut: bool = True,
    estimates: bool = False,
) -> xr.Dataset:
    """Read profiles from files, Datasets or tables, and merge them in standard form.

    The format is recognised from the content: Argo, MEOP, Copernicus In Situ, EN4, GTSPP, the World
    Ocean Database, SeaDataNet, WHP exchange, Sea-Bird, XBT, ITP, glider files, CF arrays, model
    cubes, and tables as text or Parquet.

    Parameters
    ----------
    source : path, glob, folder, Zarr store, Dataset, DataFrame, or a list of any of these
    variables : list of str, optional
        What to read, by standard name or by the source's. The default is every measured variable.
        A variable given once a profile becomes a coordinate.
    names : dict, optional
        Which variable or column is the "depth", "pressure", "longitude", "latitude", "time",
        "platform", "temperature" or "salinity", or labels each row's "profile". None ignores one.
    units : dict, optional
        Units by role or name, where the source has none or wrong ones: ``{"depth": "ft"}``.
    flags : list of int or "all", optional
        The quality flags to keep, on Argo's scale, to which other scales are translated. The
        default keeps 1 (good), 2 (probably good), 5 (corrected), and unchecked profiles.
    adjusted : bool, default True
        Use adjusted values where they exist. False reads the raw ones.
    chunks : int or "auto", optional
        Profiles in a Dask chunk. Measurements in NetCDF and Zarr arrays are then read on demand.
    skip_unreadable : bool, default False
        Warn of a source that cannot be read and go on, instead of stopping.
    dayfirst, decimal, encoding, separator : optional
        Settle what a text table leaves open. An error or warning says when one is needed.
    schemes : {"primary", "all"}, default "primary"
        Which of Argo's vertical sampling schemes to read. With "all", the coordinate
        ``vertical_sampling_scheme`` tells them apart.
    cut : bool, default True
        Cut a record that goes down and up into descents and ascents, leaving out the soak and the
        rows between casts.
    estimates : bool, default False
        Also read values that were estimated, and not measured: those of a saved result of xfpca,
        and any flagged 8.

    Returns
    -------
    xarray.Dataset
        ``temperature`` (degC), ``salinity`` and any other variables along ``profile`` and the
        levels, with the coordinates ``depth`` (m, positive down), ``longitude``, ``latitude``,
        ``time`` and ``platform``. Missing is NaN. ``attrs["reading_report"]`` says what was read
        and what was dropped.

    Examples
    --------
    Files are opened alike, as in ``xfpca.open_profiles("ct*_prof.nc")``.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"cast": [1, 1, 2], "depth": [5, 50, 5], "temp": [4.1, 3.2, 4.4]})
    >>> xfpca.open_profiles(table).temperature.values.tolist()
    [[4.1, 3.2], [4.4, nan]]
    """
    options = check_options(
        variables=variables,
        names=names,
        units=units,
        flags=flags,
        adjusted=adjusted,
        chunks=chunks,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
        separator=separator,
        schemes=schemes,
        cut=cut,
        estimates=estimates,
    )
    items = list(_expand(source))
    parts, faults = [], []
    for number, item in enumerate(items, start=1):
        place = f" (item {number})" if len(items) > 1 else ""
        name = item.name if isinstance(item, Path) else f"the {type(item).__name__}{place}"
        report = Report(name)
        try:
            parts.append(_read_or_refuse(item, options, report))
        except XfpcaError as error:
            hints = "".join(f" {hint}" for hint in report.warnings if "{n}" not in hint)
            faults.append(f"Cannot read {item if isinstance(item, Path) else name}. {error}{hints}")
            if not skip_unreadable or len(faults) == len(items):
                raise type(error)(faults[0]) from error
    if not parts:
        raise XfpcaError("open_profiles needs at least one source, but got an empty list.")
    for fault in faults:
        warn(f"{fault} It was skipped.")
    ds = _merge(parts, options)
    ds.attrs["reading_report"] += "".join(f"\n{fault} It was skipped." for fault in faults)
    return ds


def _expand(source: Any) -> Iterator[Any]:
    if isinstance(source, xr.Dataset | xr.DataArray | pd.DataFrame):
        yield source
    elif isinstance(source, str | os.PathLike):
        yield from files.find_files(source)
    elif isinstance(source, Iterable) and not isinstance(source, Mapping | bytes | io.IOBase):
        for item in source:
            yield from _expand(item)
    else:
        raise XfpcaError(
            "open_profiles takes a path, a glob, an xarray Dataset, a pandas DataFrame or a list "
            f'of them, but got {type(source).__name__}. Try open_profiles("data/*_prof.nc").'
        )


def _read_or_refuse(item: Any, options: Options, report: Report) -> Part:
    """Whatever a library makes of a strange file, the caller hears of it in xfpca's own error."""
    try:
        with NETCDF if isinstance(item, Path) else contextlib.nullcontext():
            return _read(item, options, report)
    except (XfpcaError, Warning):
        raise
    except (PermissionError, FileNotFoundError) as error:
        raise XfpcaError(f"{error.strerror}.") from error
    except MemoryError as error:
        raise XfpcaError("Memory ran out. Read a part of it, or pass chunks=5000.") from error
    except Exception as error:
        if isinstance(item, Path) and isinstance(error, OSError | RuntimeError):
            raise files.damaged(error) from error
        raise XfpcaError(
            f"It holds something unforeseen ({type(error).__name__}: {error}). Open it with xarray "
            "or pandas, keep the variables that you need, and pass those."
        ) from error


def _read(item: Any, options: Options, report: Report) -> Part:
    content = files.open_file(item, options) if isinstance(item, Path) else item
    if isinstance(content, bytes):
        lines = read_lines(content, options.encoding, report)
        return _read_table(formats.parse(lines, options, report), options, report)
    if isinstance(content, pd.DataFrame):
        return _read_table(tables.from_frame(content), options, report)
    with content if content is not item else contextlib.nullcontext():
        if isinstance(content, xr.Dataset) and long.is_long(content):
            return _read_table(tables.from_frame(content.to_dataframe()), options, report)
        return _read_dataset(numpy_typed(unstack_variables(content)), options, report)


def _read_dataset(ds: xr.Dataset, options: Options, report: Report) -> Part:
    return read_part(without_estimates(ds, options, report), options, report)


def _read_table(table: tables.Sheet, options: Options, report: Report) -> Part:
    rows, translated = tables.to_rows(formats.unpack(table, report), options, report)
    part = _read_dataset(marked(rows, table.cells.columns), translated, report)
    asked = zip(options.variables or (), translated.variables or (), strict=True)
    return dataclasses.replace(
        part, requests={given for given, name in asked if name in part.requests}
    )


def _merge(parts: Sequence[Part], options: Options) -> xr.Dataset:
    absent = [
        name for name in options.variables or () if not any(name in p.requests for p in parts)
    ]
    if absent or not any(part.variables for part in parts):
        given = roles.listing(absent or options.variables or ())
        raise XfpcaError(
            f"variables= must name variables measured along the levels, but no source has {given} "
            "as one. Leave variables= out to see all that can be read."
        )
    return merge(parts, options)
