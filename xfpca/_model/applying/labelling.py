"""Running a job over labelled profiles, and labelling what it gives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from xfpca._core.arrays import Floats
from xfpca._errors import XfpcaError
from xfpca._model import arguments
from xfpca._model.applying import engine, own_levels
from xfpca._model.applying.completion import Completion
from xfpca._model.applying.draws import Draws
from xfpca._model.moments import status_attrs
from xfpca._model.state import State
from xfpca._profiles import Axis, Field, ProfileSet
from xfpca._profiles.dates import from_days

VARIANCES = {
    "predictive": "variance of a measurement of {}",
    "curve": "variance of the smooth curve of {}",
    "marginal": "variance of the smooth curve of {} given that variable alone",
}
#: A map has one more.
_DESCRIBED = VARIANCES | {"mean": "variance of the estimate of the long-term mean of {}"}


@dataclass(frozen=True, eq=False)
class Levels:
    """Where results are wanted: at levels that the profiles share, or at one for each."""

    shared: Floats
    own: xr.Variable | None = None

    @classmethod
    def of(cls, depth: Any, state: State, profiles: ProfileSet) -> Self:
        space = state.space
        if own_levels.is_per_profile(depth, profiles):
            return cls(state.levels[:1], own_levels.levels_of(depth, profiles, space, "depth"))
        return cls(state.levels if depth is None else arguments.levels(depth, space, profiles.axis))

    def apply(
        self, job: Completion | Draws, state: State, profiles: ProfileSet, progress: bool
    ) -> engine.Arrays:
        if self.own is None:
            return apply(job, state, profiles, progress)
        profiles = own_levels.carrying(profiles, own_levels.OWN_LEVEL, self.own)
        return apply(own_levels.AtOwnLevel(job), state, profiles, progress)

    def dims(self, axis: Axis) -> tuple[str, ...]:
        return (axis.name,) if self.own is None else ()

    def coordinate(self, axis: Axis) -> xr.Variable:
        if self.own is None:
            return axis.coordinate(self.shared)
        empty = axis.coordinate(np.zeros(0))
        attrs = {key: value for key, value in empty.attrs.items() if key != "axis"}
        return xr.Variable(self.own.dims, _on_axis(self.own.data, axis), attrs)


def complete(
    job: Completion,
    levels: Levels,
    state: State,
    profiles: ProfileSet,
    attrs: Mapping[str, Any],
    progress: bool,
) -> xr.Dataset:
    """Run a completion, and label what it gives."""
    suffixes = job.suffixes
    for name in profiles.names:
        if clash := [name + s for s in suffixes[1:] if name + s in profiles.names]:
            raise _name_taken(clash[0])
    arrays = levels.apply(job, state, profiles, progress)
    axis, fields = profiles.axis, {}
    kind = "simultaneous band" if job.simultaneous else "interval"
    for i, name in enumerate(profiles.names):
        described = {
            "": {
                "ancillary_variables": " ".join([*(name + s for s in job.suffixes[1:]), "status"])
            },
            "_variance": {"long_name": _DESCRIBED[job.variance].format(name)},
            "_lower": {"long_name": interval_end("lower", job.interval, name, kind)},
            "_upper": {"long_name": interval_end("upper", job.interval, name, kind)},
        }
        for suffix in job.suffixes:
            role: Any = "variance" if suffix == "_variance" else "value"
            fields[name + suffix] = Field(
                arrays[f"{i}{suffix}"], levels.dims(axis), described[suffix], i, role, suffix
            )
    coords = {axis.name: levels.coordinate(axis)}
    return profiles.wrap(with_per_profile(fields, arrays, profiles), coords, attrs)


def draw(
    job: Draws,
    levels: Levels,
    state: State,
    profiles: ProfileSet,
    attrs: Mapping[str, Any],
    progress: bool,
) -> xr.Dataset:
    """Draw profiles, and label them."""
    arrays = levels.apply(job, state, profiles, progress)
    axis, dims = profiles.axis, ("draw", *levels.dims(profiles.axis))
    fields = {
        name: Field(arrays[f"{i}"], dims, {"ancillary_variables": "status"}, i)
        for i, name in enumerate(profiles.names)
    }
    coords = {axis.name: levels.coordinate(axis), "draw": draw_coordinate(job.errors.n_draws)}
    return profiles.wrap(with_per_profile(fields, arrays, profiles), coords, attrs)


def apply(job: engine.Job, state: State, profiles: ProfileSet, progress: bool) -> engine.Arrays:
    shapes = job.shapes(state)
    arguments.check_size(
        profiles.size,
        sum(8 * math.prod(shape) for shape, _ in shapes.values()),
        profiles.lazy,
        "Ask for fewer levels or draws, or call ds.chunk first for a lazy result.",
    )
    run = partial(engine.run, job, profiles.lazy, progress)
    return profiles.map(run, shapes | engine.per_profile(state), payload=state)


def with_per_profile(
    fields: dict[str, Field], arrays: engine.Arrays, profiles: ProfileSet
) -> dict[str, Field]:
    axis = profiles.axis
    extra = {"status": Field(arrays["status"], attrs=status_attrs())}
    for name, end in (("observed_min", "first"), ("observed_max", "last")):
        attrs = {"long_name": f"{end} {axis.name} with a measurement"}
        if axis.kind != "time" and axis.units:
            attrs["units"] = axis.units
        extra[name] = Field(_on_axis(arrays[name], axis), attrs=attrs)
    described = {"long_name": "how unlike the learning set the observed part is", "units": "1"}
    extra["novelty"] = Field(arrays["novelty"], attrs=described)
    for name, what, unit in zip(engine.SUPPORT, ("distance", "time"), ("km", "d"), strict=True):
        if name in arrays:
            text = f"{what} to the nearest learning profile that reached the bottom of the domain"
            extra[name] = Field(arrays[name], attrs={"long_name": text, "units": unit})
    if engine.FLOOR in arrays:
        described = {"standard_name": "sea_floor_depth_below_sea_surface", "units": "m"}
        described["long_name"] = "depth of the sea floor, or of the dive where that is deeper"
        extra[engine.FLOOR] = Field(arrays[engine.FLOOR], attrs=described)
    return joined(fields, extra)


def joined(fields: dict[str, Field], extra: dict[str, Field]) -> dict[str, Field]:
    """The fields that a caller named, and those that a result has of its own."""
    if clash := sorted(extra.keys() & fields.keys()):
        raise _name_taken(clash[0])
    return fields | extra


def interval_end(end: str, interval: float | None, what: str, kind: str = "interval") -> str:
    """The long name of a bound, from which figures read their legend."""
    return f"{end} end of the {100 * (interval or 0):g} % {kind} of {what}"


def draw_coordinate(count: int) -> xr.Variable:
    return xr.Variable("draw", np.arange(count, dtype=np.int32), {"long_name": "draw"})


def _on_axis(numbers: Any, axis: Axis) -> Any:
    """Working levels, which may be lazy, as a result has them: dates along time."""
    if axis.kind != "time":
        return numbers
    if isinstance(numbers, np.ndarray):
        return from_days(numbers)
    return numbers.map_blocks(from_days, meta=from_days(np.zeros(0)))


def _name_taken(name: str) -> XfpcaError:
    return XfpcaError(
        f"Results have a variable named {name!r} of their own. Rename yours: "
        f"ds.rename({name}='my_{name}')."
    )
