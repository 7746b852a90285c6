"""A grid of heights or depths, such as GEBCO, read only around the positions asked for."""

import os
import pickle
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from xfpca._core.arrays import Floats, Integers
from xfpca._errors import MissingFileError, XfpcaError, warn
from xfpca._model.storing import files
from xfpca._profiles import Block, find_role, roles, units
from xfpca._profiles.extraction import plain

#: No trench or mountain reaches this many metres, so anything beyond is a fill value.
_EXTREME = 11_500.0
#: Grid points a side of the largest box that is read from a file at once: 2 MB at most.
_TILE = 512
#: Grid points a side that are looked at for the sign, if no label gives it.
_SAMPLE = 128
#: Spacing this many times the next widest is the part of the globe that a regional grid lacks.
_HOLE = 1.5

_UP = re.compile("elevation|altitude|height")
_USUALLY_UP = re.compile("^(z|rose)$|topo|relief")
_FLOOR = re.compile("elevation|altitude|height|^(z|h|rose)$|topo|relief|depth|bathy")


@dataclass(frozen=True, eq=False)
class Relief:
    """A grid over latitude and longitude, of which only the surroundings of positions are read."""

    values: xr.Variable  # (latitude, longitude), as stored
    latitude: Floats
    longitude: Floats
    sign: int  # +1 for depths, -1 for heights
    name: str
    #: Whether the positions are those of measurements, and so ought to be at sea.
    at_sea: bool = False
    #: A file's path, size and date: what tells it from others, each time that it is opened.
    stamp: tuple[str, int, int] | None = None

    def __dask_tokenize__(self) -> object:
        from dask.base import tokenize

        content: object = self.stamp or self.values
        if self.stamp is None and self.values.chunks is None:
            # A Variable's own token would load its file. Pickled, it is only the file's name.
            buffers: list[pickle.PickleBuffer] = []
            pickled = pickle.dumps(self.values, 5, buffer_callback=buffers.append)
            content = pickled, [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers]
        return tokenize(content, self.latitude, self.longitude, self.sign, self.name, self.at_sea)

    def depth(self, block: Block) -> Floats:
        """(profile,) metres down: 0 on land, and NaN where unknown."""
        places = block.places()
        depth = -self.height(places.longitude, places.latitude)
        located = np.isfinite(places.longitude + places.latitude)
        if located.any() and np.isnan(depth).all():
            warn(
                f"The sea floor '{self.name}' has no value at any of {located.sum()} positions, so "
                f"it masks nothing there. It spans longitudes {self.longitude[0]:g} to "
                f"{self.longitude[-1]:g} and latitudes {self.latitude[0]:g} to "
                f"{self.latitude[-1]:g}."
            )
        elif self.at_sea and (depth < 0).sum() > np.isfinite(depth).sum() / 2:
            way, other = ("down", "up") if self.sign > 0 else ("up", "down")
            warn(
                f"The sea floor '{self.name}', read as positive {way}, puts {(depth < 0).sum()} of "
                f"{block.size} profiles on land. It is too coarse for this coast, or has the other "
                f"sign: if so, set its attribute positive={other!r}."
            )
        return np.maximum(depth, 0.0)

    def height(self, longitude: Floats, latitude: Floats) -> Floats:
        """Metres above sea level, by bilinear interpolation; NaN off the grid and in its gaps."""
        rows, north = _bracket(self.latitude, latitude)
        columns, east = _bracket_longitude(self.longitude, longitude)
        inside = np.isfinite(north + east)
        heights = np.full(inside.shape, np.nan)
        if not inside.any():
            return heights
        shares = [np.stack([1 - share[inside], share[inside]], 1) for share in (north, east)]
        weights = (shares[0][:, :, None] * shares[1][:, None, :]).reshape(-1, 4)
        corners = self._read(np.repeat(rows[inside], 2, 1), np.tile(columns[inside], 2))
        # Model grids leave land empty. A position has a value if the nearest point has one.
        nearest = np.take_along_axis(corners, weights.argmax(1)[:, None], 1)
        corners = np.where(np.isnan(corners), nearest, corners)
        heights[inside] = np.where(np.isnan(nearest[:, 0]), np.nan, (corners * weights).sum(1))
        return -self.sign * heights

    def _read(self, rows: Integers, columns: Integers) -> Floats:
        shape, dims = rows.shape, [str(dim) for dim in self.values.dims]
        points = np.stack([rows.ravel(), columns.ravel()])
        if self.values.chunks is not None:
            return in_metres(pick(self.values, dict(zip(dims, points, strict=True)))).reshape(shape)
        # Asked for scattered points, a file yields every combination of their rows and columns.
        tiles = np.ravel_multi_index(tuple(points // _TILE), self.values.shape)
        order, found = np.argsort(tiles), np.empty(tiles.size)
        for group in np.split(order, np.flatnonzero(np.diff(tiles[order])) + 1):
            low, high = points[:, group].min(1), points[:, group].max(1) + 1
            box = self.values[tuple(map(slice, low, high))].compute()
            within = points[:, group] - low[:, None]
            found[group] = in_metres(pick(box, dict(zip(dims, within, strict=True))))
        return found.reshape(shape)


def pick(variable: xr.Variable, index: dict[str, Integers]) -> xr.Variable:
    """Scattered entries. This may run inside a Dask task, which must not wait for others."""
    indexers = {dim: xr.Variable("point ", at) for dim, at in index.items() if dim in variable.dims}
    return variable.isel(indexers).compute(scheduler="synchronous")


def in_metres(variable: xr.Variable) -> Floats:
    """Unpacked, converted, and without fill values."""
    bare, _ = plain(xr.Dataset({"floor": variable}), "floor")
    given = units.spell(bare.attrs.get("units"))
    if not roles.is_numeric(bare) or units.conversion(given, "m") is None:
        found = f"is in {given}" if roles.is_numeric(bare) else f"holds {bare.dtype}"
        raise XfpcaError(
            f"sea_floor must be in metres, or in units that convert to them, but it {found}. Give "
            "a grid such as GEBCO, a depth for each profile, or one depth: sea_floor=450."
        )
    metres = units.to_numbers(bare, "m")
    return np.where(np.abs(metres) <= _EXTREME, metres, np.nan)


def _bracket(axis: Floats, positions: Floats) -> tuple[Integers, Floats]:
    """The two points around each position, and its share of the way between: NaN off the axis.

    A point stands for its cell, so the axis reaches half a step beyond its ends.
    """
    order = np.argsort(axis)
    ordered = axis[order]
    rank = np.interp(np.nan_to_num(positions), ordered, np.arange(axis.size))
    before = np.minimum(rank.astype(np.intp), axis.size - 2)
    low, high = 1.5 * ordered[[0, -1]] - 0.5 * ordered[[1, -2]]
    inside = (positions >= low) & (positions <= high)
    return order[np.stack([before, before + 1], 1)], np.where(inside, rank - before, np.nan)


def _bracket_longitude(axis: Floats, positions: Floats) -> tuple[Integers, Floats]:
    """The same around the globe, which is cut open at the grid's widest gap."""
    ring, source = np.unique(axis % 360, return_index=True)
    gaps = np.diff(ring, append=ring[0] + 360)
    first = (gaps.argmax() + 1) % ring.size
    line, source = np.r_[ring[first:], ring[:first] + 360], np.roll(source, -first)
    if ring.size < 2 or gaps.max() <= _HOLE * np.sort(gaps)[-2]:
        line, source = np.r_[line, line[0] + 360], np.r_[source, source[0]]
    west = (line[0] + line[-1]) / 2 - 180
    pairs, shares = _bracket(line, west + (positions - west) % 360)
    return source[pairs], shares


def relief_of(
    value: xr.Dataset | xr.DataArray | str | os.PathLike[str], *, at_sea: bool = False
) -> Relief:
    """A grid of heights or depths, from its labels alone if they give its sign."""
    stamp = None
    if isinstance(value, str | os.PathLike):
        value, stamp = _open(Path(value).expanduser())
    if not isinstance(value, xr.Dataset | xr.DataArray):
        raise XfpcaError(
            f"A relief is a Dataset, a DataArray or the path of a grid, but got "
            f"{type(value).__name__}. Try xfpca.datasets.load('relief')."
        )
    axes = grid_axes(value if isinstance(value, xr.Dataset) else value.coords.to_dataset())
    if axes is None:
        raise XfpcaError(
            "A grid of the sea floor has a dimension each for longitude and latitude, but this has "
            f"{tuple(value.dims)}. Rename its coordinates, or regrid a curvilinear or projected "
            "grid (xESMF does it)."
        )
    dims = [axis.dims[0] for axis in axes]
    array = _choose(value, set(dims)) if isinstance(value, xr.Dataset) else value
    array = array.squeeze([d for d, n in array.sizes.items() if n == 1 and d not in dims])
    latitude, longitude = (units.to_numbers(axis, "degrees") for axis in axes)
    if array.ndim != 2 or min(array.shape) < 2 or not np.isfinite(np.r_[latitude, longitude]).all():
        raise XfpcaError(
            "A grid of the sea floor has two or more latitudes and longitudes, none missing, and "
            f"no other dimension, but its sizes are {dict(array.sizes)}. A slice gives nothing if "
            "its ends are not in the coordinate's order or convention; the whole grid will do."
        )
    variable, name = array.variable.transpose(*dims), str(array.name or "sea_floor")
    if variable.chunks is None:
        in_metres(variable[:1, :1])  # Wrong units are refused now, and not in a task.
    sign = declared_sign(array) or _sign_of_values(variable, name)
    return Relief(variable, latitude, longitude, sign, name, at_sea, stamp)


def _open(path: Path) -> tuple[xr.Dataset, tuple[str, int, int]]:
    if not path.exists():
        raise MissingFileError(
            f"The sea floor '{path}' is neither a file nor a variable along the profiles. Give "
            "the path of a NetCDF or Zarr grid, such as GEBCO's."
        )
    path = path.resolve()
    options = files.engine_for(path)
    try:
        # xarray opens the file again when values are asked for.
        with xr.open_dataset(path, cache=False, decode_times=False, **options) as grid:
            return grid, (str(path), path.stat().st_size, path.stat().st_mtime_ns)
    except files.UNREADABLE as error:
        raise XfpcaError(
            f"The sea floor {path} is not a readable NetCDF file or Zarr store ({error}). Open a "
            "grid in another format with xarray, and pass the DataArray."
        ) from error


def grid_axes(ds: xr.Dataset) -> list[xr.DataArray] | None:
    """Latitude and longitude, if each has a dimension to itself."""
    lines = [str(name) for name, variable in ds.variables.items() if variable.ndim == 1]
    names = [find_role(ds, role, among=lines) for role in ("latitude", "longitude")]
    if None in names or ds[names[0]].dims == ds[names[1]].dims:
        return None
    return [ds[name] for name in names]


def _choose(ds: xr.Dataset, dims: set[object]) -> xr.DataArray:
    fields = [array for array in ds.data_vars.values() if dims <= set(array.dims)]
    for likely in (
        [a for a in fields if str(a.attrs.get("standard_name")).startswith("sea_floor_depth")],
        [a for a in fields if _FLOOR.search(str(a.name).lower())],
        [a for a in fields if a.name not in roles.companions(ds)],
    ):
        if len(likely) == 1:
            return likely[0]
    raise XfpcaError(
        "The sea floor must be one variable over longitude and latitude, but the grid has "
        f"{roles.listing(a.name for a in fields)}. Pass that one alone, as in grid['elevation']."
    )


def declared_sign(array: xr.DataArray) -> int | None:
    """+1 for depths and -1 for heights. The name "depth" settles nothing: many are negative."""
    positive = str(array.attrs.get("positive", "")).strip().lower()
    standard = str(array.attrs.get("standard_name", "")).lower()
    if positive in ("up", "down"):
        return 1 if positive == "down" else -1
    if "depth" in standard:
        return 1
    return -1 if _UP.search(f"{standard} {array.name}".lower()) else None


def _sign_of_values(variable: xr.Variable, name: str) -> int:
    """A grid of one sign is all sea. With both, only a name can tell which is the land."""
    steps = tuple(slice(None, None, -(-size // _SAMPLE)) for size in variable.shape)
    sample = in_metres(variable[steps].compute())
    above, below = (sample > 0).any(), (sample < 0).any()
    if not (above and below):
        return -1 if below else 1
    advice = (
        "Give it the attribute positive='up' if the sea is negative, as in GEBCO, or "
        "positive='down' if not: sea_floor=grid.assign_attrs(positive='up'), on the DataArray."
    )
    problem = f"The sea floor '{name}' has values of both signs, and no label says which is sea."
    if "depth" not in name.lower() and not _USUALLY_UP.search(name.lower()):
        raise XfpcaError(f"{problem} {advice}")
    way = "down" if "depth" in name.lower() else "up"
    warn(f"{problem} Going by its name, it is read as positive {way}. {advice}")
    return 1 if way == "down" else -1
