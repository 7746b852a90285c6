"""Quantities of labelled profiles. The accessor documents the arguments."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._model import arguments, record
from xfpca._model.applying import engine
from xfpca._model.applying.curve_errors import curve_errors
from xfpca._model.applying.draws import Draws
from xfpca._model.applying.floor import SeaFloorLike
from xfpca._model.applying.reconstruction import apply, match, with_per_profile
from xfpca._model.deriving import reduction
from xfpca._model.deriving.forms import Form
from xfpca._model.deriving.grouping import By, Groups
from xfpca._model.deriving.quantities import Quantities
from xfpca._model.deriving.requests import Asked, requests
from xfpca._model.inputs import Input
from xfpca._model.model import Model, state_of
from xfpca._model.state import State
from xfpca._model.types import Sampling
from xfpca._profiles import ProfileSet, results

#: With this many draws, chance moves a value by a fourteenth of its standard error.
DRAWS = 200


def derive(
    given: Input,
    model: Model,
    quantities: Asked,
    *,
    layer: Any = None,
    depth: Any = None,
    interval: float | None = None,
    by: By | None = None,
    n_draws: int = DRAWS,
    seed: int | None = 0,
    keep_draws: bool = False,
    sampling: Sampling = "auto",
    sea_floor: SeaFloorLike | None = None,
    progress: bool = True,
) -> xr.Dataset:
    form = Form.of(interval, n_draws, keep_draws)
    state, profiles, attrs = match(given, model, sampling, sea_floor)
    asked, profiles = requests(quantities, layer, depth, profiles, state.space)
    wanted = Quantities.of(asked, state, profiles.labels)
    groups = None if by is None else Groups.of(by, given.ds, profiles)
    # Whatever is made of several profiles' draws needs the errors that they share.
    errors = curve_errors(state_of(model), n_draws, seed, groups is not None or form.keep_draws)
    layers = dict.fromkeys(each.described["layer"] for each in asked if "layer" in each.described)
    options = {"layer": "; ".join(layers), "interval": form.interval, "n_draws": n_draws}
    described = record.result_attrs(state, attrs, "derive", **options, seed=errors.seed)
    draws = Draws(state.grid, errors, "predictive")
    if groups is None:
        return of_profiles(draws, wanted, form, state, profiles, described, progress)
    return of_groups(draws, wanted, form, groups, state, profiles, described, progress)


def of_profiles(
    draws: Draws,
    wanted: Quantities,
    form: Form,
    state: State,
    profiles: ProfileSet,
    attrs: dict[str, Any],
    progress: bool,
) -> xr.Dataset:
    job: engine.Job = reduction.ProfileStatistics(draws, wanted, form.intervals)
    if form.keep_draws:
        job = reduction.ProfileDraws(draws, wanted)
    arrays = apply(job, state, profiles, progress)
    fields = form.fields(arrays["drawn" if form.keep_draws else "summary"], wanted.requests)
    return profiles.wrap(with_per_profile(fields, arrays, profiles), form.coords(), attrs)


def of_groups(
    draws: Draws,
    wanted: Quantities,
    form: Form,
    groups: Groups,
    state: State,
    profiles: ProfileSet,
    attrs: dict[str, Any],
    progress: bool,
) -> xr.Dataset:
    shape = len(groups.cells), 2, len(wanted.outputs), form.n_draws
    count = math.prod(groups.sizes.values()) if form.keep_draws else shape[0]
    arguments.check_size(count, 8 * math.prod(shape[1:]), False, "Use fewer groups or draws.")
    sums = apply(reduction.GroupSums(draws, wanted, groups.numbers), state, profiles, progress)
    totals = _totals(sums["sums"], shape)
    values = reduction.means(totals)
    if not form.keep_draws:
        values = _summarised(values, form.intervals)
    counts = groups.on_grid(totals[:, 1].mean(-1).round().astype(np.int32), 0)
    fields = form.fields(groups.on_grid(values, np.nan), wanted.requests, counts)
    if clash := sorted(groups.sizes.keys() & fields.keys()):
        raise XfpcaError(
            f"The labels and a result are both named {clash[0]!r}. Rename the labels: "
            "by=labels.rename('group')."
        )
    return results.wrap(profiles.labels.of_groups(groups.labels), fields, form.coords(), attrs)


def _totals(sums: Any, shape: tuple[int, ...]) -> Any:
    """The workers' sums added up; lazy if they are."""
    total = partial(reduction.total, shape=shape)
    if isinstance(sums, np.ndarray):
        return total(sums)[0]
    each = sums.map_blocks(total, new_axis=[1, 2, 3, 4], chunks=(1, *shape), meta=np.zeros(()))
    return each.sum(0)


def _summarised(means: Any, intervals: Sequence[float]) -> Any:
    summarise = partial(reduction.summarise_means, intervals=intervals)
    if isinstance(means, np.ndarray):
        return summarise(means)
    chunks = *means.shape[:2], 2 + 2 * len(intervals)
    return means.map_blocks(summarise, chunks=chunks, meta=np.zeros((0, 0, 0)))
