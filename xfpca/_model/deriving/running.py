"""Drawing labelled profiles, and labelling their quantities or the means of those."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._model import arguments
from xfpca._model.applying import engine
from xfpca._model.applying.curve_errors import CurveErrors
from xfpca._model.applying.labelling import apply, joined, with_per_profile
from xfpca._model.deriving import reduction
from xfpca._model.deriving.forms import Form, Means
from xfpca._model.deriving.grouping import Groups
from xfpca._model.deriving.quantities import Quantities
from xfpca._model.deriving.regions import Regions
from xfpca._model.moments import status_attrs
from xfpca._model.state import State
from xfpca._profiles import Field, ProfileSet, results

_OF_A_GROUP = (
    "The mean over the profiles given. Its variance and interval are those of completing these "
    "profiles, and do not include the error of sampling a region or a period with them."
)
_OF_A_REGION = (
    "The mean over {}, of the places that have a value; the cells of a grid count by their area. "
    "Its variance and interval include the error of what was not sampled."
)


def options(wanted: Quantities, form: Form, errors: CurveErrors) -> dict[str, Any]:
    """What a result's history records of the call."""
    layers = dict.fromkeys(each.described.get("layer") for each in wanted.requests)
    layer = "; ".join(filter(None, layers))
    return {"layer": layer, "interval": form.interval, "n_draws": form.n_draws, "seed": errors.seed}


def of_profiles(
    source: reduction.Source,
    form: Form,
    state: State,
    profiles: ProfileSet,
    attrs: dict[str, Any],
    progress: bool,
) -> xr.Dataset:
    job: engine.Job = reduction.ProfileStatistics(source, form.intervals)
    if form.keep_draws:
        job = reduction.ProfileDraws(source)
    arrays = apply(job, state, profiles, progress)
    fields = form.fields(
        arrays["drawn" if form.keep_draws else "summary"], source.quantities.requests
    )
    return profiles.wrap(with_per_profile(fields, arrays, profiles), form.coords(), attrs)


def of_groups(
    source: reduction.Source,
    form: Form,
    groups: Groups,
    state: State,
    profiles: ProfileSet,
    attrs: dict[str, Any],
    progress: bool,
) -> xr.Dataset:
    if form.keep_draws:
        _check_size(math.prod(groups.sizes.values()), source)
    job = reduction.GroupSums(source, groups)
    values, counts, _ = _means(job, form, state, profiles, progress)
    values, counts = groups.on_grid(values, np.nan), groups.on_grid(counts, 0)
    fields = form.fields(values, source.quantities.requests, Means(counts, "profiles", _OF_A_GROUP))
    described = {"long_name": "profiles in the fullest of the means", "units": "1"}
    fields = joined(fields, {"n_profiles": Field(counts.max(1), attrs=described)})
    if clash := sorted(groups.sizes.keys() & fields.keys()):
        raise XfpcaError(
            f"The labels and a result are both named {clash[0]!r}. Rename the labels: "
            "by=labels.rename('group')."
        )
    return results.wrap(profiles.labels.of_groups(groups.labels), fields, form.coords(), attrs)


def of_regions(
    source: reduction.Source,
    form: Form,
    regions: Regions,
    state: State,
    places: ProfileSet,
    attrs: dict[str, Any],
    progress: bool,
) -> xr.Dataset:
    job = reduction.GroupSums(source, regions)
    values, counts, statuses = _means(job, form, state, places, progress)
    comment = _OF_A_REGION.format(" and ".join(regions.dims))
    fields = form.fields(values, source.quantities.requests, Means(counts, "places", comment))
    total = statuses.sum(1)
    flagged = 1 - statuses[:, engine.OK] / np.where(total > 0, total, np.nan)
    status = np.where(total > 0, statuses.argmax(1), engine.NO_DATA).astype(np.int8)
    described = {"long_name": "share of the region whose status is not ok", "units": "1"}
    extra = {
        "status": Field(status, attrs=status_attrs() | {"comment": "The commonest in the region."}),
        "flagged_share": Field(flagged, attrs=described),
    }
    labels = places.labels.without(regions.dims)
    return results.wrap(labels, joined(fields, extra), form.coords(), attrs)


def _check_size(count: int, source: reduction.Source) -> None:
    each = 8 * 2 * math.prod(source.shape)
    arguments.check_size(count, each, False, "Use fewer groups or draws.")


def _means(
    job: reduction.GroupSums, form: Form, state: State, profiles: ProfileSet, progress: bool
) -> tuple[Any, Any, Any]:
    """For each group: its means in this form, the profiles in each, and each status's weight."""
    count, outputs = len(job.groups), job.source.shape[0]
    _check_size(count, job.source)
    arrays = apply(job, state, profiles, progress)
    values = reduction.means(_totals(arrays["sums"], (count, 2, outputs, form.n_draws)))
    counts = _totals(arrays["counts"], (count, outputs)).round().astype(np.int32)
    statuses = _totals(arrays["statuses"], (count, len(engine.STATUSES)))
    return values if form.keep_draws else _summarised(values, form.intervals), counts, statuses


def _totals(sums: Any, shape: tuple[int, ...]) -> Any:
    """The workers' sums added up; lazy if they are."""
    total = partial(reduction.total, shape=shape)
    if isinstance(sums, np.ndarray):
        return total(sums)[0]
    axes = list(range(1, len(shape) + 1))
    return sums.map_blocks(total, new_axis=axes, chunks=(1, *shape), meta=np.zeros(())).sum(0)


def _summarised(means: Any, intervals: Sequence[float]) -> Any:
    summarise = partial(reduction.summarise_means, intervals=intervals)
    if isinstance(means, np.ndarray):
        return summarise(means)
    chunks = *means.shape[:2], 2 + 2 * len(intervals)
    return means.map_blocks(summarise, chunks=chunks, meta=np.zeros((0, 0, 0)))
