"""Quantities where nothing was measured. ``Model`` documents the arguments."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xfpca._model.applying import mapping
from xfpca._model.applying.curve_errors import curve_errors
from xfpca._model.applying.draws import Draws
from xfpca._model.applying.floor import SeaFloorLike
from xfpca._model.deriving import mixed_layers, regions, running
from xfpca._model.deriving.forms import Form
from xfpca._model.deriving.quantities import Quantities
from xfpca._model.deriving.reduction import Source
from xfpca._model.deriving.requests import Asked, requests
from xfpca._model.state import State


def derive(
    state: State,
    learnt: mixed_layers.Learnt,
    quantities: Asked,
    coordinates: Mapping[str, Any],
    *,
    layer: Any,
    depth: Any,
    over: regions.Over | None,
    form: Form,
    seed: int | None,
    sea_floor: SeaFloorLike | None,
    progress: bool,
) -> xr.Dataset:
    places = mapping.lay_out(state, coordinates)
    dims = () if over is None else regions.dimensions(over, places)
    asked, _ = requests(quantities, layer, depth, places, state.space)
    wanted = Quantities.of(asked, state, places.labels)

    # With a region's dimensions last, its places follow each other and are summed as they come.
    values = 0 if dims else len(wanted.outputs) * form.size
    places = mapping.lay_out(state, coordinates, values, last=dims)
    _, places = requests(quantities, layer, depth, places, state.space)
    errors = curve_errors(state, form.n_draws, seed, bool(dims) or form.keep_draws)
    draws = Draws(state.grid, errors, "predictive", bare=True)
    state = mapping.at_places(state, places, sea_floor)
    options = running.options(wanted, form, errors) | {"over": list(dims) or None}
    attrs = mapping.attrs_of(state, "Quantities predicted", "derive", **options)
    source = Source(draws, wanted, mixed_layers.kriged_for(wanted, state, learnt))
    if dims:
        region = regions.Regions.of(dims, places)
        return running.of_regions(source, form, region, state, places, attrs, progress)
    out = running.of_profiles(source, form, state, places, attrs, progress)
    return out.drop_vars(mapping.UNMEASURED)
