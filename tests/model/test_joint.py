"""Joint draws: errors that profiles share, and the error bars of averages."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xfpca
from tests.validation.samples import DOMAIN, water
from xfpca._model.model import state_of
from xfpca._priors.sea.covariance import EDDY
from xfpca._priors.sea.embedding import TIME

MEMORY, STEP = 0.85, 0.25  # from one profile to the next, and the days between them
PLAIN = {"prior": xfpca.Global(), "n_basis": 10, "noise": "residual", "calibrate": False}
DEPTH = np.arange(0.0, 521, 20)


def chain(count, seed, memory=MEMORY):
    """Simulated Gaussian profiles of one platform, correlated by ``memory ** lag``."""
    return water(count, seed, memory, DEPTH).drop_vars(["longitude", "latitude", "platform"])


@pytest.fixture(scope="module")
def model():
    return chain(1500, seed=0).fpca.fit(DOMAIN, **PLAIN)


def draws_of(ds, model, count, **options):
    options = {"joint": True, "seed": 0, "depth": [400, 480], "variance": "curve"} | options
    return ds.fpca.sample(model, count, **options)


def test_a_known_model_gives_the_exact_covariance_between_profiles_of_any_length():
    # With salinity tied to temperature at other depths, the order of the random numbers matters.
    learning = chain(300, seed=0)
    learning.salinity.values += 0.3 * learning.temperature.values[:, ::-1]
    model = learning.fpca.fit(DOMAIN, **PLAIN)
    state, cuts, levels = state_of(model), np.array([140, 140, 280, 212]), np.array([400.0, 480])
    sea = state.prior.known_sea
    sea = replace(sea, variances=0 * sea.variances, decays=0 * sea.decays)
    sea.variances[..., EDDY], sea.decays[:, EDDY, TIME] = 1e4, (np.log(MEMORY) / STEP) ** 2
    # Without noise, the errors of two profiles go together only through the water.
    noises = tuple(replace(each, variance=0 * each.variance + 1e-9) for each in state.noises)
    known = xfpca.Model(replace(state, prior=replace(state.prior, sea=sea), noises=noises))
    dense = water(4, depth=np.arange(0.0, 521, 4)).drop_vars(["longitude", "latitude"])
    ds = dense.fpca.truncate(cuts)
    # Each seed has mosaics of its own, whose correlations are exact only on average.
    each = (draws_of(ds, known, 200, seed=seed)[["temperature", "salinity"]] for seed in range(60))
    drawn = xr.concat([draws.to_dataarray() for draws in each], "draw")
    drawn = drawn.transpose("profile", "variable", "depth", "draw").values

    def design(z):
        return np.kron(np.eye(2), state.space.bases[0].design(z))

    prior, errors = state.prior.overall[1], []
    for cut in cuts:
        seen = design(np.arange(20.0, cut + 1, 4))
        gain = prior @ seen.T @ np.linalg.inv(seen @ prior @ seen.T + 1e-9 * np.eye(len(seen)))
        errors.append(design(levels) @ (np.eye(len(prior)) - gain @ seen))
    lag = np.abs(np.subtract.outer(*[np.repeat(np.arange(4), 4)] * 2))
    exact = MEMORY**lag * (np.vstack(errors) @ prior @ np.vstack(errors).T)
    scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    np.testing.assert_allclose(np.cov(drawn.reshape(16, -1)) / scale, exact / scale, atol=0.04)


@pytest.mark.parametrize("memory", [0, MEMORY])
def test_the_correlation_is_learnt(memory, model):
    model = model if memory else chain(300, 0, memory).fpca.fit(DOMAIN, **PLAIN)
    drawn = draws_of(chain(40, seed=1).fpca.truncate(100), model, 1000).temperature.sel(depth=480)
    found = np.corrcoef(drawn.transpose("profile", "draw"))
    lags = np.array([1, 3, 8, 20])
    np.testing.assert_allclose([np.diag(found, k).mean() for k in lags], memory**lags, atol=0.12)


def test_each_profile_keeps_its_own_distribution():
    model = chain(120, seed=0).fpca.fit(DOMAIN, prior=xfpca.Global(), n_basis=10)
    ds = chain(2, seed=1).fpca.truncate(200)
    joint, alone = (
        draws_of(ds, model, 2500, joint=each, variance="predictive").salinity
        for each in (True, False)
    )
    shares = [0.05, 0.25, 0.5, 0.75, 0.95]
    below = (joint < alone.quantile(shares, "draw")).mean("draw")
    assert abs(below - below["quantile"]).max() < 0.045
    assert xr.corr(joint[{"profile": 0}], joint[{"profile": 1}], "draw").min() > 0.4


def test_the_means_of_groups_get_true_error_bars(model):
    ds = chain(600, seed=2)
    labels, deep = np.arange(600) // 12, {"deep": lambda d: d.temperature.values[:, 0]}
    out = ds.fpca.truncate(100).fpca.derive(model, deep, layer=(480, 482), by=labels, n_draws=40)
    truth = ds.temperature.sel(depth=480).values.reshape(50, 12).mean(1)
    scaled = (truth - out.deep) / np.sqrt(out.deep_variance)
    assert float(np.sqrt((scaled**2).mean())) == pytest.approx(1, abs=0.25)


def test_deep_neighbours_end_the_sharing():
    """Kriging has seen what a dive shares with deep ones nearby; in a long gap it has not."""
    ds = chain(400, seed=0, memory=0.97)
    index = np.arange(400)
    ds = ds.fpca.truncate(np.where((index % 3 == 0) & (abs(index - 300) > 30), 600, 100))
    model = ds.fpca.fit(DOMAIN, **PLAIN | {"prior": xfpca.Kriging()})
    drawn = draws_of(ds.isel(profile=[100, 106, 298, 304]), model, 2000).temperature.sel(depth=480)
    found = np.corrcoef(drawn.transpose("profile", "draw"))
    assert found[0, 1] + 0.15 < found[2, 3]


def test_chunks_and_a_saved_model_give_the_same_draws(model, tmp_path):
    pytest.importorskip("dask")
    ds = chain(9, seed=1).fpca.truncate(np.arange(100, 280, 20))
    eager, lazy = (draws_of(each, model, 120) for each in (ds, ds.chunk(profile=4)))
    assert lazy.temperature.chunks
    xr.testing.assert_allclose(lazy.compute(), eager)
    model.save(tmp_path / "model.nc")
    loaded = xfpca.load_model(tmp_path / "model.nc")
    xr.testing.assert_allclose(draws_of(ds, loaded, 120), eager)


def test_a_model_of_format_1_has_joint_draws():
    stored = Path(__file__).parent / "stored"
    model = xfpca.load_model(stored / "format-1-global.nc")
    twice = xr.load_dataset(stored / "format-1-dives.nc").isel(profile=[0, 0]).fpca.truncate(100)
    drawn = draws_of(twice, model, 500).temperature
    assert xr.corr(drawn[{"profile": 0}], drawn[{"profile": 1}], "draw").min() > 0.2


@pytest.mark.parametrize("count", [3, 12])
def test_the_smallest_models_and_profiles_from_nowhere_have_joint_draws(count):
    ds = chain(count, seed=0).reset_coords(drop=True)
    with pytest.warns(xfpca.XfpcaWarning) if count < 10 else np.errstate():
        model = ds.fpca.fit(DOMAIN, **PLAIN)
    drawn = draws_of(ds.isel(profile=[0, 1]).fpca.truncate(40), model, 1000).temperature
    # All that they share is the error of a mean of so few profiles.
    found = xr.corr(drawn[{"profile": 0}], drawn[{"profile": 1}], "draw")
    np.testing.assert_allclose(found, 1 / (count + 1), atol=0.12)
