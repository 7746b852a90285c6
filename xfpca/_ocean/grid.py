"""A gridded product's horizontal and time axes, and the reading of only the points needed."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpca._errors import XfpcaError
from xfpca._ocean import stencils
from xfpca._profiles import Axis, Places, dates, find_role
from xfpca._profiles.roles import listing
from xfpca._profiles.units import strip
from xfpca._seawater.teos import Array

_TILE = 64  # grid points a side: the most that is read from a file for one time step at once
COLUMN = "cube column"  # a name that no file will have


class Product:
    """Finds its way in a product from the coordinates alone."""

    def __init__(self, ds: xr.Dataset, names: Mapping[str, str] | None) -> None:
        self.ds = ds
        self._latitude, self._longitude = _horizontal_axes(ds, names)
        coordinates = [str(name) for name in ds.variables if ds.variables[name].ndim < 2]
        time = find_role(ds, "time", names, among=coordinates)
        self._time = None if time is None else ds[time]
        axes = [self._latitude, self._longitude]
        if self._time is not None and self._time.size > 1:
            axes.insert(0, self._time)
        self.dims = tuple(axis.dims[0] for axis in axes)
        self._shape = tuple(axis.size for axis in axes)
        self.middle_latitude = float(np.mean(self._latitude.values))

    def locate(self, places: Places, tolerance: float | None, nearest: bool) -> stencils.Stencil:
        """The columns around each place, as flat indices, and their weights."""
        latitude, longitude = (a.values.astype(float) for a in (self._latitude, self._longitude))
        space = [
            stencils.along_line(latitude, places.latitude, nearest=nearest),
            stencils.around_globe(longitude, places.longitude, nearest=nearest),
        ]
        if len(self.dims) == 2 and tolerance is None:
            return stencils.combine(space, self._shape)
        steps, bounds = self._steps(), self._bounds()
        through = stencils.through_time if bounds is None else stencils.through_periods
        time = through(steps if bounds is None else bounds, places.time, tolerance, nearest=nearest)
        return stencils.combine([time, *space], (1, *self._shape)[-3:])

    def _steps(self) -> Array:
        if self._time is None or not dates.holds_dates(self._time.variable):
            raise XfpcaError(
                "Matching times needs a cube with dates, but its time is "
                f"{'missing' if self._time is None else 'in plain numbers'}. Give it dates, or use "
                "one step as a climatology, without tolerance=: colocate(cube.isel(time=0))."
            )
        steps = Axis("time", "time").to_numbers(self._time).ravel()
        if np.unique(steps[np.isfinite(steps)]).size < steps.size:
            raise XfpcaError(
                f"Each step of a cube needs its own date, but '{self._time.name}' has repeated "
                f"or missing ones. Try cube.drop_duplicates({self._time.name!r})."
            )
        return steps

    def _bounds(self) -> Array | None:
        """The (step, 2) ends of the periods, if the steps are means that state them."""
        assert self._time is not None
        name = {**self._time.encoding, **self._time.attrs}.get("bounds")
        if name not in self.ds.variables or self.ds[name].size != 2 * self._time.size:
            return None
        ends = self.ds.variables[name].transpose(*self._time.dims, ...)
        attrs = dates.attrs_of(self._time.variable) | dates.attrs_of(ends)  # as CF inherits them
        bounds = dates.to_days(ends.values, attrs).reshape(-1, 2)
        return bounds if (np.abs(np.diff(bounds)) > 0).all() else None

    def extent(self) -> str:
        """The ranges of the axes, for a message."""
        axes = [self._longitude, self._latitude, *([] if self._time is None else [self._time])]
        return ", ".join(f"{a.name} {a.values.min()} to {a.values.max()}" for a in axes)

    def over(self, name: str, *others: Hashable) -> xr.Variable:
        """A variable over exactly the grid's dimensions and these, without any of length one."""
        variable, dims = self.ds.variables[name], (*self.dims, *others)
        spare = [dim for dim, size in variable.sizes.items() if dim not in dims and size == 1]
        variable = variable.isel(dict.fromkeys(spare, 0))
        if set(variable.dims) != set(dims):
            extra = next((dim for dim in variable.dims if dim not in dims), "member")
            raise XfpcaError(
                f"The variables of this cube must lie over {dims}, but '{name}' has "
                f"{variable.dims}. Select or average along any other dimension, as in "
                f"cube.isel({extra}=0)."
            )
        return variable

    def read(self, variable: xr.Variable, columns: NDArray[np.intp]) -> Any:
        """A variable's (column, level) data as stored; a Dask array if the cube holds one."""
        points = np.array(np.unravel_index(columns, self._shape))
        if variable.chunks is not None:
            return self._pick(variable, points)
        # Asked for scattered points, a file yields every combination of their times, latitudes
        # and longitudes, which for a year of dives is most of it. Small boxes avoid that.
        tiles = points.copy()
        tiles[-2:] //= _TILE
        keys = np.ravel_multi_index(tuple(tiles), self._shape)
        order = np.argsort(keys)
        data = np.empty((keys.size, variable.size // math.prod(self._shape)), variable.dtype)
        for group in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            low, high = points[:, group].min(axis=1), points[:, group].max(axis=1) + 1
            box = variable.isel(dict(zip(self.dims, map(slice, low, high), strict=True)))
            data[group] = self._pick(box.compute(), points[:, group] - low[:, None])
        return data

    def _pick(self, variable: xr.Variable, points: NDArray[np.intp]) -> Any:
        indexers = {d: xr.Variable(COLUMN, p) for d, p in zip(self.dims, points, strict=True)}
        picked = strip(variable)[0].isel(indexers).transpose(COLUMN, ...).data
        return picked if picked.ndim == 2 else picked[:, None]


def _horizontal_axes(
    ds: xr.Dataset, names: Mapping[str, str] | None
) -> tuple[xr.DataArray, xr.DataArray]:
    """The latitude and longitude of a rectilinear grid."""
    if not all(ds.sizes.values()):
        raise XfpcaError(
            f"The cube is empty: its sizes are {dict(ds.sizes)}. A slice gives nothing if its "
            "ends are not in the order, or in the longitude convention, of the coordinate."
        )
    axes = []
    for role in ("latitude", "longitude"):
        name = find_role(ds, role, names)
        if name is None:
            raise XfpcaError(
                f"A cube needs a {role}, but none was found among {listing(ds.variables)}. "
                f"Name it: colocate(cube, cube_names={{{role!r}: ...}})."
            )
        if ds[name].ndim != 1 or not np.isfinite(ds[name].values).all():
            raise XfpcaError(
                f"A cube's {role} is a one-dimensional coordinate without gaps, but '{name}', over "
                f"{ds[name].dims}, is not. Regrid a curvilinear model first (xESMF does it), and "
                "mind that the dives come first: dives.fpca.colocate(cube)."
            )
        axes.append(ds[name])
    if axes[0].dims == axes[1].dims:
        raise XfpcaError(
            "A cube has a dimension each for longitude and latitude, but here both run along "
            f"{axes[0].dims}. The dives come first: dives.fpca.colocate(cube)."
        )
    return axes[0], axes[1]
