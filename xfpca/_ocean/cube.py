"""A gridded product: its axes, and the reading of only those columns that are needed."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpca._errors import XfpcaError
from xfpca._ocean import stencils
from xfpca._profiles import (
    Axis,
    Places,
    ProfileSet,
    Variable,
    dates,
    extract,
    find_role,
    unstack_variables,
)
from xfpca._profiles.roles import listing
from xfpca._profiles.units import strip
from xfpca._seawater.teos import Array

_TILE = 64  # grid points a side: the most that is read from a file for one time step at once
_COLUMN, _LEVEL = "cube column", "cube level"  # names that no file will have


@dataclass(frozen=True)
class Decoder:
    """Turns columns as stored into clean numbers. It is small, so it can travel with a task."""

    variables: tuple[Variable, ...]
    attrs: tuple[Mapping[Any, Any], ...]
    levels: Array  # metres down, in the order stored

    def __call__(self, columns: Sequence[np.ndarray]) -> tuple[Array, list[Array]]:
        """Increasing depths, and each variable's (column, depth) values in its own units."""
        ds = xr.Dataset(
            {
                variable.name: ((_COLUMN, _LEVEL), data, {**attrs, "units": variable.units})
                for variable, attrs, data in zip(self.variables, self.attrs, columns, strict=True)
            },
            {_LEVEL: self.levels},
        )
        names = {v.role: v.name for v in self.variables if v.role is not None} | {"depth": _LEVEL}
        profiles = extract(ds, variables=[v.name for v in self.variables], names=names)
        (pairs,) = [block.measurements() for block in profiles.blocks()]
        known = np.isfinite(pairs[0][0])
        return pairs[0][0][known], [values[:, known] for _, values in pairs]


class Cube:
    """Finds its way in a cube from the coordinates alone.

    It takes the temperature, the salinity and those of `others` that it has, on the levels that
    surround `depth`, or on all.
    """

    def __init__(
        self,
        cube: xr.Dataset | xr.DataArray,
        *,
        others: Sequence[str],
        depth: Array | None,
        names: Mapping[str, str] | None,
    ) -> None:
        ds = unstack_variables(cube)
        self._latitude, self._longitude = _horizontal_axes(ds, names)
        coordinates = [str(name) for name in ds.variables if ds.variables[name].ndim < 2]
        time = find_role(ds, "time", names, among=coordinates)
        self._time = None if time is None else ds[time]
        axes = [self._latitude, self._longitude]
        if self._time is not None and self._time.size > 1:
            axes.insert(0, self._time)
        self._dims = [axis.dims[0] for axis in axes]
        self._shape = tuple(axis.size for axis in axes)

        # With no columns left, `extract` can study the labels without reading any data.
        header = ds.isel(dict.fromkeys(self._dims, slice(0, 0)))
        header = header.assign_coords(
            {k: v.variable.compute() for k, v in header.coords.items() if v.chunks and v.size}
        )
        chosen = [v.name for v in extract(header, names=names).schema.variables if v.role]
        chosen += [name for name in others if name in ds.data_vars and name not in chosen]
        profiles = extract(header, variables=chosen or None, names=names)
        level_dim, levels = _levels(header, profiles)
        wanted = slice(None)
        if depth is not None:
            needed = stencils.along_line(levels, depth, nearest=False).points
            wanted = slice(needed.min(), needed.max() + 1)

        self.depth = np.unique(levels) if depth is None else depth
        self._data = [
            _over(ds, name, (*self._dims, level_dim)).isel({level_dim: wanted})
            for name in profiles.names
        ]
        self.lazy = any(variable.chunks is not None for variable in self._data)
        self.decoder = Decoder(
            profiles.schema.variables, tuple(v.attrs for v in self._data), levels[wanted]
        )

    def locate(self, places: Places, tolerance: float | None, nearest: bool) -> stencils.Stencil:
        """The columns around each place, as flat indices, and their weights."""
        latitude, longitude = (a.values.astype(float) for a in (self._latitude, self._longitude))
        space = [
            stencils.along_line(latitude, places.latitude, nearest=nearest),
            stencils.around_globe(longitude, places.longitude, nearest=nearest),
        ]
        if len(self._dims) == 2 and tolerance is None:
            return stencils.combine(space, self._shape)
        time = stencils.through_time(self._steps(), places.time, tolerance, nearest=nearest)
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

    def extent(self) -> str:
        """The ranges of the axes, for a message."""
        axes = [self._longitude, self._latitude, *([] if self._time is None else [self._time])]
        return ", ".join(f"{a.name} {a.values.min()} to {a.values.max()}" for a in axes)

    def read(self, columns: NDArray[np.intp]) -> list[Any]:
        """Each variable's (column, level) data as stored; a Dask array if the cube holds one."""
        points = np.array(np.unravel_index(columns, self._shape))
        return [self._read(variable, points) for variable in self._data]

    def _read(self, variable: xr.Variable, points: NDArray[np.intp]) -> Any:
        if variable.chunks is not None:
            return self._pick(variable, points)
        # Asked for scattered points, a file yields every combination of their times, latitudes
        # and longitudes, which for a year of dives is most of it. Small boxes avoid that.
        tiles = points.copy()
        tiles[-2:] //= _TILE
        keys = np.ravel_multi_index(tuple(tiles), self._shape)
        order = np.argsort(keys)
        data = np.empty((keys.size, self.decoder.levels.size), variable.dtype)
        for group in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            low, high = points[:, group].min(axis=1), points[:, group].max(axis=1) + 1
            box = variable.isel(dict(zip(self._dims, map(slice, low, high), strict=True)))
            data[group] = self._pick(box.compute(), points[:, group] - low[:, None])
        return data

    def _pick(self, variable: xr.Variable, points: NDArray[np.intp]) -> Any:
        indexers = {d: xr.Variable(_COLUMN, p) for d, p in zip(self._dims, points, strict=True)}
        return strip(variable)[0].isel(indexers).transpose(_COLUMN, ...).data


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


def _levels(header: xr.Dataset, profiles: ProfileSet) -> tuple[Hashable, Array]:
    """The vertical dimension, and its depths in metres down, in the order stored."""
    sources = {pair[0].name: pair[0] for pair in profiles.recipe.variables if pair}
    (name, source), *more = sources.items()
    if not more and source.form == "depth" and header[name].ndim == 1:
        (block,) = profiles.blocks()
        levels = block.levels(source, slice(None))[0]
        if np.isfinite(levels).all():
            return header[name].dims[0], levels
    raise XfpcaError(
        "The variables of a cube must share one list of depths, none missing, but its levels are "
        f"{listing(sources)}, a {source.form} over {header[name].dims}. Interpolate it to fixed "
        "depths first; gsw.z_from_p turns pressures into heights."
    )


def _over(ds: xr.Dataset, name: str, dims: tuple[Hashable, ...]) -> xr.Variable:
    """A variable over exactly these dimensions, once others of length one are dropped."""
    variable = ds.variables[name]
    variable = variable.isel({d: 0 for d, n in variable.sizes.items() if d not in dims and n == 1})
    if set(variable.dims) != set(dims):
        extra = next((dim for dim in variable.dims if dim not in dims), "member")
        raise XfpcaError(
            f"The variables of this cube must lie over {dims}, but '{name}' has {variable.dims}. "
            f"Select or average along any other dimension, as in cube.isel({extra}=0)."
        )
    return variable
