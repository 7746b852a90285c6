"""The Dataset that a cross-validation fills in."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xfpca._core.arrays import Floats, Integers
from xfpca._model.deriving.catalogue import Output
from xfpca._profiles import Axis, Places, units
from xfpca._validation.metrics import JISE_ATTRS
from xfpca._validation.study import Study

#: Suffix: what it holds, and whether for each probability.
_OF_VARIABLES = {
    "ie": ("integrated error of {}", False),
    "error": ("root-mean-square error of {} beyond the cut", False),
    "coverage": ("share of withheld {} inside the interval", True),
    "interval_score": ("interval score of withheld {}", True),
}
_OF_QUANTITIES = {
    "error": ("absolute error of the {}", False),
    "bias": ("estimate less truth of the {}", False),
    "coverage": ("whether the interval holds the {}", True),
    "interval_score": ("interval score of the {}", True),
}


def empty(study: Study, priors: list[str], levels: Floats, count: int) -> xr.Dataset:
    jise = np.full((len(priors), len(study.cuts), count), np.nan)
    stated = {"long_name": "stated probability", "units": "1"}
    result = xr.Dataset(
        {"jise": (("prior", "cut", "profile"), jise, JISE_ATTRS)},
        {
            "prior": ("prior", np.array(priors, dtype=object), {"long_name": "prior"}),
            "cut": study.cut_coordinate(),
            "level": ("level", levels, stated, {"_FillValue": None}),
        },
    )
    for variable in study.profiles.schema.variables:
        _add(result, Output(variable.name, variable.name, variable.units), _OF_VARIABLES)
    return result


def add_quantities(result: xr.Dataset, outputs: Sequence[Output]) -> None:
    """In place, unless they are there. A function's units are known only once it has been tried."""
    for output in outputs:
        if f"{output.name}_bias" not in result:
            _add(result, output, _OF_QUANTITIES)


def _add(result: xr.Dataset, output: Output, scores: dict[str, tuple[str, bool]]) -> None:
    for suffix, (meaning, by_level) in scores.items():
        dims = ("prior", "cut", "level", "profile") if by_level else ("prior", "cut", "profile")
        unit = "1" if suffix == "coverage" else units.difference_units(units.spell(output.units))
        attrs = {"long_name": meaning.format(output.long_name)} | ({"units": unit} if unit else {})
        blank = np.full([result.sizes[dim] for dim in dims], np.nan)
        result[f"{output.name}_{suffix}"] = dims, blank, attrs


def labels(study: Study, tested: Integers, folds: Integers, places: Places) -> dict[str, Any]:
    """A profile keeps its label if the input has a plain one; otherwise it gets its flat index."""
    dim, *others = study.profiles.dims
    index = (
        None
        if others or dim not in study.source.ds.xindexes
        else study.source.ds.variables[dim].to_index()
    )
    plain = index is not None and index.nlevels == 1
    columns = {
        "profile": (np.asarray(index)[tested] if plain else tested, {"long_name": "profile"}),
        "fold": (folds.astype(np.int32), {"long_name": "fold"}),
        "longitude": (places.longitude, {"standard_name": "longitude", "units": "degrees_east"}),
        "latitude": (places.latitude, {"standard_name": "latitude", "units": "degrees_north"}),
        "time": (Axis("time", "time").coordinate(places.time).values, {"standard_name": "time"}),
        "platform": (places.platform.astype(object), {"long_name": "platform"}),
    }
    return {name: ("profile", *column) for name, column in columns.items()}
