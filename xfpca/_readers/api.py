"""The two ways in: open_profiles for users, and standardize for the accessor."""

import dataclasses
import io
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xfpca._errors import XfpcaError, warn
from xfpca._profiles import roles, unstack_variables
from xfpca._profiles.dtypes import numpy_typed
from xfpca._readers import files, ragged, tables
from xfpca._readers.arrays import by_profile
from xfpca._readers.layouts import find_grid, is_rows
from xfpca._readers.merge import merge
from xfpca._readers.options import Options, check_options
from xfpca._readers.part import Part, read_part
from xfpca._readers.quality import Quality
from xfpca._readers.report import Report
from xfpca._readers.survey import FLAG, Survey

Source: TypeAlias = str | os.PathLike[str] | xr.Dataset | xr.DataArray | pd.DataFrame


def open_profiles(
    source: Source | Iterable[Source],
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
) -> xr.Dataset:
    """Read profiles from files, Datasets or tables, and merge them in standard form.

    The layout is recognised from the content: Argo, MEOP, Copernicus In Situ, IMOS, CF ragged
    arrays, the World Ocean Database, a measurement per row, model cubes, CSV, ERDDAP CSV, SMRU tag
    tables and Ocean Data View text.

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
        default keeps 1 (good) and 2 (probably good), and data that were never checked in formats
        where checking is optional.
    adjusted : bool, default True
        Use adjusted values where they exist. False reads the raw ones.
    chunks : int or "auto", optional
        Profiles in a Dask chunk. Measurements in NetCDF and Zarr arrays are then read on demand.
    skip_unreadable : bool, default False
        Warn of a source that cannot be read and go on, instead of stopping.
    dayfirst, decimal, encoding, separator : optional
        Settle what a text table leaves open. An error or warning says when one is needed.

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
    )
    items = list(_expand(source))
    parts, faults = [], []
    for number, item in enumerate(items, start=1):
        place = f" (item {number})" if len(items) > 1 else ""
        name = item.name if isinstance(item, Path) else f"the {type(item).__name__}{place}"
        report = Report(name)
        try:
            parts.append(_read(item, options, report))
        except XfpcaError as error:
            clues = "".join(f" {text}" for text in report.warnings if "{n}" not in text)
            faults.append(f"Cannot read {item if isinstance(item, Path) else name}. {error}{clues}")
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


def _read(item: Any, options: Options, report: Report) -> Part:
    if isinstance(item, pd.DataFrame):
        return _read_table(tables.from_frame(item), options, report)
    if not isinstance(item, Path):
        return read_part(numpy_typed(unstack_variables(item)), options, report)
    try:
        content = files.open_file(item)
        if isinstance(content, bytes):
            return _read_table(tables.read_text(content, options, report), options, report)
        with content:
            return read_part(unstack_variables(content), options, report)
    except (PermissionError, FileNotFoundError) as error:
        raise XfpcaError(f"{error.strerror}.") from error
    except (OSError, RuntimeError) as error:
        raise files.damaged(error) from error


def _read_table(table: pd.DataFrame, options: Options, report: Report) -> Part:
    rows, translated = tables.to_rows(table, options, report)
    part = read_part(rows, translated, report)
    asked = zip(options.variables or (), translated.variables or (), strict=True)
    return dataclasses.replace(
        part, requests={text for text, name in asked if name in part.requests}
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


def standardize(ds: Any, **options: Any) -> Any:
    """Bring a Dataset in a format's own layout to standard form, with `open_profiles`' options.

    Any other Dataset keeps its names, dimensions and labels. If it has quality flags, the values
    they condemn are blanked; otherwise it is returned as it is, the very same object.
    """
    if not isinstance(ds, xr.Dataset) or not _has_traces_of_a_format(ds):
        return ds
    checked = check_options(**options)
    survey = Survey(ds, checked.names, Report("the Dataset"))
    try:
        verticals = survey.verticals()
    except XfpcaError:
        return ds  # two candidates: the caller may yet be told which, or raises the same error
    if not verticals:
        return ds
    role, vertical = next(iter(verticals.items()))
    if _needs_reshaping(survey, vertical):
        return _merge([read_part(numpy_typed(ds), checked, Report("the Dataset"))], checked)
    return _blank_flagged(survey, role, vertical, checked)


def _has_traces_of_a_format(ds: xr.Dataset) -> bool:
    """Rule out most Datasets from their names and shapes alone."""
    return (
        all(variable.ndim <= 1 for variable in ds.data_vars.variables.values())
        or _is_argo_like(ds)
        or any(
            FLAG.fullmatch(str(name)) or re.search("qc|quality", str(name).lower())
            for name in ds.data_vars
        )
        or bool(ragged.sample_dimensions(ds))
    )


def _is_argo_like(ds: xr.Dataset) -> bool:
    """Look at data variables only: results inherit coordinates, whatever those are called."""
    return any(name in v.dims and v.ndim > 1 for name, v in ds.variables.items()) or any(
        re.fullmatch(r"[A-Z0-9_]+_(ADJUSTED|CORRECTED)|PRES_INTERP|(?i:position_qc|juld)", name)
        for name in map(str, ds.data_vars)
    )


def _needs_reshaping(survey: Survey, vertical: str) -> bool:
    ds = survey.ds
    dims = ds.variables[vertical].dims
    if ragged.is_ragged(ds, vertical):
        return True
    if is_rows(survey, vertical):
        # A series indexed by time is a mooring's record, unless its profiles are numbered.
        series = dims[0] in ds.xindexes and survey.ranks("time", [str(dims[0])])
        return bool(survey.labels()[0]) or not series
    return dims != (vertical,) and bool(dims) and _is_argo_like(ds)


def _blank_flagged(survey: Survey, role: str, vertical: str, options: Options) -> xr.Dataset:
    ds = survey.ds
    if not ds.variables[vertical].ndim or not any(map(survey.flags, survey.everything)):
        return ds
    grid = find_grid(survey, role, vertical)
    quality = Quality(survey, grid, options)
    dims = (*grid.dims, grid.level)
    blanked = {}
    for name in survey.pool(map(str, ds.data_vars)):
        variable = ds.variables[name]
        if name == vertical or set(variable.dims) != set(dims) or not roles.is_numeric(variable):
            continue
        for flagged, kind in ((name, None), (vertical, role)):
            if survey.flags(flagged, kind):
                good = by_profile(
                    quality.screen(kind).passes, bool, quality.flags_on(flagged, kind)
                )
                good = np.broadcast_to(good, (grid.size, ds.sizes[grid.level]))
                mask = xr.Variable(dims, good.reshape([ds.sizes[dim] for dim in dims]))
                variable = blanked[name] = variable.copy(data=variable.where(mask).data)
    return ds.assign(blanked) if blanked else ds
