"""A gridded product's axes, and the reading of only the points that are needed."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpca._errors import XfpcaError
from xfpca._grids import stencils
from xfpca._grids.horizontal import find_horizontal
from xfpca._grids.periods import find_steps
from xfpca._profiles import Places
from xfpca._profiles.units import strip

#: The most values that are read from a file at once, for one time step: 2 MB.
_BOX = 2**18
COLUMN = "cube column"  # a name that no file will have


class Product:
    """Finds its way in a product from the coordinates alone."""

    def __init__(
        self, ds: xr.Dataset, names: Mapping[str, str] | None, tolerance: float | None
    ) -> None:
        advice = (
            "Name them with names={'latitude': ..., 'longitude': ...}, and mind that the dives "
            "come first: dives.fpca.colocate(cube)."
        )
        self.ds, self._tolerance = ds, tolerance
        self._horizontal = find_horizontal(ds, names, advice)
        self._steps = find_steps(ds, names, has_tolerance=tolerance is not None)
        self.dims = (*(self._steps.dims if self._steps else ()), *self._horizontal.dims)
        latitudes = getattr(self._horizontal, "latitude", np.nan)
        #: Where a level of pressure has its usual depth; NaN if the grid does not list latitudes.
        self.middle_latitude = float(np.mean(latitudes))
        #: What the labels left open, and how it was settled.
        self.assumed = [self._steps.assumed] if self._steps and self._steps.assumed else []

    def locate(self, places: Places, nearest: bool) -> stencils.Stencil:
        """The columns around each place, as flat indices, and their weights."""
        along = self._horizontal.locate(places.longitude, places.latitude, nearest, margin=0)
        if self._steps is not None:
            along.insert(0, self._steps.locate(places.time, self._tolerance, nearest))
        return stencils.combine(along, [self.ds.sizes[dim] for dim in self._horizontal.dims])

    def extent(self) -> str:
        """The ranges of the axes, for a message."""
        return ", ".join(axes.extent() for axes in (self._horizontal, self._steps) if axes)

    def over(self, name: str, *others: Hashable) -> xr.Variable:
        """A variable over exactly the grid's dimensions and these."""
        return only_over(self.ds.variables[name], name, (*self.dims, *others))


def only_over(variable: xr.Variable, name: str, dims: Sequence[Hashable]) -> xr.Variable:
    """Drop the other dimensions of length one, and refuse any that are longer."""
    spare = [dim for dim, size in variable.sizes.items() if dim not in dims and size == 1]
    variable = variable.isel(dict.fromkeys(spare, 0))
    if set(variable.dims) != set(dims):
        extra = next((dim for dim in variable.dims if dim not in dims), "member")
        raise XfpcaError(
            f"The variables of this grid must lie over {tuple(dims)}, but '{name}' has "
            f"{variable.dims}. Select or average along any other dimension, as in isel({extra}=0)."
        )
    return variable


def read_columns(variable: xr.Variable, dims: Sequence[Hashable], flat: NDArray[np.intp]) -> Any:
    """(column, level) data as stored, at flat indices over `dims`; lazy if the variable is."""
    shape = [variable.sizes[dim] for dim in dims]
    points = np.array(np.unravel_index(flat, shape))
    if variable.chunks is not None:
        return _pick(variable, dims, points)
    # Asked for scattered points, a file yields every combination of their times, latitudes and
    # longitudes, which for a year of dives is most of it. Small boxes avoid that.
    levels = variable.size // math.prod(shape)
    tiles = points.copy()
    tiles[-2:] //= math.isqrt(_BOX // levels) + 1
    keys = np.ravel_multi_index(tuple(tiles), shape)
    order = np.argsort(keys)
    data = np.empty((keys.size, levels), variable.dtype)
    for group in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        low, high = points[:, group].min(axis=1), points[:, group].max(axis=1) + 1
        box = variable.isel(dict(zip(dims, map(slice, low, high), strict=True)))
        data[group] = _pick(box.compute(), dims, points[:, group] - low[:, None])
    return data


def _pick(variable: xr.Variable, dims: Sequence[Hashable], points: NDArray[np.intp]) -> Any:
    indexers = {dim: xr.Variable(COLUMN, at) for dim, at in zip(dims, points, strict=True)}
    picked = strip(variable)[0].isel(indexers).transpose(COLUMN, ...).data
    return picked if picked.ndim == 2 else picked[:, None]


def labels_of(variable: xr.Variable) -> dict[Any, Any]:
    """The attributes by which to understand a variable's columns, with pint's units among them."""
    return dict(strip(variable[(slice(0, 1),) * variable.ndim])[0].attrs)
