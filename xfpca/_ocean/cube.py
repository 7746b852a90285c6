"""The profiles of a gridded product: its variables and its levels."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError, warn
from xfpca._grids import stencils
from xfpca._grids.grid import COLUMN, Product, labels_of
from xfpca._profiles import ProfileSet, Variable, extract, quantities, units
from xfpca._profiles.block import depth_from_pressure
from xfpca._profiles.cleaning import clean_levels, clean_values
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
        ds = xr.Dataset(coords={_LEVEL: self.levels})
        for variable, attrs, data in zip(self.variables, self.attrs, columns, strict=True):
            ds[variable.name] = (COLUMN, _LEVEL), data, attrs
            if variable.role == "salinity":
                ds[variable.name] = _on_its_scale(variable.name, plain(ds, variable.name)[0])
            ds[variable.name].attrs["units"] = variable.units
        names = {v.role: v.name for v in self.variables if v.role is not None} | {"depth": _LEVEL}
        profiles = extract(ds, variables=[v.name for v in self.variables], names=names)
        (pairs,) = [block.measurements() for block in profiles.blocks()]
        known = np.isfinite(pairs[0][0])
        return pairs[0][0][known], [values[:, known] for _, values in pairs]


def _on_its_scale(name: str, salinity: xr.Variable) -> xr.Variable:
    """Bring a salinity to numbers near 35. Its values outrank its label, which is often stale."""
    stated = quantities.is_mass_fraction(salinity)
    found = quantities.look_like_fractions(salinity.values)
    fraction = stated if found is None else found
    if fraction != stated:
        warn(
            f"The cube's '{name}' is labelled {salinity.attrs.get('units')!r}, but its values are "
            f"{'' if fraction else 'not '}those of a mass fraction, near 0.035, and are read so."
        )
    scale = (1000 if fraction else 1) * quantities.practical_per_reference(name, salinity)
    values = clean_values(salinity.values, (-np.inf, np.inf), water=True)[0]
    # Fill values stay as they are, to be reported like any others.
    return xr.Variable(salinity.dims, np.where(np.isnan(values), salinity.values, values * scale))


def _kind_of_salinity(salinity: Variable, grid: Product, conservative: bool) -> Variable:
    """Tell practical from Absolute Salinity, in the units that `_on_its_scale` gives.

    Models label practical salinity as g/kg too. Only those that follow TEOS-10 hold Absolute
    Salinity, and they hold Conservative Temperature beside it.
    """
    stored = grid.ds.variables[salinity.name]
    kind = quantities.stated_kind(salinity.name, stored, {"salinity": salinity.name})
    if quantities.practical_per_reference(salinity.name, stored) != 1:
        kind = "practical_salinity"
    elif kind == "salinity":
        in_grams = salinity.kind == "absolute_salinity"
        kind = "absolute_salinity" if in_grams and conservative else "practical_salinity"
        if in_grams or conservative:
            grid.assumed.append(f"'{salinity.name}' is read as {kind.replace('_', ' ')}.")
            warn(
                f"The cube's {grid.assumed[-1]} It does not state its kind, and the two differ by "
                "0.16. To choose, set its standard_name to sea_water_practical_salinity or "
                "sea_water_absolute_salinity."
            )
    if units.conversion(salinity.units, "1") is None:
        return salinity  # It is refused, with advice, when it is converted.
    return replace(salinity, kind=kind, units="g/kg" if kind == "absolute_salinity" else "1")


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
        given = profiles.schema.variables
        conservative = any(variable.kind == "conservative_temperature" for variable in given)
        variables = tuple(
            _kind_of_salinity(v, grid, conservative) if v.role == "salinity" else v for v in given
        )
        attrs = tuple(map(labels_of, self.data))
        self.decoder = Decoder(variables, attrs, levels[wanted], on_pressure)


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
