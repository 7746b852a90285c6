"""The places over which a map is averaged, and how much of the sea each stands for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
import xarray as xr

from xfpca._core.arrays import Floats, Integers
from xfpca._core.sites import on_sphere
from xfpca._errors import XfpcaError
from xfpca._profiles import ProfileSet, units

Over: TypeAlias = str | Sequence[str]


def dimensions(over: Over, places: ProfileSet) -> tuple[str, ...]:
    """A caller's ``over=``, checked."""
    dims = tuple(over) if isinstance(over, list | tuple) else (over,)
    if not dims or any(dim not in places.dims or dims.count(dim) > 1 for dim in dims):
        raise XfpcaError(
            f"over names some of the places' dimensions, {list(places.dims)}, each once, but got "
            f"{over!r}. Lists span a dimension each, as in longitude=[60, 61], latitude=[-55, "
            "-54], over=['longitude', 'latitude']. For a mean over depth, ask for a quantity such "
            "as 'temperature_mean'."
        )
    if not places.size:
        raise XfpcaError(f"A mean needs places, but their sizes are {dict(places.labels.sizes)}.")
    return tuple(map(str, dims))


@dataclass(frozen=True, eq=False)
class Regions:
    """One for each cell of the dimensions that are kept. Those of the mean come last."""

    dims: tuple[str, ...]
    #: Of all the places.
    sizes: Mapping[str, int]
    #: Each is over some of the dimensions, so that none is as large as a grid. A place's weight is
    #: their product.
    factors: list[xr.Variable]

    @classmethod
    def of(cls, dims: tuple[str, ...], places: ProfileSet) -> Self:
        """The cells of a grid count by their area. Scattered points, and times, count equally."""
        labels = places.labels
        if "longitude" not in labels.places:
            return cls(dims, labels.sizes, [])
        east, north = (_degrees(places, name) for name in ("longitude", "latitude"))
        factors = [east.notnull(), north.notnull()]
        spanned = {*east.dims, *north.dims}
        # Where the time changes from place to place, as along a track, they are no grid.
        time = places.decoding.places.get("time")
        if time is None or spanned.isdisjoint(labels.coords[time.name].dims):
            if east.ndim <= 1 and north.ndim <= 1 and east.dims != north.dims:
                factors += [_widths(east, periodic=True), _widths(north), np.cos(np.radians(north))]
            elif len(spanned) == 2:
                factors.append(_areas(east, north))
        return cls(dims, labels.sizes, factors)

    def __len__(self) -> int:
        return math.prod(size for dim, size in self.sizes.items() if dim not in self.dims)

    def members(self, numbers: Integers) -> tuple[Integers, Floats]:
        """The region of each of these places, and its weight there."""
        shape = tuple(self.sizes.values())
        index = dict(zip(self.sizes, np.unravel_index(numbers, shape), strict=True))
        weights = np.ones(len(numbers))
        for factor in self.factors:
            weights *= factor.values[tuple(index[str(dim)] for dim in factor.dims)]
        return numbers // (math.prod(shape) // len(self)), np.nan_to_num(weights)


def _degrees(places: ProfileSet, name: str) -> xr.Variable:
    given = units.strip(places.labels.coords[name].variable.to_base_variable())[0]
    return xr.Variable(given.dims, given.values * places.decoding.places[name].scale)


def _widths(centres: xr.Variable, periodic: bool = False) -> xr.Variable:
    """Each cell reaches halfway to the next. One at an end reaches as far out as it does in."""
    values, widths = centres.values.ravel(), np.ones(centres.size)
    known = np.flatnonzero(~np.isnan(values))
    values = np.unwrap(values[known], period=360) if periodic else values[known]
    distinct, index, repeats = np.unique(values, return_inverse=True, return_counts=True)
    if len(distinct) > 1:
        widths[known] = (np.gradient(distinct) / repeats)[index]
    return xr.Variable(centres.dims, widths.reshape(centres.shape))


def _areas(east: xr.Variable, north: xr.Variable) -> xr.Variable:
    """Of a curvilinear grid's cells: the parallelograms that its steps span."""
    east, north = (each.variable for each in xr.broadcast(xr.DataArray(east), xr.DataArray(north)))
    position = xr.Variable((*east.dims, "xyz/"), on_sphere(east.values, north.values))
    steps = []
    for dim in east.dims:
        # Beside an edge or a gap, the step to one side stands for both.
        sides = [(position.shift({dim: side}) - position) * side for side in (-1, 1)]
        steps.append(xr.Variable.concat(sides, "side/").mean("side/").values)
    areas = np.linalg.norm(np.cross(*steps), axis=-1)
    # A cell with no neighbour to measure it by is taken to be of the usual size.
    measured = areas[areas > 0]
    usual = np.median(measured) if measured.size else 1.0
    return xr.Variable(east.dims, np.where(areas > 0, areas, usual))
