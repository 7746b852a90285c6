"""Applying a model to labelled profiles. The accessor documents the arguments."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfpca._core.arrays import Floats
from xfpca._errors import XfpcaError, warn
from xfpca._model import arguments, record
from xfpca._model.applying import engine
from xfpca._model.applying.completion import Completion
from xfpca._model.applying.curve_errors import CurveErrors
from xfpca._model.applying.draws import Draws
from xfpca._model.applying.floor import SeaFloorLike, sea_floor_of
from xfpca._model.applying.scores import Scores
from xfpca._model.inputs import Input, is_gridded
from xfpca._model.model import Model, state_of
from xfpca._model.moments import mode_coordinate, status_attrs
from xfpca._model.state import State
from xfpca._profiles import Field, ProfileSet
from xfpca._profiles.dates import from_days

VARIANCES = {
    "predictive": "variance of a measurement of {}",
    "curve": "variance of the smooth curve of {}",
    "marginal": "variance of the smooth curve of {} given that variable alone",
}


def _asks_for_curve(smooth: bool, variance: str, n_modes: int | None = None) -> bool:
    return bool(
        arguments.one_of("smooth", smooth, (True, False))
        or variance != "predictive"
        or n_modes is not None
    )


def check_options(
    variance: Any,
    interval: Any,
    simultaneous: Any,
    smooth: bool = False,
    sampling: str = "auto",
    n_modes: int | None = None,
) -> None:
    """The checks that need no model, so that they can come before a long fit."""
    arguments.one_of("variance", variance, tuple(VARIANCES))
    if _asks_for_curve(smooth, variance, n_modes):
        arguments.refuse_sampling(sampling)
    arguments.one_of("simultaneous", simultaneous, (True, False))
    if arguments.interval(interval) is None and simultaneous:
        raise XfpcaError("simultaneous=True needs a level: add interval=0.95.")
    if simultaneous and variance != "predictive":
        raise XfpcaError(
            "Simultaneous bands are calibrated on measurements, so they need "
            f"variance='predictive', but got {variance!r}."
        )


def reconstruct(
    ds: xr.Dataset | xr.DataArray,
    model: Model,
    *,
    depth: Any = None,
    n_modes: int | None = None,
    variance: str = "predictive",
    interval: float | None = None,
    simultaneous: bool = False,
    smooth: bool = False,
    sampling: str = "auto",
    sea_floor: SeaFloorLike | None = None,
    variables: str | Sequence[str] | None = None,
    along: str | None = None,
    names: Mapping[str, str] | None = None,
    progress: bool = True,
) -> xr.Dataset:
    check_options(variance, interval, simultaneous, smooth, sampling, n_modes)
    state, profiles, attrs = match(ds, model, variables, along, names, sampling, sea_floor)
    if simultaneous and not state.calibrations:
        raise XfpcaError(
            "Simultaneous bands come from calibration, but this model was fitted with "
            "calibrate=False. Fit it with calibrate=True, or use pointwise intervals."
        )
    count = _mode_count(n_modes, state)
    job = Completion(
        output_levels(depth, state, profiles),
        count if count < state.space.size else None,
        variance,
        arguments.interval(interval),
        bool(simultaneous),
        smooth=_asks_for_curve(smooth, variance, n_modes) or state.fine is None,
    )
    options = {"n_modes": n_modes, "variance": variance, "interval": job.interval}
    options |= {"simultaneous": job.simultaneous, "smooth": job.smooth}
    described = record.result_attrs(state, attrs, "reconstruct", **options)
    return complete(job, state, profiles, described, progress)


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


def scores(
    ds: xr.Dataset | xr.DataArray,
    model: Model,
    *,
    n_modes: int | None = None,
    variables: str | Sequence[str] | None = None,
    along: str | None = None,
    names: Mapping[str, str] | None = None,
    progress: bool = True,
) -> xr.Dataset:
    state, profiles, attrs = match(ds, model, variables, along, names)
    job = Scores(_mode_count(n_modes, state))
    arrays = apply(job, state, profiles, progress)
    name = f"conditional score on the {'local' if state.prior.local_modes else 'global'} mode"
    described = {
        "score": {"long_name": name, "ancillary_variables": "score_variance status"},
        "score_variance": {"long_name": f"variance of the {name}"},
    }
    fields = {
        key: Field(arrays[key], ("mode",), own | {"units": "1"}) for key, own in described.items()
    }
    return profiles.wrap(
        with_per_profile(fields, arrays, profiles),
        {"mode": mode_coordinate(job.n_modes)},
        record.result_attrs(state, attrs, "scores", n_modes=n_modes),
    )


def sample(
    ds: xr.Dataset | xr.DataArray,
    model: Model,
    *,
    n_draws: int = 100,
    seed: int | None = None,
    depth: Any = None,
    variance: str = "predictive",
    smooth: bool = False,
    sampling: str = "auto",
    sea_floor: SeaFloorLike | None = None,
    variables: str | Sequence[str] | None = None,
    along: str | None = None,
    names: Mapping[str, str] | None = None,
    progress: bool = True,
) -> xr.Dataset:
    if _asks_for_curve(smooth, arguments.one_of("variance", variance, ("predictive", "curve"))):
        arguments.refuse_sampling(sampling)
    state, profiles, attrs = match(ds, model, variables, along, names, sampling, sea_floor)
    seed = int(np.random.default_rng().integers(2**62)) if seed is None else seed
    job = Draws(
        output_levels(depth, state, profiles),
        CurveErrors(
            arguments.whole_number("n_draws", n_draws, 1, math.inf),
            arguments.whole_number("seed", seed, 0, math.inf),
        ),
        variance,
        bool(smooth),
    )
    arrays = apply(job, state, profiles, progress)
    axis = profiles.axis.name
    fields = {
        name: Field(arrays[f"{i}"], ("draw", axis), {"ancillary_variables": "status"}, i)
        for i, name in enumerate(profiles.names)
    }
    draw = xr.Variable("draw", np.arange(job.errors.n_draws, dtype=np.int32), {"long_name": "draw"})
    return profiles.wrap(
        with_per_profile(fields, arrays, profiles),
        {axis: profiles.axis.coordinate(job.levels), "draw": draw},
        record.result_attrs(
            state,
            attrs,
            "sample",
            n_draws=job.errors.n_draws,
            seed=job.errors.seed,
            variance=variance,
            smooth=job.smooth,
        ),
    )


def match(
    ds: xr.Dataset | xr.DataArray,
    model: Model,
    variables: str | Sequence[str] | None,
    along: str | None,
    names: Mapping[str, str] | None,
    sampling: str = "auto",
    sea_floor: SeaFloorLike | None = None,
) -> tuple[State, ProfileSet, Mapping[Any, Any]]:
    state, given = state_of(model), Input(ds, variables, along, names).prepared()
    profiles = given.profiles(state.covariates, like=state.schema)
    if state.gridded and not is_gridded(profiles):
        effect = "widened, but" if state.calibrations else "too small, and"
        warn(
            "This model was learnt from a gridded product, which cannot show how real profiles "
            f"differ from it. Its uncertainty is {effect} is not calibrated for these profiles. "
            "If any of them span the domain, fit on those."
        )
        state = state.for_measurements() if state.calibrations else state
    chosen = arguments.chosen_levels(sampling, given.ds.attrs)
    if state.fine is None:
        arguments.refuse_sampling(sampling)
    elif chosen is not None and chosen != state.chosen:
        state = replace(state, chosen=chosen)
        told = chosen if sampling == "auto" else sampling
        state = replace(state, record=state.record | record.describe_water(state, told))
    if sea_floor is not None:
        state = replace(state, floor=sea_floor_of(sea_floor, profiles, given.ds))
    return state, profiles, given.ds.attrs


def _mode_count(n_modes: int | None, state: State) -> int:
    size = state.space.size
    return size if n_modes is None else arguments.whole_number("n_modes", n_modes, 1, size)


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
