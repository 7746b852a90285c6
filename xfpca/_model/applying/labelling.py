"""Running a job over labelled profiles, and labelling what it gives."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfpca._core.arrays import Floats
from xfpca._errors import XfpcaError
from xfpca._model import arguments
from xfpca._model.applying import engine
from xfpca._model.applying.completion import Completion
from xfpca._model.moments import status_attrs
from xfpca._model.state import State
from xfpca._profiles import Field, ProfileSet
from xfpca._profiles.dates import from_days

VARIANCES = {
    "predictive": "variance of a measurement of {}",
    "curve": "variance of the smooth curve of {}",
    "marginal": "variance of the smooth curve of {} given that variable alone",
}


def complete(
    job: Completion, state: State, profiles: ProfileSet, attrs: Mapping[str, Any], progress: bool
) -> xr.Dataset:
    """Run a completion, and label what it gives."""
    suffixes = job.suffixes
    for name in profiles.names:
        if clash := [name + s for s in suffixes[1:] if name + s in profiles.names]:
            raise _name_taken(clash[0])
    arrays = apply(job, state, profiles, progress)
    axis, fields = profiles.axis.name, {}
    kind = (
        f"{100 * (job.interval or 0):g} % {'simultaneous band' if job.simultaneous else 'interval'}"
    )
    for i, name in enumerate(profiles.names):
        described = {
            "": {
                "ancillary_variables": " ".join([*(name + s for s in job.suffixes[1:]), "status"])
            },
            "_variance": {"long_name": VARIANCES[job.variance].format(name)},
            "_lower": {"long_name": f"lower end of the {kind} of {name}"},
            "_upper": {"long_name": f"upper end of the {kind} of {name}"},
        }
        for suffix in job.suffixes:
            role: Any = "variance" if suffix == "_variance" else "value"
            fields[name + suffix] = Field(
                arrays[f"{i}{suffix}"], (axis,), described[suffix], i, role, suffix
            )
    coords = {axis: profiles.axis.coordinate(job.levels)}
    return profiles.wrap(with_per_profile(fields, arrays, profiles), coords, attrs)


def output_levels(depth: Any, state: State, profiles: ProfileSet) -> Floats:
    return state.levels if depth is None else arguments.levels(depth, state.space, profiles.axis)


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
        data = arrays[name]
        if axis.kind == "time":
            data = (
                data.map_blocks(from_days, meta=from_days(np.zeros(0)))
                if profiles.lazy
                else from_days(data)
            )
        elif axis.units:
            attrs["units"] = axis.units
        extra[name] = Field(data, attrs=attrs)
    described = {"long_name": "how unlike the learning set the observed part is", "units": "1"}
    extra["novelty"] = Field(arrays["novelty"], attrs=described)
    if engine.FLOOR in arrays:
        described = {"standard_name": "sea_floor_depth_below_sea_surface", "units": "m"}
        described["long_name"] = "depth of the sea floor, or of the dive where that is deeper"
        extra[engine.FLOOR] = Field(arrays[engine.FLOOR], attrs=described)
    if clash := sorted(extra.keys() & fields.keys()):
        raise _name_taken(clash[0])
    return fields | extra


def _name_taken(name: str) -> XfpcaError:
    return XfpcaError(
        f"Results have a variable named {name!r} of their own. Rename yours: "
        f"ds.rename({name}='my_{name}')."
    )
