"""The quantities that have a name, and what their results are called."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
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


@dataclass(frozen=True)
class Named:
    """A function of a water column and of at most one number, its setting."""

    function: Callable[..., list[Floats]]
    needs: tuple[str, ...]
    #: Long names may quote the setting as ``{}``.
    outputs: tuple[Output, ...]
    #: The setting's units, if there is one; an example, which may be the default; and its limits.
    units: str | None = None
    example: float = math.nan
    has_default: bool = True
    above: float = -math.inf
    below: float = math.inf
    is_mixed_layer: bool = False


@dataclass(frozen=True)
class Reading:
    """A variable, or density, at one level or as its mean over the layer."""

    variable: str
    #: As it was typed; empty if it comes from ``depth=``, and None for the mean.
    level: str | None


_T, _S, _BOTH = ("temperature",), ("salinity",), ("temperature", "salinity")
_THICKNESS = "ocean_mixed_layer_thickness_defined_by_"
_AT_BOTTOM = Output(
    "_at_bottom", "probability that the mixed layer reaches the bottom", "1", summary="share"
)
_ABSENT = Output("_absent", "probability that the layer has no such surface", "1", summary="share")
_AT_EDGE = Output(
    "_at_edge", "probability that the layer's top or bottom is as cold", "1", summary="share"
)
#: What a density in full exceeds its anomaly by, in kg/m3.
_FULL_DENSITY = 1000.0


def _extreme(function: Callable[..., list[Floats]], what: str) -> Named:
    outputs = (
        Output("", f"{what} (by {{}} K)", "degC"),
        Output("_depth", f"depth of the {what}", "m", summary="median"),
        Output("_absent", f"probability that the layer has no {what}", "1", summary="share"),
    )
    return Named(function, _T, outputs, "K", sea.PROMINENCE, above=0)


#: CF's names for heat content and steric height mean the whole water column, so they are not used.
#: Where a name has several entries, the units of the setting choose among them.
CATALOGUE = {
    "mixed_layer_depth": [
        Named(
            sea.mixed_layer, _BOTH,
            (Output("", "mixed-layer depth ({} kg/m3)", "m", _THICKNESS + "sigma_theta", "median"),
             _AT_BOTTOM),
            "kg/m^3", 0.03, above=0, is_mixed_layer=True,
        ),
        Named(
            partial(sea.mixed_layer, by_density=False), _T,
            (Output("", "mixed-layer depth ({} K)", "m", _THICKNESS + "temperature", "median"),
             _AT_BOTTOM),
            "K", 0.2, above=0, is_mixed_layer=True,
        ),
    ],
    "heat_content": [
        Named(
            sea.heat_content, _T,
            (Output("", "heat content relative to {} degC", "J m-2"),),
            "degC", 0.0,
        ),
    ],
    "steric_height": [
        Named(
            sea.steric_height, _BOTH,
            (Output("", "steric height", "m"),),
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
             Output("_depth", "depth of the temperature minimum", "m", summary="median"),
             _AT_EDGE),
        ),
    ],
    "winter_water": [_extreme(sea.winter_water, "subsurface temperature minimum")],
    "subsurface_maximum": [_extreme(sea.subsurface_maximum, "subsurface temperature maximum")],
    "stratification_maximum": [
        Named(
            sea.stratification_maximum, _BOTH,
            (Output("", "largest squared buoyancy frequency over {} m", "s-2"),
             Output("_depth", "depth of the strongest stratification", "m", summary="median")),
            "m", sea.THICKNESS, above=0,
        ),
    ],
    "isotherm_depth": [
        Named(
            sea.isotherm_depth, _T,
            (Output("", "depth of the {} degC isotherm", "m", summary="median"), _ABSENT),
            "degC", 20.0, has_default=False, above=-10, below=100,
        ),
    ],
    "isopycnal_depth": [
        Named(
            sea.isopycnal_depth, _BOTH,
            (Output("", "depth of the {} kg/m3 isopycnal", "m", summary="median"), _ABSENT),
            "kg/m^3", 27.0, has_default=False, above=-50, below=300,
        ),
    ],
}  # fmt: skip


NAMES = (*CATALOGUE, "<variable>_at", "<variable>_mean")


def names_of(texts: Sequence[str]) -> list[str]:
    """What results are called: by their quantity, and by their setting too if it comes twice."""
    stems = [text.partition(":")[0].strip() for text in texts]
    spelt = (re.sub(r"\W+", "_", text.replace("-", "minus ")).strip("_") for text in texts)
    return [stem if stems.count(stem) == 1 else own for stem, own in zip(stems, spelt, strict=True)]


def look_up(text: str) -> tuple[Named, tuple[float, ...]] | Reading:
    """The entry for ``"name"`` or ``"name:setting"``, and its setting if it takes one."""
    name, colon, given = (part.strip() for part in text.partition(":"))
    variable, _, kind = name.rpartition("_")
    if variable and kind == "at":
        return Reading(variable, given)
    if variable and kind == "mean":
        if colon:
            raise XfpcaError(f"{name} is over layer=, and takes no setting, but got {text!r}.")
        return Reading(variable, None)
    if name not in CATALOGUE:
        raise XfpcaError(
            f"The quantities with a name are {list(NAMES)}, but got {text!r}. For another, "
            "pass a function of the draws: {'warmest': lambda d: d.temperature.max('depth')}."
        )
    first = CATALOGUE[name][0]
    if first.units is None:
        if colon:
            raise XfpcaError(f"{name} takes no setting, but got {text!r}. Ask for {name!r}.")
        return first, ()
    for entry in CATALOGUE[name]:
        setting = entry.example if entry.has_default and not colon else _number(given, entry.units)
        if entry.function is sea.isopycnal_depth and setting > entry.below:
            setting -= _FULL_DENSITY
        if entry.above < setting < entry.below:
            outputs = (
                replace(o, long_name=o.long_name.format(f"{setting:g}")) for o in entry.outputs
            )
            return replace(entry, outputs=tuple(outputs)), (setting,)
    examples = (f"'{name}:{e.example:g} {e.units}'".replace(" 1'", "'") for e in CATALOGUE[name])
    number = "positive number" if first.above == 0 else "number"
    if first.below < math.inf:
        number += f" from {first.above:g} to {first.below:g}"
    raise XfpcaError(
        f"{name} takes a {number} after a colon, as in {' or '.join(examples)}, but got {text!r}."
    )


def _number(text: str, units: str | None) -> float:
    """NaN if the text is not a number in such units. Kelvins are for differences."""
    try:
        if units == "K":
            return to_unit(text, "K") - to_unit(re.sub(r"^[-+.\deE]+", "0", text), "K")
        return to_unit(text, units)
    except (TypeError, ValueError):
        return math.nan
