"""Profiles where nothing was measured: a completion with no evidence. ``Model`` documents it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
import xarray as xr

from xfpca._model import arguments, record
from xfpca._model.applying import labelling
from xfpca._model.applying.completion import Completion
from xfpca._model.applying.floor import SeaFloorLike, sea_floor_of
from xfpca._model.local import places_of
from xfpca._model.state import State
from xfpca._model.types import Levels

#: A larger result is lazy, in chunks of about the second size, where Dask is installed.
_LARGE_BYTES, _CHUNK_BYTES = 1e9, 1e8
#: What a place takes beside its results: its coordinates, its site and its status.
_PLACE_BYTES = 128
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
    count, interval = _count(coordinates), arguments.interval(interval)
    # Places take memory too, so many are laid out lazily before anything else is known.
    many = count * _PLACE_BYTES > _LARGE_BYTES and find_spec("dask")
    if not many:
        arguments.check_size(count, _PLACE_BYTES, False, "Install Dask for a lazy result.")
    places = places_of(state, coordinates, int(_CHUNK_BYTES / _PLACE_BYTES) if many else None)
    levels = labelling.Levels.of(depth, state, places)
    job = Completion(
        levels.shared, None, "predictive", interval, False, state.fine is None, bare=True
    )
    each = _PLACE_BYTES + 8 * len(levels.shared) * len(job.shapes(state))
    if count * each > _LARGE_BYTES and find_spec("dask"):
        places = places_of(state, coordinates, max(1, int(_CHUNK_BYTES / each)))
    floor = sea_floor_of(sea_floor, places)
    state = replace(state.for_maps(), floor=floor)
    title = {"title": "Profiles predicted by functional PCA"}
    attrs = record.result_attrs(state, state.credit | title, "predict", interval=interval)
    return labelling.complete(job, levels, state, places, attrs, progress).drop_vars(_UNMEASURED)


def _count(coordinates: Mapping[str, Any]) -> int:
    """How many places these coordinates span."""
    sizes: dict[Any, int] = {}
    for name, value in coordinates.items():
        if isinstance(value, xr.DataArray):
            sizes |= value.sizes
        else:
            sizes[name] = len(value) if isinstance(value, list | tuple) else np.size(value)
    return math.prod(sizes.values())
