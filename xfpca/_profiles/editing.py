"""Changes to profiles that keep their form: cutting them short, and putting measurements back."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._profiles import extraction, roles, stacked, units
from xfpca._profiles.alignment import Labelled, lined_up
from xfpca._profiles.block import Block, Decoding
from xfpca._profiles.layout import Layout, Track
from xfpca._profiles.schema import Axis

_DEPTH_GAP = 10.0  # metres: the usual spacing of an Argo profile's upper levels


def _working_levels(layout: Layout, track: Track, name: str) -> tuple[Axis, xr.Variable]:
    """A variable's levels as working numbers, where they lie in the caller's array."""
    coordinate = extraction.plain(layout.ds, track.name)[0]
    axis = extraction.axis_of([track], coordinate, None)
    source = extraction.level_source(track, coordinate, axis)
    places, latitude = {}, xr.Variable((), np.nan)
    if source.form == "pressure":
        dims = [str(dim) for dim in layout.ds[name].dims if dim != track.dim]
        if found := extraction.find_places(layout, dims, [track.dim]).get("latitude"):
            latitude = extraction.plain(layout.ds, found)[0]
            places["latitude"] = extraction.place_source("latitude", found, latitude)
    decoding = Decoding((), places, {}, {})
    by_level = track.dim in latitude.dims

    def convert(raw: np.ndarray, north: np.ndarray) -> np.ndarray:
        raw, north = np.broadcast_arrays(raw, north if by_level else north[..., None])
        rows = raw.reshape(-1, raw.shape[-1])
        arrays = {source.name: rows}
        if places:
            arrays[places["latitude"].name] = north.reshape(rows.shape)[
                :, : None if by_level else 1
            ]
        return Block(decoding, arrays, 0, len(rows)).levels(source, slice(None)).reshape(raw.shape)

    return axis, xr.apply_ufunc(
        convert,
        coordinate,
        latitude,
        input_core_dims=[[track.dim], [track.dim] if by_level else []],
        output_core_dims=[[track.dim]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )


def _limit_numbers(limit: Any, axis: Axis, ds: xr.Dataset, dims: list[Hashable]) -> xr.Variable:
    """The limit in working numbers, along some or none of the profiles' dimensions."""
    if isinstance(limit, xr.DataArray) and set(limit.dims) <= set(dims):
        variable = units.strip(lined_up(limit, ds, limit.dims, "limit").variable)[0]
        numbers = xr.apply_ufunc(
            lambda values: axis.to_numbers(xr.DataArray(values, attrs=variable.attrs)),
            variable,
            dask="parallelized",
            output_dtypes=[float],
        )
    else:
        values = axis.to_numbers(limit)
        shape = tuple(ds.sizes[dim] for dim in dims)
        if isinstance(limit, xr.DataArray) or values.shape not in ((), shape):
            raise XfpcaError(
                f"The limit is one value, or one for each profile along {tuple(dims)}, but got "
                f"{getattr(limit, 'dims', None) or values.shape}. Try truncate(250)."
            )
        numbers = xr.Variable(dims if values.ndim else (), values)
    if numbers.chunks is None and axis.kind == "depth" and (numbers.values < 0).any():
        raise XfpcaError(
            f"The limit is a depth, positive down whatever the sign in the data, but got "
            f"{axis.describe(np.nanmin(numbers.values))}. Try truncate(250)."
        )
    return numbers


def _replaced(variable: xr.Variable, where: xr.Variable, other: Any) -> xr.Variable:
    """A variable with other values in places, and its own dimensions, units and attributes."""
    data, unit = units.split_quantity(variable.data)
    bare = xr.Variable(variable.dims, data)
    data = bare.where(~where, other).transpose(*variable.dims).data
    if unit is not None:
        data = units.attach(data, unit, units.has_quantities_in_chunks(variable.data))
    # An integer encoding may hold neither NaN nor the new values.
    packed = np.dtype(variable.encoding.get("dtype", float)).kind != "f"
    return xr.Variable(variable.dims, data, variable.attrs, {} if packed else variable.encoding)


def truncate(
    ds: Labelled, limit: Any, *, along: str | None = None, names: Mapping[str, str] | None = None
) -> Labelled:
    """Blank every measurement beyond a limit, as if the profiles had stopped there."""
    whole = stacked.as_dataset(ds)
    layout = Layout(whole, along, roles.check_names(whole, names))
    measured = layout.measured()
    beyond: dict[tuple[Track, frozenset[Hashable]], xr.Variable] = {}
    cut = {}
    for name in layout.profiles():
        variable = whole.variables[name]
        if name not in measured and not roles.is_uncertainty(name):
            continue
        track = layout.track(name)
        key = (track, frozenset(variable.dims))
        if key not in beyond:
            axis, levels = _working_levels(layout, track, name)
            dims = [dim for dim in variable.dims if dim != track.dim]
            numbers = _limit_numbers(limit, axis, whole, dims)
            beyond[key] = (levels > numbers) | numbers.isnull()
        cut[name] = _replaced(variable, beyond[key], np.nan)
    if isinstance(ds, xr.DataArray):
        return whole.assign(cut)[next(iter(whole.data_vars))].rename(ds.name)
    return ds.assign(cut)


def _resample(
    levels: np.ndarray, values: np.ndarray, targets: np.ndarray, gap: float, reach: float
) -> np.ndarray:
    """One profile's measurements at the targets that they vouch for, and NaN at the others."""
    known = ~np.isnan(values)
    levels, values = levels[known], values[known]
    if not levels.size:
        return np.full(len(targets), np.nan)
    after = np.searchsorted(levels, targets)
    above, below = np.maximum(after - 1, 0), np.minimum(after, len(levels) - 1)
    bridged = (above < below) & (levels[below] - levels[above] <= gap)
    nearest = np.where(targets - levels[above] < levels[below] - targets, above, below)
    close = np.where(np.abs(levels[nearest] - targets) <= reach, values[nearest], np.nan)
    return np.where(bridged, np.interp(targets, levels, values), close)


def _resample_block(job: tuple[np.ndarray, float, float], block: Block) -> dict[str, np.ndarray]:
    found = {}
    for index, (levels, values) in enumerate(block.measurements()):
        rows = zip(np.broadcast_to(levels, values.shape), values, strict=True)
        found[str(index)] = resampled = np.empty((block.size, len(job[0])))
        for row, (at, profile) in enumerate(rows):
            resampled[row] = _resample(at, profile, *job)
    return found


def _gap_and_reach(max_gap: Any, axis: Axis, targets: np.ndarray) -> tuple[float, float]:
    steps = np.diff(np.unique(targets))
    usual = _DEPTH_GAP if axis.kind == "depth" else float(np.median(steps)) if steps.size else 0.0
    unit = "days" if axis.kind == "time" else axis.units
    gap = usual if max_gap is None else units.to_unit(max_gap, unit)
    if not gap >= 0:
        raise XfpcaError(f"max_gap is a distance, zero or more, but got {max_gap!r}.")
    rounding = 1e-5 * usual
    return gap + rounding, min(gap, usual / 20) + rounding


def merge_measurements(
    out: xr.Dataset,
    measured: xr.Dataset | xr.DataArray,
    *,
    max_gap: Any = None,
    along: str | None = None,
    names: Mapping[str, str] | None = None,
) -> xr.Dataset:
    """One product on a reconstruction's levels: measured where measured, else reconstructed."""
    form, out = stacked.form_of(out), stacked.unstack_variables(out)
    own_along = along if along == "time" or along in out.variables else None
    own_names = roles.names_in(out, names)
    layout = Layout(out, own_along, own_names)
    result = extraction.extract(out, variables=layout.measured(), along=own_along, names=own_names)
    track = layout.track(result.names[0])
    axis, levels = _working_levels(layout, track, result.names[0])
    sizes = {**result.labels.sizes, track.dim: out.sizes[track.dim]}
    if any(out[name].sizes != sizes for name in result.names) or (levels.ndim > 1):
        raise XfpcaError(
            "Measurements are merged into a reconstruction, whose profiles share their levels, but "
            "these do not. Pass the reconstruction first and the measurements second."
        )
    measured = lined_up(stacked.unstack_variables(measured), out, result.dims, "measurements")
    given = extraction.extract(measured, along=along, names=names, like=result.schema)
    lined_up(measured, out, given.dims, "measurements")
    targets = levels.values
    resampled = given.map(
        _resample_block,
        {str(index): ((len(targets),), float) for index in range(len(result.names))},
        payload=(targets, *_gap_and_reach(max_gap, axis, targets)),
    )
    merged = {}
    for index, name in enumerate(result.names):
        data = resampled[str(index)].reshape((*given.shape, len(targets)))
        values = xr.Variable((*given.dims, track.dim), data).transpose(*out[name].dims)
        mask = values.notnull()
        for suffix, new in {
            "": values,
            "_variance": 0.0,
            "_lower": values,
            "_upper": values,
        }.items():
            if name + suffix in out.data_vars:
                merged[name + suffix] = _replaced(out.variables[name + suffix], mask, new)
        if (unit := result.labels.originals[index].pint_unit) is not None:
            in_chunks = result.labels.quantities_in_chunks
            mask = mask.copy(data=units.attach_no_unit(mask.data, unit._REGISTRY, in_chunks))
        mask.attrs = {"long_name": f"whether {name} is measured rather than reconstructed"}
        merged[f"{name}_measured"] = mask
        linked = [*str(out[name].attrs.get("ancillary_variables", "")).split(), f"{name}_measured"]
        merged[name].attrs["ancillary_variables"] = " ".join(dict.fromkeys(linked))
    out = out.assign(merged)
    return out if form is None else stacked.restack(out, form, result.names)
