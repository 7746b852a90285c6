"""The fields of a gridded product that have no depth, such as sea level seen by satellite."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._ocean import stencils
from xfpca._ocean.grid import Product
from xfpca._profiles import roles, units
from xfpca._profiles.cleaning import clean_values
from xfpca._profiles.extraction import plain
from xfpca._profiles.layout import Layout
from xfpca._seawater.teos import Array


def surface_fields(grid: Product, names: Mapping[str, str] | None) -> list[str]:
    """The numeric variables with one value at each grid point.

    A temperature or salinity on a list of depths is a profile, even if the list has one entry.
    """
    layout = Layout(grid.ds, None, roles.check_names(grid.ds, names))
    finder, found = layout.finder, []
    for name, variable in grid.ds.data_vars.variables.items():
        long = {dim for dim, size in variable.sizes.items() if size > 1 or dim in grid.dims}
        if long == set(grid.dims) and roles.is_numeric(variable) and name not in finder.companions:
            water = any(name in finder.ranks(r, [str(name)]) for r in ("temperature", "salinity"))
            if not (water and layout.runs_along(str(name))):
                found.append(str(name))
    return found


def has_profiles(grid: Product, surface: list[str], names: Mapping[str, str] | None) -> bool:
    """Whether a product has anything along a depth, besides its surface fields."""
    try:
        return bool(set(Layout(grid.ds, None, names or {}).measured()) - set(surface))
    except XfpcaError:
        return False


def describe(name: str, variable: xr.Variable) -> dict[str, Any]:
    """The attributes that still hold for a field's values along a track."""
    unit = units.split_quantity(variable._data)[1] or variable.attrs.get("units")
    kept = {
        key: variable.attrs[key] for key in ("standard_name", "long_name") if key in variable.attrs
    }
    return {"long_name": name, **kept} | ({"units": units.spell(unit)} if units.spell(unit) else {})


@dataclass(frozen=True)
class Sampler:
    """Turns one field's grid points, as stored, into a value for each profile."""

    attrs: Mapping[Any, Any]

    def run(self, stencil: stencils.Stencil, _: Array, __: Array, stored: np.ndarray) -> Array:
        """Give (profile, 1, 1), as for one variable on one level."""
        unpacked = plain(xr.Dataset({"field": (("point", "one"), stored, self.attrs)}), "field")[0]
        # As one row, so that a customary fill value is judged against all the other values.
        values = clean_values(unpacked.values.T, (-np.inf, np.inf))[0].T
        return stencil.apply(values)[:, :, None]
