"""Quantities of labelled profiles. The accessor documents the arguments."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xfpca._core.arrays import Integers
from xfpca._errors import XfpcaError
from xfpca._model import arguments, record
from xfpca._model.applying import engine
from xfpca._model.applying.curve_errors import curve_errors
from xfpca._model.applying.draws import Draws
from xfpca._model.applying.floor import SeaFloorLike
from xfpca._model.applying.reconstruction import apply, match, with_per_profile
from xfpca._model.deriving import grouping, reduction
from xfpca._model.deriving.quantities import Asked, Quantities
from xfpca._model.inputs import Input, Names, Profiles, Variables
from xfpca._model.model import Model, state_of
from xfpca._model.types import Levels, Sampling
from xfpca._profiles import Field, ProfileSet, results, units

#: With this many draws, chance moves a value by a fourteenth of its standard error.
DRAWS = 200
_OF_A_GROUP = (
    "The mean over the profiles given. Its variance and interval are those of completing these "
    "profiles, and do not include the error of sampling a region or a period with them."
)


def derive(
    ds: Profiles,
    model: Model,
    quantities: Asked,
    *,
    layer: Levels | None = None,
    interval: float | None = None,
    by: str | ArrayLike | None = None,
    n_draws: int = DRAWS,
    seed: int | None = 0,
    sampling: Sampling = "auto",
    sea_floor: SeaFloorLike | None = None,
    variables: Variables = None,
    along: str | None = None,
    names: Names = None,
    progress: bool = True,
) -> xr.Dataset:
    interval = arguments.interval(interval)
    intervals = (interval,) if interval else ()
    n_draws = arguments.whole_number("n_draws", n_draws, 2, math.inf)
    if n_draws < fewest_draws(intervals):
        raise XfpcaError(
            f"interval={interval} needs a draw beyond each end, but n_draws is {n_draws}. Use "
            f"n_draws={5 * fewest_draws(intervals)}, and at least {fewest_draws(intervals)}."
        )
    given = Input(ds, variables, along, names).prepared()
    state, profiles, attrs = match(given, model, sampling, sea_floor)
    wanted = Quantities.of(quantities, layer, state, profiles.labels)
    grouped = None if by is None else grouping.groups(by, given.ds, profiles)
    errors = curve_errors(state_of(model), n_draws, seed, joint=grouped is not None)
    draws = Draws(wanted.levels, errors, "predictive")
    options = {
        "layer": _ends(wanted),
        "interval": interval,
        "n_draws": n_draws,
        "seed": errors.seed,
    }
    described = record.result_attrs(state, attrs, "derive", **options)

    if grouped is None:
        arrays = apply(
            reduction.ProfileStatistics(draws, wanted, intervals), state, profiles, progress
        )
        fields = _fields(arrays["summary"], wanted, interval, "status", {})
        return profiles.wrap(with_per_profile(fields, arrays, profiles), {}, described)

    numbers, labels = grouped
    shape = labels.size, 2, len(wanted.outputs), n_draws
    arguments.check_size(labels.size, 8 * math.prod(shape[1:]), False, "Use fewer groups or draws.")
    arrays = apply(reduction.GroupSums(draws, wanted, numbers), state, profiles, progress)
    summary, counts = _means(arrays, numbers, shape, wanted, intervals)
    fields = _fields(summary, wanted, interval, "n_profiles", {"comment": _OF_A_GROUP})
    fields["n_profiles"] = Field(counts, attrs={"long_name": "profiles with data", "units": "1"})
    return _by_label(profiles, labels, fields, described)


def fewest_draws(intervals: Sequence[float]) -> int:
    return max((math.ceil(2 / (1 - level) - 1 - 1e-9) for level in intervals), default=2)


def _ends(wanted: Quantities) -> str:
    return arguments.span(wanted.schema.axis, wanted.levels[0], wanted.levels[-1])


def _means(
    arrays: engine.Arrays,
    numbers: Integers,
    shape: tuple[int, ...],
    wanted: Quantities,
    intervals: Sequence[float],
) -> tuple[Any, Any]:
    """Each group's statistics, (G, C, S), and its number of profiles; lazy if the arrays are."""
    sums, used = arrays["sums"], (arrays["status"] != engine.NO_DATA) * (numbers + 1)
    total = partial(reduction.total, shape=shape)
    summarise = partial(reduction.summarise_means, outputs=wanted.outputs, intervals=intervals)
    counts = np.bincount(used, minlength=shape[0] + 1)[1:].astype(np.int32)
    if isinstance(sums, np.ndarray):
        return summarise(total(sums)[0]), counts
    totals = sums.map_blocks(total, new_axis=[1, 2, 3, 4], chunks=(1, *shape), meta=np.zeros(()))
    final = shape[0], shape[2], 2 + 2 * len(intervals)
    return totals.sum(0).map_blocks(summarise, drop_axis=1, chunks=final, meta=np.zeros(())), counts


def _fields(
    summary: Any, wanted: Quantities, interval: float | None, beside: str, shared: dict[str, str]
) -> dict[str, Field]:
    fields: dict[str, Field] = {}
    for c, output in enumerate(wanted.outputs):
        name, what = output.name, ("mean " if shared else "") + output.long_name
        parts = {"": (what, output.units)}
        if output.summary != "share":
            parts["_variance"] = f"variance of the {what}", units.squared_units(output.units)
            for end in ("lower", "upper") if interval else ():
                kind = f"{100 * (interval or 0):g} % interval"
                parts[f"_{end}"] = f"{end} end of the {kind} of the {what}", output.units
        for s, (suffix, (long_name, unit)) in enumerate(parts.items()):
            attrs = {"long_name": long_name, "units": unit}
            if not suffix:
                ancillary = " ".join([*(name + other for other in list(parts)[1:]), beside])
                attrs |= {"standard_name": output.standard_name, "layer": _ends(wanted)}
                attrs |= {"ancillary_variables": ancillary, **shared}
            if name + suffix in (*fields, beside):
                raise XfpcaError(
                    f"Two results would be named {name + suffix!r}. Give {name!r} another name, "
                    "in a mapping from names to quantities."
                )
            known = {key: value for key, value in attrs.items() if value}
            fields[name + suffix] = Field(summary[:, c, s], attrs=known)
    return fields


def _by_label(
    profiles: ProfileSet, labels: xr.Variable, fields: dict[str, Field], attrs: dict[str, Any]
) -> xr.Dataset:
    (dim,) = map(str, labels.dims)
    if dim in fields:
        raise XfpcaError(
            f"The labels and a result are both named {dim!r}. Rename the labels: "
            "by=labels.rename('group')."
        )
    coords = xr.Coordinates({dim: labels})
    along = replace(
        profiles.labels, coords=coords, sizes={dim: labels.size}, places={}, form=None, columns={}
    )
    return results.wrap(along, fields, {}, attrs)
