"""A grid of heights or depths, such as GEBCO, read only around the positions asked for."""

import functools
import os
import pickle
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from xfpca._core.arrays import Floats
from xfpca._errors import MissingFileError, XfpcaError, warn
from xfpca._grids import stencils
from xfpca._grids.grid import labels_of, only_over, read_columns
from xfpca._grids.horizontal import Horizontal, find_horizontal
from xfpca._guards import NETCDF
from xfpca._model.storing import files
from xfpca._profiles import Block, roles, units
from xfpca._profiles.cleaning import find_fills, is_sentinel
from xfpca._profiles.extraction import plain

#: No trench or mountain reaches this many metres, so anything beyond is a fill value.
_EXTREME = 11_500.0
#: From the first of these heights, a customary fill value such as -999 is one if it stands out from
#: its neighbours. From the second it always is.
_SUSPECT_FILL, _CERTAIN_FILL = 999.0, 9999.0
#: Grid points a side that are looked at, when a grid has to be judged as a whole.
_SAMPLE = 128
#: Metres. The land by a coast is seldom this high on average, and the sea is usually deeper.
_HIGHLAND = 2000.0

_UP = re.compile("elevation|altitude|height")
_USUALLY_UP = re.compile("^(z|rose)$|top[og]|relief|bed")
#: Searched for in a field's name and standard name, from the surest sign of a floor to the least.
_FLOORS = (
    "sea_floor_depth|bedrock_altitude",
    "bed|bathy|floor",
    r"elevation|altitude|height|^(z|h|rose) |topo|relief|depth",
    "",
)
_NO_FLOOR = re.compile(r"(\b|_)ice(\b|_|base)|surf|thick|draft|geoid|err|mask")


@dataclass(frozen=True, eq=False)
class Relief:
    """A grid of the sea floor, of which only the surroundings of positions are read."""

    values: xr.Variable  # as stored
    horizontal: Horizontal
    sign: int  # +1 for depths, -1 for heights, as the labels say
    name: str
    #: Whether the positions are those of measurements, and so ought to be at sea.
    at_sea: bool = False
    #: How many places are asked about in all. A part of them may well lie wholly on land.
    n_places: int | None = None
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
        return tokenize(content, self.horizontal, self.sign, self.name, self.at_sea)

    def depth(self, block: Block) -> Floats:
        """(profile,) metres down: 0 on land, and NaN where unknown."""
        places = block.places()
        return self.depth_at(places.longitude, places.latitude)

    def depth_at(self, longitude: Floats, latitude: Floats) -> Floats:
        """The same at any (n,) positions, with a warning if the floor cannot be right for them."""
        depth = -self.height(longitude, latitude)
        known, located = depth[np.isfinite(depth)], np.isfinite(longitude + latitude).sum()
        if located and not known.size:
            warn(
                f"The sea floor '{self.name}' has no value at any of {located} positions, so it "
                f"masks nothing there. It spans {self.horizontal.extent()}."
            )
        elif known.size and np.median(known) < _EXTREME / 1000:
            self._warn_if_implausible(known, depth.size)
        return np.maximum(depth, 0.0)

    def _warn_if_implausible(self, depth: Floats, size: int) -> None:
        """Most of these places have next to no water. Tell a wrong grid from a map of a coast."""
        way, other = ("down", "up") if self.sign > 0 else ("up", "down")
        on_land, sample = np.count_nonzero(depth <= 0), self._sample * self.sign
        if not sample.any() or (np.abs(sample).max() < _EXTREME / 1000 and not self._has_units):
            warn(
                f"The sea floor '{self.name}' is nowhere deeper than {sample.max(initial=0):z.3g} "
                "m, so it blanks nearly everything. If it is in kilometres, set its attribute "
                "units='km'. If it is the surface of the sea and the ice, give the bed instead."
            )
        elif 2 * on_land > depth.size and (
            self.at_sea
            or (on_land == depth.size and size == self.n_places)
            or (np.median(sample) < -_HIGHLAND)
        ):
            warn(
                f"The sea floor '{self.name}', read as positive {way}, puts {on_land} of {size} "
                "profiles on land. It is too coarse for this coast, or has the other sign: if so, "
                f"set its attribute positive={other!r}."
            )

    @property
    def _has_units(self) -> bool:
        return units.spell(labels_of(self.values).get("units")) is not None

    @functools.cached_property
    def _sample(self) -> Floats:
        """It may take a pass through a whole file, so it is read only when something is amiss."""
        return _sample_of(self.values)

    def height(self, longitude: Floats, latitude: Floats) -> Floats:
        """Metres above sea level, by bilinear interpolation; NaN off the grid and in its gaps."""
        height = -self.sign * self._interpolated(longitude, latitude)
        all_land = (height > 0).any() and not (height < 0).any()
        if not all_land or (self._sample * self.sign > 0).any():
            return height
        way, other = ("down", "up") if self.sign > 0 else ("up", "down")
        warn(
            f"The sea floor '{self.name}' is labelled as positive {way}, but with that sign all of "
            f"it is land, so it is read as positive {other}. Set its attribute positive={other!r}."
        )
        return -height

    def _interpolated(self, longitude: Floats, latitude: Floats) -> Floats:
        # A point stands for its cell, so the grid reaches half a step beyond its ends.
        along = self.horizontal.locate(longitude, latitude, nearest=False, margin=0.5)
        dims = self.horizontal.dims
        points, weights = stencils.combine(along, [self.values.sizes[dim] for dim in dims])
        inside = np.isfinite(weights[:, 0])
        found = np.full(inside.shape, np.nan)
        if not inside.any():
            return found
        stored = read_columns(self.values, dims, points[inside].ravel()).reshape(-1, 4)
        corners = xr.Variable(("point", "corner"), stored, labels_of(self.values))
        metres = in_metres(corners.compute(scheduler="synchronous"))
        metres[find_fills(metres, _SUSPECT_FILL)] = np.nan
        # Model grids leave land empty. A position has a value if the nearest point has one.
        nearest = np.take_along_axis(metres, weights[inside].argmax(1)[:, None], 1)
        metres = np.where(np.isnan(metres), nearest, metres)
        found[inside] = np.where(
            np.isnan(nearest[:, 0]), np.nan, np.vecdot(metres, weights[inside])
        )
        return found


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
    fills = is_sentinel(metres) & (np.abs(metres) >= _CERTAIN_FILL)
    return np.where((np.abs(metres) <= _EXTREME) & ~fills, metres, np.nan)


def relief_of(
    value: xr.Dataset | xr.DataArray | str | os.PathLike[str],
    *,
    at_sea: bool = False,
    n_places: int | None = None,
) -> Relief:
    """A grid of heights or depths, from its labels alone if they give its sign.

    ``relief_of(grid).depth_at(longitude, latitude)`` is the depth of the floor at any positions.
    """
    stamp = None
    if isinstance(value, str | os.PathLike):
        value, stamp = _open(files.local(value))
    if not isinstance(value, xr.Dataset | xr.DataArray):
        raise XfpcaError(
            f"A relief is a Dataset, a DataArray or the path of a grid, but got "
            f"{type(value).__name__}. Try xfpca.datasets.load('relief')."
        )
    ds = value
    if isinstance(ds, xr.DataArray):
        ds = (
            ds.reset_coords(drop=True)
            .to_dataset(name=ds.name or "sea_floor")
            .assign_coords(ds.coords)
        )
    advice = (
        "If these are variables beside the sea floor in a Dataset, pass the Dataset, or keep them "
        "with it, as in sea_floor=grid[['bed', 'mapping']]."
    )
    horizontal = find_horizontal(ds, None, advice)
    name = _choose(ds, horizontal)
    variable = only_over(ds.variables[name], name, horizontal.dims)
    if min(variable.shape) < 2:
        raise XfpcaError(
            "A grid of the sea floor has two or more points each way, but its sizes are "
            f"{dict(variable.sizes)}. The whole grid will do: it is read only near the profiles."
        )
    if variable.chunks is None:
        in_metres(variable[:1, :1])  # Wrong units are refused now, and not in a task.
    sign = declared_sign(ds[name]) or _sign_of_values(variable, name)
    return Relief(variable, horizontal, sign, name, at_sea, n_places, stamp)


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
        with NETCDF, xr.open_dataset(path, cache=False, decode_times=False, **options) as grid:
            return grid, (str(path), path.stat().st_size, path.stat().st_mtime_ns)
    except files.UNREADABLE as error:
        raise XfpcaError(
            f"The sea floor {path} is not a readable NetCDF file or Zarr store ({error}). Open a "
            "grid in another format with xarray, and pass the DataArray."
        ) from error


def _choose(ds: xr.Dataset, horizontal: Horizontal) -> str:
    """The field that is the bed of the sea, and not the ice on it, a mask or a position."""
    companions = roles.companions(ds)
    labels = {
        str(name): f"{name} {variable.attrs.get('standard_name', '')}".lower()
        for name, variable in ds.data_vars.variables.items()
        if set(horizontal.dims) <= set(variable.dims)
        if all(roles.confidence(r, str(name), variable) is None for r in ("longitude", "latitude"))
    }
    fields = [name for name in labels if name not in companions] or [*labels]
    floors = [name for name in fields if not _NO_FLOOR.search(name.lower())]
    for pattern in _FLOORS:
        likely = [name for name in floors if re.search(pattern, labels[name])]
        if len(likely) == 1:
            return likely[0]
        if likely:
            break
    if len(fields) == 1:
        warn(
            f"'{fields[0]}' is taken as the sea floor, but is not named like one. Under ice, give "
            "the height of the bed, and not that of the surface."
        )
        return fields[0]
    others = [name for name in fields if name not in (likely or fields)[:1]]
    raise XfpcaError(
        f"The sea floor must be one variable over {horizontal.dims}, but the grid has "
        f"{roles.listing(fields)}. Drop the others, as in sea_floor=grid.drop_vars({others})."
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


def _sample_of(variable: xr.Variable) -> Floats:
    """Metres at points spread over the whole grid, without any that may be fill values."""
    steps = tuple(slice(None, None, -(-size // _SAMPLE)) for size in variable.shape)
    sample = in_metres(variable[steps].compute(scheduler="synchronous"))
    return sample[np.isfinite(sample) & ~is_sentinel(sample)]


def _sign_of_values(variable: xr.Variable, name: str) -> int:
    """A grid of one sign is all sea. With both, only a name can tell which is the land."""
    sample = _sample_of(variable)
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
