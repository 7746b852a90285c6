"""From any Dataset that the accessor takes to plain arrays in memory, ready to draw."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._model.fitting import prepared
from xfpca._plot import style
from xfpca._profiles import (
    Places,
    ProfileSet,
    Schema,
    dates,
    extract,
    roles,
    units,
    unstack_variables,
)
from xfpca._profiles.editing import _lined_up
from xfpca._profiles.extraction import plain

Variables = str | Sequence[str] | None
Names = Mapping[str, str] | None


@dataclass(frozen=True)
class Curves:
    """One variable's (profile, level) levels and values."""

    levels: np.ndarray
    values: np.ndarray

    def row(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The levels at which a profile has a value, and the values."""
        known = ~np.isnan(self.values[index])
        return self.levels[index][known], self.values[index][known]

    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and last level with a value in each profile; NaN if it has none."""
        first, last = (
            pick.reduce(self.levels, axis=1, initial=np.nan, where=~np.isnan(self.values))
            for pick in (np.fmin, np.fmax)
        )
        return first, last

    def at(self, levels: np.ndarray) -> np.ndarray:
        """Values at (L,) or (profile, L) levels: straight between measurements, NaN beyond."""
        levels = np.broadcast_to(levels, (len(self.values), levels.shape[-1]))
        found = np.full(levels.shape, np.nan, np.float32)
        for index, wanted in enumerate(levels):
            own, values = self.row(index)
            if own.size:
                found[index] = np.interp(wanted, own, values, left=np.nan, right=np.nan)
        return found


def span(curves: Iterable[Curves]) -> tuple[float, float]:
    """From the first to the last level at which there is anything to draw."""
    ends = np.concatenate([end for each in curves for end in each.ends()])
    if np.isnan(ends).all():
        raise XfpcaError(
            "A figure needs values, but every one in these profiles is missing. Select other "
            "profiles or variables."
        )
    return float(np.nanmin(ends)), float(np.nanmax(ends))


def evenly(size: int, most: int) -> np.ndarray:
    """At most `most` positions, spread over `size`."""
    count = min(size, most)
    return ((np.arange(count) + 0.5) * size / count).astype(int)


def _joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Rows of several blocks, each of which is as wide as its own longest profile."""
    if len(parts) == 1:
        return parts[0]
    width = max(part.shape[1] for part in parts)
    padded = [np.pad(p, ((0, 0), (0, width - p.shape[1])), constant_values=np.nan) for p in parts]
    return np.concatenate(padded)


def read(profiles: ProfileSet, rows: np.ndarray | None = None) -> tuple[list[Curves], Places]:
    """Each variable's curves, and their places, for all profiles or for `rows` in that order."""
    wanted, order = (None, slice(None)) if rows is None else np.unique(rows, return_inverse=True)
    pairs, places = [], []
    for block in profiles.blocks():
        own: Any = slice(None)
        if wanted is not None:
            own = wanted[(wanted >= block.start) & (wanted < block.start + block.size)]
            own = own - block.start
            if not own.size:
                continue
        pairs.append(block.measurements(own))
        at = block.places()
        places.append([each[own] for each in (at.longitude, at.latitude, at.time, at.platform)])
    curves = [
        Curves(
            _joined([np.broadcast_to(levels, values.shape) for levels, values in parts])[order],
            _joined([values for _, values in parts])[order],
        )
        for parts in zip(*pairs, strict=True)
    ]
    longitude, latitude, time, platform = (
        np.concatenate(parts)[order] for parts in zip(*places, strict=True)
    )
    return curves, Places(longitude, latitude, time, platform)


def as_dataset(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    return unstack_variables(prepared(data))


class Subject:
    """The profiles that a figure is of, and the way to whatever else belongs to them."""

    def __init__(
        self, data: xr.Dataset | xr.DataArray, variables: Variables, along: str | None, names: Names
    ) -> None:
        self.ds, self._along, self._names = as_dataset(data), along, dict(names or {})
        self.profiles = extract(self.ds, variables=variables, along=along, names=names)
        if not self.profiles.size:
            raise XfpcaError(
                f"A figure needs at least one profile, but the sizes are {dict(self.ds.sizes)}. "
                "Widen the selection."
            )
        self.variables = self.profiles.schema.variables
        self.frame = style.Frame(self.profiles.axis)
        self.sizes = dict(zip(self.profiles.dims, self.profiles.shape, strict=True))
        self.reconstructed = any(f"{name}_variance" in self.ds for name in self.profiles.names)

    def _extract(self, ds: xr.Dataset, **options: Any) -> ProfileSet:
        names = {role: name for role, name in self._names.items() if name in ds.variables}
        ordered = ds.transpose(*self.sizes, ..., missing_dims="ignore")
        return extract(ordered, along=self._along, names=names, **options)

    def beside(self, other: Any, what: str, rows: np.ndarray | None = None) -> list[Curves]:
        """Another version of the same profiles, in the units of these."""
        other = _lined_up(as_dataset(other), self.ds, self.sizes, f"data in {what}=")
        profiles = self._extract(other, like=Schema(self.profiles.axis, self.variables))
        if profiles.size != self.profiles.size:
            raise XfpcaError(
                f"{what}= must hold the same profiles, but it has {profiles.size} against "
                f"{self.profiles.size}. Select the same profiles in both."
            )
        return read(profiles, rows)[0]

    def companion(self, name: str, rows: np.ndarray) -> np.ndarray | None:
        """The values of a variable that goes with a result, such as its variance, if it is here."""
        if name not in self.ds:
            return None
        return read(self._extract(self.ds, variables=name), rows)[0][0].values

    def observed(self, rows: Any = slice(None)) -> tuple[np.ndarray, np.ndarray] | None:
        """The range that was measured, as working levels, if this is a result that records it."""
        if not {"observed_min", "observed_max"} <= set(self.ds.variables):
            return None
        first, last = (
            self.profiles.axis.to_numbers(flat(self.ds, name, self.sizes)[rows])
            for name in ("observed_min", "observed_max")
        )
        return first, last


def flat(ds: xr.Dataset, value: Any, sizes: Mapping[Any, int]) -> xr.DataArray:
    """A variable's name, or an array, as one plain value for each profile, in C order."""
    if isinstance(value, str):
        if value not in ds.variables and value not in ds.dims:
            known = [name for name, v in ds.variables.items() if set(v.dims) <= set(sizes)]
            raise XfpcaError(
                f"There is no {value!r} in the Dataset. Name one of {roles.listing(known)}, or "
                "pass a DataArray with a value for each profile."
            )
        value = ds[value]
    elif isinstance(value, xr.DataArray):
        shared: list[Hashable] = [dim for dim in value.dims if dim in sizes]
        value = _lined_up(value, ds, shared, "values")
    elif np.shape(value) == tuple(sizes.values()):
        value = xr.DataArray(value, dims=tuple(sizes))
    else:
        raise XfpcaError(
            f"One value for each profile is needed, of shape {tuple(sizes.values())}, but got "
            f"{type(value).__name__} of shape {np.shape(value)}. Pass a name or a DataArray."
        )
    others = [dim for dim in value.dims if dim not in sizes]
    if extra := [dim for dim in others if value.sizes[dim] != 1]:
        raise XfpcaError(
            f"One value for each profile is needed, but {value.name or 'the array'!r} also varies "
            f"along {roles.listing(extra)}. Select or average first, as in .isel({extra[0]}=0)."
        )
    variable = plain(xr.Dataset({"value": value.squeeze(others).variable}), "value")[0]
    values = variable.set_dims(dict(sizes)).values.reshape(math.prod(sizes.values()))
    return xr.DataArray(values, dims="profile", name=value.name, attrs=variable.attrs)


def numbers_of(values: xr.DataArray) -> tuple[np.ndarray, bool]:
    """Finite numbers or NaN, and whether they are Matplotlib dates."""
    if dates.holds_dates(values.variable):
        return style.date_numbers(dates.to_days(values.values, values.attrs)), True
    if values.dtype.kind not in "iufb":
        raise XfpcaError(
            f"Numbers or dates are needed here, but {values.name!r} holds {values.dtype}. "
            "Choose another variable."
        )
    numbers = values.values.astype(float)
    return np.where(np.isfinite(numbers), numbers, np.nan), False


def describe(values: xr.DataArray) -> str:
    """The label of an array of values."""
    name = values.attrs.get("long_name") or values.name or ""
    unit = None if dates.holds_dates(values.variable) else values.attrs.get("units")
    return style.label(name, _symbol(unit))


def _symbol(unit: object) -> str | None:
    text = str(unit).lower()
    if text.startswith("degree") and text.endswith(("north", "east")):
        return "°N" if text.endswith("north") else "°E"
    return units.spell(unit)
