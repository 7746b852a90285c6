"""Bare coordinates, as `Model.at` and `Model.predict` take them: profiles without measurements."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._profiles import dates, roles, units
from xfpca._profiles.block import Decoding, Source
from xfpca._profiles.extraction import Covariates, covariate_sources, flatten, place_source, plain
from xfpca._profiles.profile_set import ProfileSet
from xfpca._profiles.results import Labels, Original
from xfpca._profiles.schema import Schema

_PLACE_ROLES = ("longitude", "latitude", "time")
_CF_ATTRS = {
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
}


def extract_places(
    coordinates: Mapping[str, Any],
    like: Schema,
    covariates: Covariates = (),
    *,
    chunk: int | None = None,
    last: Sequence[str] = (),
    time: Source | None = None,
) -> ProfileSet:
    """A profile at each place, in which every variable of `like` is absent.

    Each list spans a dimension of its own, and DataArrays broadcast by theirs. A covariate that is
    not among the coordinates is NaN. The set is lazy if a coordinate is, or if `chunk` gives the
    most places in a Dask chunk. The dimensions in `last` come after the others. `time` says how to
    read the time from a coordinate that holds no dates.
    """
    given = {name: _labelled(name, value) for name, value in coordinates.items()}
    try:
        aligned = xr.align(*given.values(), join="exact", copy=False)
        coords = xr.merge([a.coords.to_dataset() for a in aligned], compat="minimal", join="exact")
    except ValueError as error:
        raise XfpcaError(f"Coordinates along the same dimension must match: {error}") from None
    sizes = {str(dim): size for array in aligned for dim, size in array.sizes.items()}
    sizes = {dim: sizes[dim] for dim in sorted(sizes, key=lambda dim: dim in last)}
    bare = {name: plain(array.to_dataset(name="_"), "_")[0] for name, array in given.items()}
    for name, variable in bare.items():
        _check(name, variable)
    coords = coords.assign_coords({k: v.variable for k, v in given.items() if k not in coords})
    bare |= {name: xr.Variable((), np.nan) for name in covariates if name not in bare}

    places = {role: role for role in _PLACE_ROLES if role in given}
    sources = {role: place_source(role, role, bare[role]) for role in places}
    decoding = Decoding(
        (None,) * len(like.variables),
        sources if time is None else sources | {"time": time},
        covariate_sources(covariates, bare),
        {},
    )
    labels = Labels(
        coords=coords.coords,
        sizes=sizes,
        order=(*sizes, like.axis.name),
        axis=like.axis,
        originals=tuple(map(Original, like.variables)),
        listed=tuple(range(len(like.variables))),
        places=places,
        axis_is_quantity=False,
        quantities_in_chunks=False,
        form=None,
    )
    arrays = {name: _column(variable, sizes, chunk) for name, variable in bare.items()}
    return ProfileSet(like, labels, decoding, arrays)


def _labelled(name: str, value: Any) -> xr.DataArray:
    """A coordinate as a DataArray; a plain list becomes a dimension of its own."""
    if isinstance(value, xr.DataArray):
        return value
    value, unit = units.split_quantity(value)
    if isinstance(value, list | tuple) and any(np.ndim(item) for item in value):
        value = np.empty((len(value), np.size(value[0])))
    values = np.asarray(value)
    if values.ndim > 1:
        raise XfpcaError(
            f"{name} must be a number, a list or a DataArray, but got an array of shape "
            f"{values.shape}. Name its dimensions: xarray.DataArray({name}, dims=...)."
        )
    if name == "time" and values.dtype.kind in "UO":
        days = dates.to_days(values)
        if np.isnan(days).any():
            raise XfpcaError(f"time must be dates, such as '2012-03-31', but got {value!r}.")
        values = dates.from_days(days)
    if unit is not None and name in ("longitude", "latitude"):
        values, unit = units.to_numbers(unit._REGISTRY.Quantity(values, unit), "degrees"), None
    attrs = _CF_ATTRS.get(name, {}) if unit is None else {"units": units.spell(unit)}
    dims = (name,) * values.ndim
    return xr.DataArray(values, {name: (dims, values, attrs)}, dims, attrs=attrs)


def _check(name: str, variable: xr.Variable) -> None:
    """Refuse what would only be dropped from a file: here it is a slip in the call."""
    dated = name not in ("longitude", "latitude") and dates.holds_dates(variable)
    if not dated and (name == "time" or not roles.is_numeric(variable)):
        needed = "dates" if name == "time" else "numbers"
        raise XfpcaError(f"{name} must be {needed}, but got {variable.dtype}.")
    if dated or variable.chunks is not None:
        return
    values = np.abs(variable.values)
    if np.isinf(values).any() or (name == "latitude" and (values > 90).any()):
        raise XfpcaError(
            f"Coordinates are finite and latitudes lie between -90 and 90, but {name} reaches "
            f"{np.nanmax(values):g}. Are longitude and latitude swapped?"
        )


def _column(variable: xr.Variable, sizes: Mapping[str, int], chunk: int | None) -> Any:
    """(place, 1) values. A lazy grid is broadcast chunk by chunk, and never held whole."""
    if chunk is None:
        return flatten(variable, sizes)
    import dask.array as da

    steps: list[int] = []
    room = chunk
    for size in reversed([*sizes.values()]):
        steps.insert(0, max(1, min(room, size)))
        room = max(1, room // max(1, size))
    data = variable.set_dims(list(sizes)).data
    own = [step if size > 1 else -1 for step, size in zip(steps, data.shape, strict=True)]
    data = data.rechunk(own) if variable.chunks else da.from_array(data, own)
    return da.broadcast_to(data, tuple(sizes.values()), tuple(steps)).reshape(-1, 1)
