"""Parts of any lengths -> one Dataset in standard form."""

import itertools
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._profiles import units
from xfpca._profiles.vocabulary import CHOSEN_BY
from xfpca._readers.arrays import Array, as_lazy, by_profile, is_lazy, to_text
from xfpca._readers.casts.views import check_size
from xfpca._readers.options import Options
from xfpca._readers.part import PLATFORM_NUMBERS, Labelled, Part
from xfpca._readers.quality import flags
from xfpca._readers.report import publish

COORDINATE_ATTRS: dict[str, dict[str, str]] = {
    "depth": {"units": "m", "standard_name": "depth", "long_name": "Depth", "positive": "down"},
    "longitude": {"units": "degrees_east", "standard_name": "longitude", "long_name": "Longitude"},
    "latitude": {"units": "degrees_north", "standard_name": "latitude", "long_name": "Latitude"},
    "time": {"standard_name": "time", "long_name": "Time"},
    "platform": {"long_name": "Platform"},
}
_MOST_CREDITS = 20  # distinct values of one global attribute


def merge(parts: Sequence[Part], options: Options) -> xr.Dataset:
    """Stack the profiles, padding the shorter ones. Depth is a dimension if all share it."""
    size, width = sum(part.size for part in parts), max(part.depth.shape[1] for part in parts)
    chunk = options.profiles_in_chunk(width)
    _check_kinds(parts)
    columns = _line_up(parts)
    if chunk is None and not any(is_lazy(a) for arrays, _ in columns.values() for a in arrays):
        check_size(size, width)
    levels = _shared_levels(parts)
    dims = ("profile", "level" if levels is None else "depth")
    depth = (
        _stack(parts, [part.depth for part in parts], width, chunk) if levels is None else levels
    )
    variables = {}
    for name, (arrays, attrs) in columns.items():
        values = _stack(parts, arrays, width, chunk)
        if levels is None:
            values = by_profile(_where_known, float, values, depth)
        variables[name] = xr.Variable(dims, values, attrs)
    if levels is None:
        # Some files carry on with pressure below the end of a dive.
        depth = by_profile(_where_known, float, depth, *(v.data for v in variables.values()))
    coords = {"depth": xr.Variable(dims[-depth.ndim :], depth, COORDINATE_ATTRS["depth"])}
    for name in dict.fromkeys(name for part in parts for name in part.labels):
        coords[name] = _stack_labels(parts, name)
    for name in dict.fromkeys(name for part in parts for name in part.flags):
        arrays = [part.flags.get(name) for part in parts]
        if name in variables:
            marks = xr.Variable(dims, _stack(parts, arrays, width, chunk))
        else:
            lazy = chunk if any(map(is_lazy, arrays)) else None
            marks = xr.Variable("profile", _stack(parts, arrays, 1, lazy)[:, 0])
        coords[name + flags.ORIGINAL] = marks.fillna(flags.GOOD).astype(np.int8)
        coords[name + flags.ORIGINAL].attrs = flags.describe(name)
    if numbers := {name: number for part in parts for name, number in part.numbers.items()}:
        coords["platform"].attrs[PLATFORM_NUMBERS] = json.dumps(numbers)
    ds = xr.Dataset(variables, coords, _credits(parts))
    if all(part.chosen_levels for part in parts):
        ds.attrs["levels"] = "chosen"
    elif tags := sorted({name for part in parts for name in _tags(part)}):
        ds.attrs[CHOSEN_BY] = json.dumps(tags)
    if levels is not None and not (np.diff(levels) > 0).all():
        ds = ds.isel(depth=np.argsort(levels, kind="stable")[: np.isfinite(levels).sum()])
    _count_gaps(ds, parts, asked=options.variables is not None)
    ds.attrs["reading_report"] = publish([part.report for part in parts], size)
    return ds


def _shared_levels(parts: Sequence[Part]) -> np.ndarray | None:
    first = parts[0].depth
    shared = all(
        part.shared
        and not is_lazy(part.depth)
        and np.array_equal(part.depth, first, equal_nan=True)
        for part in parts
    )
    return first[0] if shared else None


def _line_up(parts: Sequence[Part]) -> dict[str, tuple[list[Array], dict[str, Any]]]:
    """Give each variable's array in every part, or None, in the units it first came in."""
    columns: dict[str, tuple[list[Array], dict[str, Any]]] = {}
    for index, part in enumerate(parts):
        for label, (values, attrs) in part.variables.items():
            for copy in itertools.count(1):
                name = label if copy == 1 else f"{label}_{copy}"
                arrays, first = columns.setdefault(name, ([None] * len(parts), dict(attrs)))
                if factors := units.conversion(attrs.get("units"), first.get("units")):
                    scale, offset = factors
                    arrays[index] = values if factors == (1, 0) else values * scale + offset
                    break
            part.report.warn(
                f"Its {label} is in {attrs.get('units')}, which does not convert to the units of "
                f"the other files, so it is kept apart as {name}.",
                name != label,
            )
    return columns


def _check_kinds(parts: Sequence[Part]) -> None:
    for role in ("temperature", "salinity"):
        kinds = {
            part.variables[role][1]["standard_name"]: part.report.source
            for part in reversed(parts)
            if role in part.variables
        }
        if len(kinds) > 1:
            found = " and ".join(f"{source} has {kind}" for kind, source in kinds.items())
            raise XfpcaError(
                f"Profiles that merge must have one kind of {role}, but {found}. Open them apart, "
                "convert one with gsw and set its standard_name, and pass both Datasets in a list."
            )


def _where_known(values: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """Blank the values where all of the other arrays are missing."""
    missing = np.isnan(others[0])
    for other in others[1:]:
        missing &= np.isnan(other)
    return np.where(missing, np.nan, values)


def _stack(parts: Sequence[Part], arrays: Sequence[Array], width: int, chunk: int | None) -> Array:
    """Join (profile, level) arrays, with NaN for padding and for a part that has none."""
    if chunk is None and not any(map(is_lazy, arrays)):
        stacked, start = np.full((sum(part.size for part in parts), width), np.nan), 0
        for part, array in zip(parts, arrays, strict=True):
            if array is not None:
                stacked[start : start + part.size, : array.shape[1]] = array
            start += part.size
        return stacked
    import dask.array

    blocks = []
    for part, array in zip(parts, arrays, strict=True):
        block = as_lazy(np.full((1, 1), np.nan) if array is None else array)
        if len(block) != part.size:
            shape = (part.size, block.shape[1])
            block = dask.array.broadcast_to(block, shape, chunks=(chunk or "auto", -1))
        if block.shape[1] != width:
            block = block.map_blocks(_pad, width, chunks=(block.chunks[0], width), meta=block._meta)
        blocks.append(block)
    joined = dask.array.concatenate(blocks)
    return joined.rechunk({0: min(chunk, len(joined))}) if chunk else joined


def _pad(block: np.ndarray, width: int) -> np.ndarray:
    return np.pad(block, [(0, 0), (0, width - block.shape[1])], constant_values=np.nan)


def _tags(part: Part) -> list[str]:
    """The platforms whose levels were chosen."""
    if part.chosen_levels and "platform" in part.labels:
        return np.unique(np.asarray(part.labels["platform"][0]).astype(str)).tolist()
    return part.tags


def _stack_labels(parts: Sequence[Part], name: str) -> xr.Variable:
    found: list[Labelled] = [part.labels[name] for part in parts if name in part.labels]
    kinds = {values.dtype.kind for values, _ in found}
    text = "O" in kinds or ("M" in kinds and len(kinds) > 1)
    nothing = np.full((1, 1), np.datetime64("NaT", "ns") if kinds == {"M"} else np.nan)
    pieces = []
    for part in parts:
        values = part.labels.get(name, (nothing,))[0]
        if text and values.dtype.kind != "O":
            values = by_profile(to_text, object, values)
        pieces.append(np.broadcast_to(values[:, 0], (part.size,)))
    joined = np.concatenate(pieces)
    if text and not is_lazy(joined):
        joined = joined.astype(str)
    return xr.Variable("profile", joined, COORDINATE_ATTRS.get(name, found[0][1]))


def _credits(parts: Sequence[Part]) -> dict[str, str]:
    """Keep what the sources say of their origin and terms of use."""
    credits = {}
    for key in dict.fromkeys(key for part in parts for key in part.attrs):
        values = [*dict.fromkeys(filter(None, (part.attrs.get(key, "").strip() for part in parts)))]
        if values:
            credits[key] = "\n".join(
                values[:_MOST_CREDITS] + ["..."] * (len(values) > _MOST_CREDITS)
            )
    return credits


def _count_gaps(ds: xr.Dataset, parts: Sequence[Part], *, asked: bool) -> None:
    """Say how many profiles are left without each thing. They stay, so that counts match."""
    stops = np.cumsum([part.size for part in parts])
    for name in [*ds.data_vars, "latitude"]:
        values = ds.variables[name].data
        if is_lazy(values):
            continue
        empty = np.isnan(values).reshape(len(values), -1).all(axis=1)
        what = "position" if name == "latitude" else name
        missed = asked and name != "latitude" and empty.all()
        for part, stop in zip(parts, stops, strict=True):
            tell = part.report.warn if missed else part.report.note
            tell(f"{{n}} profiles have no {what}.", empty[stop - part.size : stop].sum())
