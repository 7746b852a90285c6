"""The quantities that a caller asked for, as one function of a profile's draws."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xfpca._core.arrays import Floats, Integers
from xfpca._core.basis import Space
from xfpca._core.design import curve_at
from xfpca._core.sites import Sites
from xfpca._errors import XfpcaError
from xfpca._model import arguments
from xfpca._model.deriving.catalogue import Named, Output, look_up
from xfpca._model.state import State
from xfpca._profiles import Axis, Schema
from xfpca._profiles.dates import from_days
from xfpca._profiles.results import Labels, Original
from xfpca._seawater.quantities import STANDARD_SALINITY, Column
from xfpca._seawater.teos import Kinds, to_teos_units

Function: TypeAlias = Callable[[xr.Dataset], ArrayLike]
Asked: TypeAlias = str | Sequence[str] | Mapping[str, str | Function]
#: A quantity with its setting, or the caller's function.
Request: TypeAlias = tuple[Named, tuple[float, ...]] | Function

_ROLES = ("temperature", "salinity")


def requests(asked: Asked, schema: Schema) -> dict[str, Request]:
    """Check what can be checked without a model, and give each quantity its name."""
    listed = [asked] if isinstance(asked, str) else asked
    pairs: list[tuple[object, object]] = []
    if isinstance(listed, Mapping):
        pairs = list(listed.items())
    elif isinstance(listed, list | tuple) and all(isinstance(text, str) for text in listed):
        pairs = [(text.partition(":")[0].strip(), text) for text in listed]
    found: dict[str, Request] = {}
    for name, what in pairs:
        if isinstance(name, str) and name and (isinstance(what, str) or callable(what)):
            found[name] = look_up(what) if isinstance(what, str) else what
    if not 0 < len(found) == len(pairs):
        raise XfpcaError(
            "quantities is a list of different names, such as ['mixed_layer_depth'], or a mapping "
            "from names of your own to those or to functions, such as {'d20': 'isotherm_depth:20', "
            f"'d26': 'isotherm_depth:26'}}, but got {asked!r}."
        )
    roles = [variable.role for variable in schema.variables]
    for name, request in found.items():
        if callable(request):
            continue
        if schema.axis.kind != "depth" or any(role not in roles for role in request[0].needs):
            raise XfpcaError(
                f"{name} needs sea {' and '.join(request[0].needs)} along depth, but the model has "
                f"{[v.name for v in schema.variables]} along '{schema.axis.name}'. Fit those, "
                "with names={'temperature': ..., 'salinity': ...} if they are not recognised; or "
                "use 'mixed_layer_depth:0.2 K' for temperature alone, or a function of your own."
            )
    return found


def _needs(found: Mapping[str, Request]) -> set[str]:
    return {role for each in found.values() if not callable(each) for role in each[0].needs}


def check_layer(
    layer: object, found: Mapping[str, Request], schema: Schema, space: Space
) -> tuple[float, float]:
    """Its ends; by default those of the domain that the variables needed have in common."""
    needs = _needs(found)
    bases = [b for b, v in zip(space.bases, schema.variables, strict=True) if v.role in needs]
    top = max([space.top, *(basis.top for basis in bases)])
    bottom = min([space.bottom, *(basis.bottom for basis in bases)])
    try:
        ends = arguments.domain(layer, schema.axis) or (top, bottom)
    except XfpcaError as error:
        raise XfpcaError(str(error).replace("domain", "layer")) from None
    slack = max(basis.slack for basis in space.bases)
    if not top - slack <= ends[0] < ends[1] <= bottom + slack:
        raise XfpcaError(
            f"The layer must lie within the domain, {arguments.span(schema.axis, top, bottom)}, "
            f"but is {arguments.span(schema.axis, *ends)}. Narrow it, or fit a wider domain."
        )
    return max(ends[0], top), min(ends[1], bottom)


@dataclass(frozen=True, eq=False)
class Quantities:
    requests: Mapping[str, Request]
    outputs: tuple[Output, ...]
    levels: Floats
    schema: Schema
    #: The axis and the variables as the caller has them, which is how their functions get them.
    axis: Axis
    originals: tuple[Original, ...]

    @classmethod
    def of(cls, asked: Asked, layer: object, state: State, labels: Labels) -> Self:
        """A function is tried on the mean profile, to learn its units and to fail early."""
        found, space = requests(asked, state.schema), state.space
        top, bottom = check_layer(layer, found, state.schema, space)
        levels = np.r_[top, state.levels[(state.levels > top) & (state.levels < bottom)], bottom]
        self = cls(found, (), levels, state.schema, labels.axis, labels.originals)
        outputs = []
        for name, request in found.items():
            if not callable(request):
                outputs += [replace(each, name=name + each.name) for each in request[0].outputs]
                continue
            mean = np.tile(state.prior.overall[0], (2, 1))
            values = [
                curve_at(b, mean[:, p], levels)
                for b, p in zip(space.bases, space.parts, strict=True)
            ]
            attrs = _call(name, request, self._labelled(values, state.prior.curves.sites[:1]))[1]
            long_name = attrs.get("long_name", name.replace("_", " "))
            outputs.append(Output(name, long_name, attrs.get("units"), attrs.get("standard_name")))
        return replace(self, outputs=tuple(outputs))

    def __call__(self, values: Sequence[Floats], site: Sites, floor: float = np.nan) -> Floats:
        """From each variable's (m, L) values at one site to the outputs, (C, m)."""
        needs = _needs(self.requests)
        column = self._column(values, site, floor, needs) if needs else None
        rows: list[Floats] = []
        for name, request in self.requests.items():
            if callable(request):
                rows.append(_call(name, request, self._labelled(values, site))[0])
            elif column is None:
                rows += [np.full(len(values[0]), np.nan)] * len(request[0].outputs)
            else:
                rows += request[0].function(column, *request[1])
        return np.array(rows)

    def _column(
        self, values: Sequence[Floats], site: Sites, floor: float, needs: set[str]
    ) -> Column | None:
        """The part that holds water, if any. The last value holds down to the sea floor."""
        roles = [variable.role for variable in self.schema.variables]
        wet = np.all([~np.isnan(values[roles.index(role)][0]) for role in needs], axis=0)
        depth = self.levels[: np.logical_and.accumulate(wet).sum()]
        levels: slice | Integers = slice(len(depth))
        if 0 < len(depth) < len(wet) and floor > depth[-1]:
            levels, depth = np.r_[: len(depth), len(depth) - 1], np.r_[depth, floor]
        if len(depth) < 2:
            return None
        # A quantity that needs no salinity takes that of the Standard Ocean where there is none.
        water = [np.full((len(values[0]), len(depth)), np.nan)] * len(_ROLES)
        kinds = [None, "absolute_salinity"]
        for i, role in enumerate(_ROLES):
            if role in roles:
                variable, own = self.schema.variables[roles.index(role)], values[roles.index(role)]
                scale, offset = to_teos_units(variable)
                water[i] = (
                    own[:, levels] if (scale, offset) == (1, 0) else own[:, levels] * scale + offset
                )
                kinds[i] = variable.kind
        if np.isnan(water[1][0]).any():
            standard = STANDARD_SALINITY if kinds[1] == "absolute_salinity" else 35.0
            water[1] = np.nan_to_num(water[1], nan=standard)
        return Column(depth, water[0], water[1], Kinds(*kinds), *_degrees(site))

    def _labelled(self, values: Sequence[Floats], site: Sites) -> xr.Dataset:
        """Without attributes, or xarray would pass a temperature's units on to its integral."""
        variables = {
            original.variable.name: (
                ("draw", self.axis.name),
                (own - original.offset) / original.scale,
            )
            for original, own in zip(self.originals, values, strict=True)
        }
        longitude, latitude = _degrees(site)
        coords = {
            "longitude": longitude,
            "latitude": latitude,
            "time": from_days(site.time)[0],
            "platform": site.platform[0],
            self.axis.name: self.axis.coordinate(self.levels).values,
        }
        return xr.Dataset(variables, {k: v for k, v in coords.items() if k not in variables})


def _degrees(site: Sites) -> tuple[float, float]:
    x, y, z = site.position[0]
    return float(np.degrees(np.arctan2(y, x))), float(np.degrees(np.arctan2(z, np.hypot(x, y))))


def _call(name: str, function: Function, draws: xr.Dataset) -> tuple[Floats, dict[str, str]]:
    """A function's number for each draw, and the attributes that it gave them."""
    result = function(draws)
    values = np.asarray(result) if not isinstance(result, xr.Dataset) else np.array(None)
    if values.shape != (draws.sizes["draw"],) or values.dtype.kind not in "biuf":
        got = getattr(result, "sizes", None) or getattr(result, "shape", None) or ""
        raise XfpcaError(
            f"The function for {name!r} must give one number for each draw, but from draws of "
            f"sizes {dict(draws.sizes)} it gave {type(result).__name__} {got}. Reduce over the "
            "levels alone, as in lambda draws: draws.temperature.mean('depth')."
        )
    attrs = getattr(result, "attrs", {})
    return values.astype(float), {key: text for key, text in attrs.items() if isinstance(text, str)}
