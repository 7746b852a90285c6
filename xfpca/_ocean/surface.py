"""The fields of a gridded product that have no depth, such as sea level seen by satellite."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError, warn
from xfpca._grids import stencils
from xfpca._grids.grid import Product, labels_of
from xfpca._profiles import roles, units
from xfpca._profiles.cleaning import clean_values
from xfpca._profiles.extraction import plain
from xfpca._profiles.layout import Layout
from xfpca._seawater.teos import Array

#: No temperature at the surface, nor any anomaly, lies outside these, in degC or in kelvins.
_TEMPERATURES = (-90.0, 400.0)
#: The share by which an analysis may overshoot a fraction of 0 or 1.
_OVERSHOOT = 0.05
_SEA_SURFACE = re.compile(r"^(analysed_)?(sst|sss|tos|sos) |sea_\w+_(temperature|salinity)$")
_ICE = re.compile(r"area_fraction|ice_?conc|^(sic|aice|icec) ")


def surface_fields(grid: Product, names: Mapping[str, str] | None) -> list[str]:
    """The numeric variables with one value at each grid point.

    A temperature or salinity on a list of depths is a profile, even if the list has one entry.
    """
    layout = Layout(grid.ds, None, roles.check_names(grid.ds, names))
    finder, found = layout.finder, []
    for name, variable in grid.ds.data_vars.variables.items():
        long = {dim for dim, size in variable.sizes.items() if size > 1 or dim in grid.dims}
        measured = name not in finder.companions or _lists_codes(variable)
        placing = any(name in finder.ranks(r, [str(name)]) for r in ("longitude", "latitude"))
        if long == set(grid.dims) and roles.is_numeric(variable) and measured and not placing:
            water = any(name in finder.ranks(r, [str(name)]) for r in ("temperature", "salinity"))
            if not (water and layout.runs_along(str(name))):
                found.append(str(name))
    return found


def _lists_codes(variable: xr.Variable) -> bool:
    """Tell a quantity that marks land and the like with `flag_values` from a flag or a mask."""
    attrs = variable.attrs
    named = not re.search("flag$|mask$|type$|^$", str(attrs.get("standard_name", "")))
    packed = "scale_factor" in {**variable.encoding, **attrs}
    return "flag_values" in attrs and (
        named or packed or units.spell(attrs.get("units")) not in (None, "1")
    )


def has_profiles(grid: Product, surface: list[str], names: Mapping[str, str] | None) -> bool:
    """Whether a product has anything along a depth, besides its surface fields."""
    try:
        return bool(set(Layout(grid.ds, None, names or {}).measured()) - set(surface))
    except XfpcaError:
        return False


def describe(name: str, variable: xr.Variable) -> dict[str, Any]:
    """The attributes that still hold for a field's values along a track."""
    unit = labels_of(variable).get("units")
    kept = {
        key: variable.attrs[key] for key in ("standard_name", "long_name") if key in variable.attrs
    }
    return {"long_name": name, **kept} | ({"units": units.spell(unit)} if units.spell(unit) else {})


@dataclass(frozen=True)
class Sampler:
    """Turns one field's grid points, as stored, into a value for each profile."""

    name: str
    attrs: Mapping[Any, Any]
    codes: Array  # that the field declares for land and the like, unpacked as its values are

    @classmethod
    def of(cls, name: str, variable: xr.Variable) -> "Sampler":
        described = {**variable.encoding, **variable.attrs}
        listed = " ".join(map(str, np.ravel(described.get("flag_values", ()))))
        codes = np.array(re.findall(r"-?\d+\.?\d*", listed), float)
        if str(described.get("_Unsigned")).lower() == "true":
            codes %= 256
        codes = codes * described.get("scale_factor", 1) + described.get("add_offset", 0)
        return cls(name, labels_of(variable), codes)

    def run(self, stencil: stencils.Stencil, _: Array, __: Array, stored: np.ndarray) -> Array:
        """Give (profile, 1, 1), as for one variable on one level."""
        unpacked = plain(xr.Dataset({"field": (("point", "one"), stored, self.attrs)}), "field")[0]
        # As one row, so that a customary fill value is judged against all the other values.
        row = unpacked.values.T.astype(float)
        row[np.isclose(row[..., None], self.codes).any(axis=-1)] = np.nan
        label = f"{self.name} {self.attrs.get('standard_name', '')}".lower()
        values = clean_values(row, self._limits(label), bool(_SEA_SURFACE.search(label)))[0]
        if (lost := row[np.isnan(values) & ~np.isnan(row)]).size:
            warn(
                f"'{self.name}' has impossible values such as {lost[0]:g}, which are taken for "
                "fill values or for codes of land or ice, and treated as missing. If they are "
                "measurements, correct the field's units."
            )
        return stencil.apply(values.T)[:, :, None]

    def _limits(self, label: str) -> tuple[float, float]:
        """What the field cannot exceed, if its labels say what it is."""
        unit = units.spell(self.attrs.get("units"))
        if unit is not None and _ICE.search(label):
            whole = 100 if unit == "percent" else 1
            return -_OVERSHOOT * whole, (1 + _OVERSHOOT) * whole
        if unit is not None and units.conversion(unit, "degC"):
            return _TEMPERATURES
        return -np.inf, np.inf
