"""The depth of the sea floor under each profile: what ``sea_floor=`` may be."""

import os
import re
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xfpca._core.arrays import Floats, Integers
from xfpca._errors import XfpcaError
from xfpca._model.applying.relief import (
    Relief,
    declared_sign,
    grid_axes,
    in_metres,
    pick,
    relief_of,
)
from xfpca._profiles import Block, ProfileSet, units
from xfpca._profiles.alignment import lined_up

#: What ``sea_floor=`` takes.
SeaFloorLike = xr.Dataset | xr.DataArray | str | os.PathLike[str] | ArrayLike


class SeaFloor(Protocol):
    """Where the sea ends. It holds no more of a file than its name, so it can go with a task."""

    def depth(self, block: Block) -> Floats:
        """(profile,) metres down: 0 on land, and NaN where unknown."""


@dataclass(frozen=True, eq=False)
class GivenDepths:
    """A value for each profile."""

    values: xr.Variable  # over the profiles' dimensions, or some of them
    sizes: dict[str, int]
    sign: int | None  # +1 for depths, -1 for heights; None for depths that nothing labels as such

    def depth(self, block: Block) -> Floats:
        return self.at(np.arange(block.start, block.start + block.size))

    def at(self, rows: Integers) -> Floats:
        index = np.unravel_index(rows, tuple(self.sizes.values())) if self.sizes else ()
        found = in_metres(pick(self.values, dict(zip(self.sizes, index, strict=True))))
        if self.sign is None:
            _refuse_negative(found)
        return np.maximum(np.broadcast_to(found, rows.shape) * (self.sign or 1), 0.0)


def is_depth(value: object) -> bool:
    """Whether this is text such as "450" or "0.45 km", and not the name of a file."""
    number = isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d+\.?\d*\s*[a-zA-Z]*\s*", value)
    return bool(number) and not os.path.exists(str(value)) and not re.search(r"\.[a-z]", str(value))


def sea_floor_of(
    value: SeaFloorLike | None, profiles: ProfileSet, ds: xr.Dataset | xr.DataArray | None = None
) -> GivenDepths | Relief | None:
    """Interpret ``sea_floor=``. A name is looked up in `ds`, or in the profiles' coordinates."""
    if value is None:
        return None
    if profiles.axis.kind != "depth":
        raise XfpcaError(
            f"sea_floor applies to profiles along depth, but these run along "
            f"'{profiles.axis.name}'. Leave it out."
        )
    named = (
        profiles.labels.coords if ds is None else ds if isinstance(ds, xr.Dataset) else ds.coords
    )
    if isinstance(value, str) and value in named:
        value = named[value]
    elif is_depth(value):
        value = units.to_unit(value, "m")
    if isinstance(value, xr.Dataset) and grid_axes(value) is None and len(value) == 1:
        (value,) = value.data_vars.values()
    if not isinstance(value, str | os.PathLike | xr.Dataset | xr.DataArray):
        return _per_profile(_labelled(value, profiles), profiles)
    if isinstance(value, xr.DataArray) and grid_axes(value.coords.to_dataset()) is None:
        return _per_profile(value, profiles)
    relief = relief_of(value, at_sea=any(profiles.present))
    if not {"longitude", "latitude"} <= profiles.decoding.places.keys():
        raise XfpcaError(
            "A grid of the sea floor needs each profile's longitude and latitude, but they were "
            "not found. Name them with names=, or give sea_floor a depth for each profile."
        )
    return relief


def _labelled(value: ArrayLike, profiles: ProfileSet) -> xr.DataArray:
    try:
        metres = units.to_numbers(value, "m")
    except ValueError as error:
        raise XfpcaError(
            f"sea_floor must be a grid, a file, a depth for each profile or one depth. {error}"
        ) from None
    if metres.shape not in ((), profiles.shape):
        raise XfpcaError(
            f"An array given as sea_floor has a depth for each profile, shape {profiles.shape}, "
            f"but this has shape {metres.shape}. A grid needs its coordinates: "
            "xarray.DataArray(grid, {'latitude': ..., 'longitude': ...})."
        )
    return xr.DataArray(metres, dims=profiles.dims[: metres.ndim])


def _per_profile(array: xr.DataArray, profiles: ProfileSet) -> GivenDepths:
    if not set(array.dims) <= set(profiles.dims):
        raise XfpcaError(
            f"sea_floor lies along the profiles' dimensions, {profiles.dims}, or is a grid with a "
            f"dimension each for longitude and latitude, but this lies along {array.dims}. Rename "
            "its dimensions, or regrid a curvilinear or projected grid (xESMF does it)."
        )
    sizes = dict(zip(profiles.dims, profiles.shape, strict=True))
    frame = xr.Dataset({"frame ": (profiles.dims, np.broadcast_to(0, profiles.shape))})
    frame = frame.assign_coords(profiles.labels.coords)
    variable = lined_up(array, frame, array.dims, "sea floor").variable.to_base_variable()
    sign = declared_sign(array)
    if variable.chunks is None:
        variable = xr.Variable(variable.dims, in_metres(variable))
        if sign is None:
            _refuse_negative(variable.values)
    return GivenDepths(variable, sizes, sign)


def _refuse_negative(depths: Floats) -> None:
    if (depths < 0).any():
        raise XfpcaError(
            f"sea_floor is a depth, positive down, but it reaches {np.nanmin(depths):g} m. If "
            "these are heights, change their sign, or give them the attribute positive='up'. If "
            "that is a fill value, replace it with NaN."
        )
