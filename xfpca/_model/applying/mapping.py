"""Profiles where nothing was measured: a completion with no evidence. ``Model`` documents it."""

from collections.abc import Mapping
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import xarray as xr

from xfpca._model import arguments, record
from xfpca._model.applying.completion import Completion
from xfpca._model.applying.floor import SeaFloorLike, sea_floor_of
from xfpca._model.applying.labelling import complete, output_levels
from xfpca._model.fitting.maps import state_for_maps
from xfpca._model.local import places_of
from xfpca._model.state import State
from xfpca._model.types import Levels

#: A larger result is lazy, in chunks of about the second size, where Dask is installed.
_LARGE_BYTES, _CHUNK_BYTES = 1e9, 1e8
#: These describe measurements.
_UNMEASURED = ("observed_min", "observed_max", "novelty")


def predict(
    state: State,
    coordinates: Mapping[str, Any],
    depth: Levels | None,
    interval: float | None,
    sea_floor: SeaFloorLike | None,
    progress: bool,
) -> xr.Dataset:
    places = places_of(state, coordinates)
    levels, interval = output_levels(depth, state, places), arguments.interval(interval)
    job = Completion(levels, None, "predictive", interval, False, state.fine is None, bare=True)
    each = 8 * len(levels) * len(job.shapes(state))
    if not places.lazy and places.size * each > _LARGE_BYTES and find_spec("dask"):
        places = places_of(state, coordinates, max(1, int(_CHUNK_BYTES / each)))
    floor = sea_floor_of(sea_floor, places)
    state = replace(state_for_maps(state), floor=floor)
    title = {"title": "Profiles predicted by functional PCA"}
    attrs = record.result_attrs(state, title, "predict", interval=interval)
    return complete(job, state, places, attrs, progress).drop_vars(_UNMEASURED)
