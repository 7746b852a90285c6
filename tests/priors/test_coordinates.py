"""Copies, units and rounding of what locates a profile must not change a model."""

import math

import numpy as np
import pytest
import xarray as xr

import xfpca
from tests.priors.seas import SMALL, sea

DS = sea(60, 0)
SHORT = DS.where(DS.depth <= 150)
COPIES = {
    "from another archive": DS.assign_coords(platform="other " + DS.platform.astype(object)),
    "rounded": DS.astype("float32").assign_coords(
        longitude=DS.longitude.round(4), time=DS.time.dt.round("min")
    ),
    "cut short": SHORT,
}


@pytest.mark.parametrize("copy", COPIES)
def test_a_profile_given_twice_counts_once(copy):
    ds = xr.concat([COPIES[copy], DS], "profile")
    prior = "kriging" if copy == "cut short" else "global"
    model = ds.fpca.fit(**SMALL, prior=prior, calibrate=False)
    assert "60 complete profiles, of 120, 60 of them repeats" in repr(model)


def test_and_so_leaves_the_intervals_alone():
    twice = xr.concat([DS, COPIES["from another archive"]], "profile")
    found = (SHORT.fpca.reconstruct(x.fpca.fit(**SMALL, prior="global")) for x in (DS, twice))
    xr.testing.assert_allclose(*found)


def test_profiles_that_only_share_a_place_and_a_date_are_not_copies():
    ds = DS.assign_coords(
        {
            name: DS[name][0].drop_vars(DS.coords, errors="ignore")
            for name in ("longitude", "latitude", "time")
        }
    )
    assert "repeats" not in repr(ds.fpca.fit(**SMALL, prior="global", calibrate=False))


def test_the_papers_estimator_keeps_its_copies():
    twice = xr.concat([DS, DS], "profile")
    model = twice.fpca.fit(**SMALL, prior="global", noise="residual", calibrate=False)
    assert "120 complete" in repr(model)


def test_a_kernels_coordinate_is_converted_to_the_units_it_had(tmp_path):
    level = ("profile", DS.temperature.mean("depth").values / 10, {"units": "m"})
    prior = xfpca.Kernel(math.inf, shrinkage=1, level=0.03)
    DS.assign_coords(level=level).fpca.fit(**SMALL, prior=prior, calibrate=False).save(
        tmp_path / "m.nc"
    )
    model, in_cm = xfpca.load_model(tmp_path / "m.nc"), ("profile", 100 * level[1], {"units": "cm"})
    found = [SHORT.assign_coords(level=x).fpca.reconstruct(model) for x in (level, in_cm)]
    np.testing.assert_allclose(found[0].temperature, found[1].temperature)
    local = [model.at(level=xr.DataArray(x[1][:2], dims="n", attrs=x[2])) for x in (level, in_cm)]
    np.testing.assert_allclose(local[0].mean.temperature, local[1].mean.temperature)


def test_a_moorings_rounding_is_no_distance():
    def moored(ds, dtype):
        place = {"longitude": 70.1, "latitude": -49.3}
        return ds.assign_coords({k: ("profile", np.full(60, x, dtype)) for k, x in place.items()})

    model = moored(DS, "f8").fpca.fit(**SMALL, prior="kriging", calibrate=False)
    assert "km" not in repr(model)
    found = [moored(SHORT, dtype).fpca.reconstruct(model).temperature for dtype in ("f8", "f4")]
    np.testing.assert_allclose(*found)
