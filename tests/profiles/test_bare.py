"""Bare coordinates as profiles without measurements."""

import numpy as np
import pint
import pytest
import xarray as xr

from xfpca import XfpcaError
from xfpca._profiles import Axis, Field, Schema, Variable, extract_places

LIKE = Schema(Axis("depth", "depth", "m"), (Variable("temperature", "degC", "temperature"),))
GRID = {"longitude": [70, 71, 72], "latitude": [-50, -51], "time": "1970-01-11"}


def _sum(payload, block):
    places = block.places()
    return {"sum": places.longitude + places.latitude + places.time}


@pytest.mark.parametrize("chunk", [None, 1, 2, 4, 100])
def test_lists_span_a_grid_that_results_come_back_on(chunk):
    profiles = extract_places(GRID, LIKE, chunk=chunk)
    assert (profiles.present, profiles.lazy) == ((False,), chunk is not None)
    out = profiles.wrap({"sum": Field(profiles.map(_sum, {"sum": ((), float)})["sum"])})
    np.testing.assert_array_equal(out["sum"], out.longitude + out.latitude + 10)
    assert out["sum"].dims == ("longitude", "latitude")
    assert out.time == np.datetime64("1970-01-11")


@pytest.mark.parametrize("chunk", [None, 5])
def test_one_place(chunk):
    (block,) = extract_places({"longitude": 70, "latitude": -50}, LIKE, chunk=chunk).blocks()
    assert (block.places().longitude.tolist(), block.size) == ([70], 1)


def test_covariates_are_converted_or_missing():
    track = {"longitude": xr.DataArray([1, 2], dims="x"), "latitude": 0}
    track["sea_level"] = pint.UnitRegistry().Quantity(20, "cm")
    profiles = extract_places(track, LIKE, {"sea_level": "m", "sst": "degC"})
    (block,) = profiles.blocks()
    np.testing.assert_allclose(block.places().covariates["sea_level"], [0.2, 0.2])
    assert np.isnan(block.places().covariates["sst"]).all()
    assert profiles.covariate_units == {"sea_level": "m", "sst": "degC"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"latitude": 170}, "swapped"),
        ({"time": 3.0}, "must be dates"),
        ({"time": "soon"}, "must be dates"),
        ({"longitude": "east"}, "must be numbers"),
        ({"longitude": [[1, 2], [3]]}, "Name its dimensions"),
        ({"latitude": xr.DataArray([1, 2], dims="longitude")}, "must match"),
    ],
)
def test_slips_are_refused(change, message):
    with pytest.raises(XfpcaError, match=message):
        extract_places(GRID | change, LIKE)
