"""Profiles where nothing was measured: a completion with no evidence. ``Model`` documents it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._model import arguments, record
from xfpca._model.applying import labelling
from xfpca._model.applying.completion import Completion
from xfpca._model.applying.curve_errors import curve_errors
from xfpca._model.applying.draws import Draws
from xfpca._model.applying.floor import SeaFloorLike, sea_floor_of
from xfpca._model.local import places_of
from xfpca._model.state import State
from xfpca._model.types import Levels
from xfpca._profiles import ProfileSet

#: A larger result is lazy, in chunks of about the second size, where Dask is installed.
_LARGE_BYTES, _CHUNK_BYTES = 1e9, 1e8
#: What a place takes beside its results: its coordinates, its site and its status.
_PLACE_BYTES = 128
#: These describe measurements.
UNMEASURED = ("observed_min", "observed_max", "novelty")


def predict(
    state: State,
    coordinates: Mapping[str, Any],
    *,
    depth: Levels | None,
    variance: Any,
    interval: float | None,
    sea_floor: SeaFloorLike | None,
    progress: bool,
) -> xr.Dataset:
    if "variance" in state.covariates and not isinstance(variance, str):
        coordinates, variance = {**coordinates, "variance": variance}, "predictive"
    if arguments.one_of("variance", variance, ("predictive", "mean")) == "mean":
        _check_climatology(state, coordinates)
    interval = arguments.interval(interval)
    levels = labelling.Levels.of(depth, state, lay_out(state, coordinates))
    job = Completion(levels.shared, None, variance, interval, False, state.fine is None, bare=True)
    places = lay_out(state, coordinates, len(levels.shared) * len(job.shapes(state)))
    state = at_places(state, places, sea_floor)
    attrs = attrs_of(state, "Profiles predicted", "predict", variance=variance, interval=interval)
    return labelling.complete(job, levels, state, places, attrs, progress).drop_vars(UNMEASURED)


def sample(
    state: State,
    coordinates: Mapping[str, Any],
    *,
    n_draws: int,
    seed: int | None,
    joint: bool,
    depth: Levels | None,
    sea_floor: SeaFloorLike | None,
    progress: bool,
) -> xr.Dataset:
    errors = curve_errors(state, n_draws, seed, joint)
    levels = labelling.Levels.of(depth, state, lay_out(state, coordinates))
    job = Draws(levels.shared, errors, "predictive", bare=True)
    values = errors.n_draws * len(levels.shared) * len(job.shapes(state))
    places = lay_out(state, coordinates, values)
    state = at_places(state, places, sea_floor)
    options = {"n_draws": errors.n_draws, "seed": errors.seed, "joint": bool(joint)}
    attrs = attrs_of(state, "Profiles drawn", "sample", **options)
    return labelling.draw(job, levels, state, places, attrs, progress).drop_vars(UNMEASURED)


def lay_out(
    state: State, coordinates: Mapping[str, Any], values: int = 0, last: Sequence[str] = ()
) -> ProfileSet:
    """The places, which are lazy if they would be too large with so many values for each.

    Places take memory too, so many are lazy even before it is known what is asked of them.
    """
    count, each = _count(coordinates), _PLACE_BYTES + 8 * values
    if count * each > _LARGE_BYTES and find_spec("dask"):
        return places_of(state, coordinates, max(1, int(_CHUNK_BYTES / each)), last)
    arguments.check_size(count, _PLACE_BYTES, False, "Install Dask for a lazy result.")
    return places_of(state, coordinates, None, last)


def at_places(state: State, places: ProfileSet, sea_floor: SeaFloorLike | None) -> State:
    """The model as it applies where nothing was measured."""
    return replace(state.for_maps(), floor=sea_floor_of(sea_floor, places))


def attrs_of(state: State, what: str, step: str, **options: object) -> dict[str, Any]:
    """A map credits the learning profiles, since it has no others."""
    title = {"title": f"{what} by functional PCA"}
    return record.result_attrs(state, state.credit | title, step, **options)


def _check_climatology(state: State, coordinates: Mapping[str, Any]) -> None:
    if of_a_day := [name for name in ("time", *state.covariates) if name in coordinates]:
        raise XfpcaError(
            "variance='mean' is the error of a long-term or a monthly mean, which no one day's "
            f"values inform, but got {of_a_day}. Leave those out, and use month= for a season."
        )
    if not state.prior.kriged:
        raise XfpcaError(
            "variance='mean' needs to know which profiles repeat each other, which only the "
            f"kriging does, but the prior is {state.prior.name!r}. Fit with prior='kriging'."
        )


def _count(coordinates: Mapping[str, Any]) -> int:
    """How many places these coordinates span."""
    sizes: dict[Any, int] = {}
    for name, value in coordinates.items():
        if isinstance(value, xr.DataArray):
            sizes |= value.sizes
        else:
            sizes[name] = len(value) if isinstance(value, list | tuple) else np.size(value)
    return math.prod(sizes.values())
