"""Kernels, and the fit at given places."""

import math

import numpy as np
import pytest
import xarray as xr

import xfpca
from tests import literal
from tests.model.samples import (
    DOMAIN,
    LEVELS,
    PRIORS,
    QUICK,
    assert_same,
    blank,
    dives,
    fitted,
    others,
)  # fmt: skip


def fit(ds, *arguments, **widths):
    return ds.fpca.fit(**QUICK | {"prior": xfpca.Kernel(*arguments, **widths)})


@pytest.mark.parametrize("prior", PRIORS)
def test_lists_span_a_grid_and_shared_dimensions_are_points(prior):
    grid = fitted(prior).at(longitude=[74, 78, 82], latitude=[-51, -49])
    assert grid.mean.temperature.dims == ("longitude", "latitude", "depth")
    assert grid.modes.salinity.dims == ("longitude", "latitude", "mode", "depth")
    assert grid.eigenvalues.shape == (3, 2, 20)
    assert (grid.effective_sample_size >= 1).all()
    places = {
        "longitude": xr.DataArray([74, 82], {"station": ["a", "b"]}),
        "latitude": xr.DataArray([-49, -51], {"station": ["a", "b"]}),
    }
    points = fitted(prior).at(**places)
    xr.testing.assert_allclose(points.mean, grid.mean.sel(places))
    xr.testing.assert_allclose(points.eigenvalues, grid.eigenvalues.sel(places))


def test_fit_local_is_fit_then_at():
    places = {"longitude": [74, 80], "latitude": -50}
    local = dives().fpca.fit_local(**places, bandwidth="150 km", domain=(20, 500), n_basis=10)
    xr.testing.assert_identical(local.modes, fit(dives(), "150 km").at(**places).modes)


@pytest.mark.parametrize("prior", PRIORS)
def test_far_from_data_and_without_position_the_fit_is_finite_and_marked(prior):
    longitude = xr.DataArray([-100, np.nan, 0, 0], dims="place")
    latitude = xr.DataArray([50, np.nan, 90, -90], dims="place")
    local = fitted(prior).at(longitude=longitude, latitude=latitude)
    assert local.status.values.tolist() == [2, 1, 2, 2]
    assert np.isfinite(local.modes.to_dataarray()).all()
    assert np.isfinite(local.effective_sample_size).all()


def test_shrinkage_gives_the_global_fit_far_away_and_its_absence_stays_finite():
    far = {"longitude": -100, "latitude": 50}
    shrunk, paper = fit(dives(), 100), fit(dives(), 100, shrinkage=0)
    assert shrunk.prior.shrinkage > 0
    assert_same(shrunk.at(**far).mean, shrunk.mean)
    assert np.isfinite(paper.at(**far).modes.to_dataarray()).all()
    assert paper.at(**far).status == 2


def test_without_a_position_a_profile_gets_the_global_fit_of_all_profiles():
    lost = blank(others(), slice(None), ["longitude", "latitude"])
    out = lost.fpca.reconstruct(fit(dives(), 100), depth=LEVELS)
    assert_same(out, lost.fpca.reconstruct(dives().fpca.fit(**QUICK), depth=LEVELS))
    assert (out.status == 1).all()


@pytest.mark.parametrize("kind", ["time", "season", "ice"])
def test_kernels_in_other_coordinates_give_weighted_means(kind):
    ds = dives(truth=True).assign_coords(ice=("profile", np.linspace(0, 100, 400)))
    date = ds.time.values[100]
    place = (
        {"ice": 30}
        if kind == "ice"
        else {"time": date + np.timedelta64(365 * (kind == "season"), "D")}
    )
    lag = ds.ice - 30 if kind == "ice" else (ds.time - place["time"]) / np.timedelta64(1, "D")
    if kind == "season":
        lag = (lag + 365.2425 / 2) % 365.2425 - 365.2425 / 2
    prior = xfpca.Kernel(math.inf, shrinkage=0, **{kind: 10})
    local = ds.fpca.fit(**QUICK | {"prior": prior, "smoothing": 300}).at(**place)
    weights, splines = np.exp(-0.5 * (lag.values / 10) ** 2), literal.Splines.even(DOMAIN, 10)
    mean = literal.learn(ds, splines, 300).pca(weights).mean[:10]
    found = local.mean.temperature.sel(depth=LEVELS)
    np.testing.assert_allclose(found, splines.phi(LEVELS) @ mean, atol=1e-6, rtol=0)
    assert local.effective_sample_size == pytest.approx(weights.sum() ** 2 / (weights**2).sum())


def test_a_bandwidth_is_chosen_shown_and_can_be_reused():
    model = fit(dives())
    assert 0 < model.prior.bandwidth < math.inf
    assert f"{model.prior!r} (chosen)" in repr(model)
    again = dives().fpca.fit(**QUICK | {"prior": model.prior})
    assert_same(*(others().fpca.reconstruct(m, depth=LEVELS) for m in (model, again)))


def test_bandwidths_in_any_unit():
    assert xfpca.Kernel("100000 m") == xfpca.Kernel(100) == xfpca.Kernel("100 km")
    assert xfpca.Kernel(100, time="48 hours").time == pytest.approx(2)
