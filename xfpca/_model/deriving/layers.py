"""Some draws of one profile within a layer: as sea water, and as a Dataset for a caller."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.core import indexing

from xfpca._core.arrays import Floats
from xfpca._core.sites import Sites
from xfpca._profiles import Axis, Schema
from xfpca._profiles.dates import from_days
from xfpca._profiles.results import Original
from xfpca._seawater import quantities as sea
from xfpca._seawater.teos import Kinds, to_teos_units

_ROLES = ("temperature", "salinity")


@dataclass(eq=False)
class Layer:
    #: (L,), increasing; and each variable's (m, L) values, which are straight between them.
    levels: Floats
    values: Sequence[Floats]
    site: Sites
    schema: Schema
    #: The axis and the variables as the caller has them.
    axis: Axis
    originals: Sequence[Original]
    _column: sea.Column | None = field(default=None, init=False)

    def between(self, top: float, bottom: float, grid: Floats | None = None) -> Self:
        """At both ends, and between them at its own levels or those of a grid."""
        grid = self.levels if grid is None else grid
        levels = np.unique(np.r_[top, grid[(grid > top) & (grid < bottom)], bottom])
        values = [sea.interpolate(self.levels, each, levels) for each in self.values]
        return replace(self, levels=levels, values=values)

    def as_given(self, i: int) -> Floats:
        """A variable in the caller's units."""
        return (self.values[i] - self.originals[i].offset) / self.originals[i].scale

    @property
    def column(self) -> sea.Column:
        """Not a ``cached_property``, which before Python 3.12 makes all threads take turns."""
        self._column = self._column or self._as_water()
        return self._column

    def _as_water(self) -> sea.Column:
        """A quantity that needs no salinity takes the Standard Ocean's where there is none."""
        roles = [variable.role for variable in self.schema.variables]
        water = [np.full(self.values[0].shape, np.nan)] * len(_ROLES)
        kinds = [None, "absolute_salinity"]
        for i, role in enumerate(_ROLES):
            if role in roles:
                variable = self.schema.variables[roles.index(role)]
                own = self.values[roles.index(role)]
                scale, offset = to_teos_units(variable)
                water[i] = own if (scale, offset) == (1, 0) else own * scale + offset
                kinds[i] = variable.kind
        if np.isnan(water[1][0]).any():
            standard = sea.STANDARD_SALINITY if kinds[1] == "absolute_salinity" else 35.0
            water[1] = np.nan_to_num(water[1], nan=standard)
        return sea.Column(self.levels, water[0], water[1], Kinds(*kinds), *self._degrees())

    def _degrees(self) -> tuple[float, float]:
        x, y, z = self.site.position[0]
        return float(np.degrees(np.arctan2(y, x))), float(np.degrees(np.arctan2(z, np.hypot(x, y))))

    def labelled(self, floor: float) -> xr.Dataset:
        """Without attributes, or xarray would pass a temperature's units on to its integral."""
        dry = self.levels > floor
        arrays: dict[str, Any] = {
            original.variable.name: np.where(dry, np.nan, self.as_given(i))
            for i, original in enumerate(self.originals)
        }
        roles = [variable.role for variable in self.schema.variables]
        if self.axis.kind == "depth" and set(_ROLES) <= set(roles):
            known = (~np.isnan(self.values[roles.index(role)][0]) for role in _ROLES)
            wet = np.all([~dry, *known], axis=0)
            for name, compute in _OF_SEA_WATER.items():
                arrays.setdefault(name, indexing.LazilyIndexedArray(_OnDemand(self, wet, compute)))
        longitude, latitude = self._degrees()
        coords = {
            "longitude": longitude,
            "latitude": latitude,
            "time": from_days(self.site.time)[0],
            "platform": self.site.platform[0],
            self.axis.name: self.axis.coordinate(self.levels).values,
        }
        return xr.Dataset(
            {name: xr.Variable(("draw", self.axis.name), data) for name, data in arrays.items()},
            {name: value for name, value in coords.items() if name not in arrays},
        )


_OF_SEA_WATER: dict[str, Callable[[sea.Column], Floats]] = {
    "density": lambda column: column.teos.sigma0(),
    "stratification": sea.stratification,
}


class _OnDemand(xr.backends.BackendArray):
    """A property of the water that costs more than the draws, and so waits until it is read."""

    def __init__(self, layer: Layer, wet: Any, compute: Callable[[sea.Column], Floats]) -> None:
        self.shape, self.dtype = layer.values[0].shape, np.dtype(float)
        self._layer, self._wet, self._compute = layer, wet, compute

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Floats:
        values, wet = np.full(self.shape, np.nan), self._layer.levels[self._wet]
        if len(wet) > 1:
            values[:, self._wet] = self._compute(self._layer.between(wet[0], wet[-1]).column)
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, values.__getitem__)
