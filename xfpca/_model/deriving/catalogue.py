"""The quantities that have a name, and what their results are called."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

from xfpca._core.arrays import Floats
from xfpca._errors import XfpcaError
from xfpca._profiles import to_unit
from xfpca._seawater import quantities as sea


@dataclass(frozen=True)
class Output:
    """One number that a quantity gives for each draw."""

    #: Follows the quantity's name; ``Quantities`` puts the whole name here.
    name: str
    long_name: str
    units: str | None
    standard_name: str | None = None
    #: A depth's draws are skewed, or fall in two humps, so their median stands for them. A share
    #: is the mean of a mark, and has no error bar.
    summary: Literal["mean", "median", "share"] = "mean"
    attrs: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Named:
    """A function of a water column and of at most one number, its setting."""

    function: Callable[..., list[Floats]]
    needs: tuple[str, ...]
    #: Long names may quote the setting as ``{}``.
    outputs: tuple[Output, ...]
    #: The setting's units, if there is one; an example, which may be the default; and its floor.
    units: str | None = None
    example: float = math.nan
    has_default: bool = True
    above: float = -math.inf


_T, _S, _BOTH = ("temperature",), ("salinity",), ("temperature", "salinity")
_THICKNESS = "ocean_mixed_layer_thickness_defined_by_"
_AT_BOTTOM = Output(
    "_at_bottom", "probability that the mixed layer reaches the bottom", "1", summary="share"
)
_ABSENT = Output("_absent", "probability that the layer has no such surface", "1", summary="share")

#: Where a name has several entries, the units of the setting choose among them.
CATALOGUE = {
    "mixed_layer_depth": [
        Named(
            sea.mixed_layer, _BOTH,
            (Output("", "mixed-layer depth ({} kg/m3)", "m", _THICKNESS + "sigma_theta", "median"),
             _AT_BOTTOM),
            "kg/m^3", 0.03, above=0,
        ),
        Named(
            partial(sea.mixed_layer, by_density=False), _T,
            (Output("", "mixed-layer depth ({} K)", "m", _THICKNESS + "temperature", "median"),
             _AT_BOTTOM),
            "K", 0.2, above=0,
        ),
    ],
    "heat_content": [
        Named(
            sea.heat_content, _T,
            (Output("", "heat content above {} degC", "J m-2", "integral_wrt_depth_of_sea_water_"
                    "conservative_temperature_expressed_as_heat_content"),),
            "degC", 0.0,
        ),
    ],
    "steric_height": [
        Named(
            sea.steric_height, _BOTH,
            (Output("", "steric height", "m", "steric_change_in_sea_surface_height"),),
        ),
    ],
    "freshwater_content": [
        Named(
            sea.freshwater_content, _S,
            (Output("", "freshwater content relative to salinity {}", "m"),),
            "1", 34.8, above=0,
        ),
    ],
    "temperature_minimum": [
        Named(
            sea.temperature_minimum, _T,
            (Output("", "temperature minimum", "degC"),
             Output("_depth", "depth of the temperature minimum", "m", summary="median")),
        ),
    ],
    "isotherm_depth": [
        Named(
            sea.isotherm_depth, _T,
            (Output("", "depth of the {} degC isotherm", "m", summary="median"), _ABSENT),
            "degC", 20.0, has_default=False,
        ),
    ],
    "isopycnal_depth": [
        Named(
            sea.isopycnal_depth, _BOTH,
            (Output("", "depth of the {} kg/m3 isopycnal", "m", summary="median"), _ABSENT),
            "kg/m^3", 27.0, has_default=False,
        ),
    ],
}  # fmt: skip


def look_up(text: str) -> tuple[Named, tuple[float, ...]]:
    """The entry for ``"name"`` or ``"name:setting"``, and its setting if it takes one."""
    name, colon, given = (part.strip() for part in text.partition(":"))
    if name not in CATALOGUE:
        raise XfpcaError(
            f"The quantities with a name are {list(CATALOGUE)}, but got {text!r}. For another, "
            "pass a function of the draws: {'t_200': lambda d: d.temperature.interp(depth=200)}."
        )
    first = CATALOGUE[name][0]
    if first.units is None:
        if colon:
            raise XfpcaError(f"{name} takes no setting, but got {text!r}. Ask for {name!r}.")
        return first, ()
    for entry in CATALOGUE[name]:
        setting = entry.example if entry.has_default and not colon else _number(given, entry.units)
        if entry.above < setting < math.inf:
            outputs = (
                replace(o, long_name=o.long_name.format(f"{setting:g}")) for o in entry.outputs
            )
            return replace(entry, outputs=tuple(outputs)), (setting,)
    examples = (f"'{name}:{e.example:g} {e.units}'".replace(" 1'", "'") for e in CATALOGUE[name])
    raise XfpcaError(
        f"{name} takes a {'positive ' if first.above == 0 else ''}number after a colon, as in "
        f"{' or '.join(examples)}, but got {text!r}."
    )


def _number(text: str, units: str | None) -> float:
    """NaN if the text is not a number in such units. Kelvins are for differences."""
    try:
        if units == "K":
            return to_unit(text, "K") - to_unit(re.sub(r"^[-+.\deE]+", "0", text), "K")
        return to_unit(text, units)
    except (TypeError, ValueError):
        return math.nan
