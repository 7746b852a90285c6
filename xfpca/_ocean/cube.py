"""The profiles of a gridded product: its variables and its levels."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._ocean import stencils
from xfpca._ocean.grid import COLUMN, Product
from xfpca._profiles import ProfileSet, Variable, extract
from xfpca._profiles.block import depth_from_pressure
from xfpca._profiles.cleaning import clean_levels
from xfpca._profiles.extraction import plain
from xfpca._profiles.roles import listing
from xfpca._seawater.teos import Array

_LEVEL = "cube level"  # a name that no file will have
# Gravity changes by this share from equator to pole, and so does the depth of a pressure level.
_GRAVITY_RANGE = 0.0054


@dataclass(frozen=True)
class Decoder:
    """Turns columns as stored into clean numbers. It is small, so it can travel with a task."""

    variables: tuple[Variable, ...]
    attrs: tuple[Mapping[Any, Any], ...]
    levels: Array  # metres down or dbar, in the order stored
    on_pressure: bool

    def interpolate(self, levels: Array, field: Array, depth: Array, latitude: Array) -> Array:
        """From (profile, level) values at increasing `levels` to (profile, depth)."""
        if not self.on_pressure:
            return stencils.along_line(levels, depth, nearest=False).apply(field.T).T
        import gsw

        pressure = gsw.p_from_z(-depth, np.nan_to_num(latitude)[:, None])
        clipped = np.clip(pressure, levels[0], levels[-1])
        pressure = np.where(
            np.abs(clipped - pressure) <= _GRAVITY_RANGE * pressure, clipped, pressure
        )
        points, weight = stencils.along_line(levels, pressure.ravel(), nearest=False)
        rows = np.repeat(np.arange(len(field)), depth.size)[:, None]
        return (field[rows, points] * weight).sum(axis=1).reshape(pressure.shape)

    def __call__(self, columns: Sequence[np.ndarray]) -> tuple[Array, list[Array]]:
        """Increasing levels, and each variable's (column, level) values in its own units."""
        ds = xr.Dataset(
            {
                variable.name: ((COLUMN, _LEVEL), data, {**attrs, "units": variable.units})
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
    """The temperature, the salinity and those of `others` that a product has.

    It takes them on the levels that surround `depth`, or on all.
    """

    def __init__(
        self,
        grid: Product,
        *,
        others: Sequence[str],
        depth: Array | None,
        names: Mapping[str, str] | None,
    ) -> None:
        ds = grid.ds
        # With no columns left, `extract` can study the labels without reading any data.
        header = ds.isel(dict.fromkeys(grid.dims, slice(0, 0)))
        header = header.assign_coords(
            {k: v.variable.compute() for k, v in header.coords.items() if v.chunks and v.size}
        )
        chosen = [v.name for v in extract(header, names=names).schema.variables if v.role]
        chosen += [name for name in others if name in ds.data_vars and name not in chosen]
        profiles = extract(header, variables=chosen or None, names=names)
        level_dim, levels, on_pressure = _levels(header, profiles)
        depths = (
            depth_from_pressure(levels, np.array(grid.middle_latitude)) if on_pressure else levels
        )
        wanted = slice(None)
        if depth is not None:
            slack = 1 + on_pressure * _GRAVITY_RANGE * np.array([[-1], [1]])
            needed = stencils.along_line(depths, (depth * slack).ravel(), nearest=False).points
            wanted = slice(needed.min(), needed.max() + 1)

        self.depth = np.unique(depths) if depth is None else depth
        self.data = [
            grid.over(name, level_dim).isel({level_dim: wanted}) for name in profiles.names
        ]
        attrs = tuple(variable.attrs for variable in self.data)
        self.decoder = Decoder(profiles.schema.variables, attrs, levels[wanted], on_pressure)


def _levels(header: xr.Dataset, profiles: ProfileSet) -> tuple[Hashable, Array, bool]:
    """The vertical dimension, its levels in the order stored, and whether they are pressures."""
    sources = {pair[0].name: pair[0] for pair in profiles.decoding.variables if pair}
    (name, source), *more = sources.items()
    if not more and header[name].ndim == 1:
        stored = plain(header, name)[0].values[None]
        levels = clean_levels(stored, source.scale, source.offset, vertical=True)[0][0]
        if np.isfinite(levels).all():
            return header[name].dims[0], levels, source.form == "pressure"
    raise XfpcaError(
        "The variables of a cube must share one list of depths or pressures, none missing, but its "
        f"levels are {listing(sources)}, a {source.form} over {header[name].dims}. Interpolate it "
        "to fixed depths first."
    )
