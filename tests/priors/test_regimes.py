"""One model for two simulated seas, far apart, of which one is twenty times as lively."""

import numpy as np
import pytest
import xarray as xr

import xfpca
from tests.priors.seas import DEPTH, SMALL, completed, sea
from xfpca._core.sites import on_sphere
from xfpca._model.model import state_of

SEAS = {"calm": {"longitude": 20, "eddies": 0.05}, "lively": {"longitude": 100, "eddies": 1.0}}


@pytest.fixture(scope="module")
def model():
    both = [sea(200, seed, **own) for seed, own in enumerate(SEAS.values())]
    return xr.concat(both, "profile").fpca.fit(**SMALL)


def test_each_sea_is_a_regime_and_they_fade_into_each_other(model):
    assert "2 regimes" in repr(model)
    longitude = np.linspace(24, 104, 80_001)
    weights = state_of(model).prior.sea.regimes.weights(on_sphere(longitude, 0 * longitude - 40))
    np.testing.assert_array_equal(weights[0] + weights[-1], [1, 1])
    assert np.abs(np.diff(weights, axis=0)).max() < 0.1


@pytest.mark.parametrize("name", SEAS)
def test_intervals_cover_in_both(model, name):
    assert completed(sea(300, 5, **SEAS[name]), model)[1] == pytest.approx(0.9, abs=0.05)


def test_the_calm_sea_loses_little_to_its_company(model):
    truth, alone = sea(300, 5, **SEAS["calm"]), sea(200, 0, **SEAS["calm"])
    own = alone.fpca.fit(**SMALL, prior="kriging", calibrate=False)
    assert "regimes" not in repr(own)
    assert completed(truth, model)[0] < 1.1 * completed(truth, own)[0]


def test_without_a_position_shape_finds_the_regime():
    cold, warm = sea(100, 0), sea(100, 1, longitude=100) + 10
    ds = xr.concat([cold, warm], "profile")
    state = state_of(ds.fpca.fit(**SMALL, prior="kriging", calibrate=False))
    sites, values = state.prior.curves.sites, state.prior.curves.coefficients
    lost = type(sites)(np.nan * sites.position, sites.time, sites.platform, sites.covariates)
    evidence = state.weigh([(DEPTH, values @ state.space.bases[0].design(DEPTH).T)], sites)
    found, true = (
        state.prior._searches[0].targets(each, evidence).regimes for each in (lost, sites)
    )
    assert true.shape[1] == 2
    np.testing.assert_allclose(found, true)


def test_the_spread_follows_the_neighbours_within_one_regime():
    """Before any calibration."""
    halves = [sea(150, 0, 20, 0.1, width=4), sea(150, 1, 28, 1.0, width=4)]
    model = xr.concat(halves, "profile").fpca.fit(**SMALL, prior=xfpca.Kriging(), calibrate=False)
    assert "regimes" not in repr(model)
    calm, lively = (
        x.where(x.depth <= 100).fpca.reconstruct(model, depth=400).temperature_variance.median()
        for x in halves
    )
    assert lively > 10 * calm
