"""Draws have the mean, variance and intervals that reconstruct states."""

import numpy as np
import pytest
import xarray as xr

from tests.model.samples import (
    LEVELS,
    NAMES,
    PRIORS,
    QUICK,
    cut,
    dives,
    fitted,
    gaussian,
    others,
)  # fmt: skip

DRAWS = 20_000


@pytest.mark.parametrize("prior", [*PRIORS, "uncalibrated"])
@pytest.mark.parametrize("variance", ["predictive", "curve"])
def test_moments_and_intervals(prior, variance):
    model = fitted(prior) if prior in PRIORS else dives().fpca.fit(**QUICK)
    ds, options = (
        cut(others(), 200).isel(profile=[0, 40]),
        {"depth": LEVELS[::3], "variance": variance},
    )
    draws = ds.fpca.sample(model, DRAWS, seed=0, **options)
    for level in (0.5, 0.95):
        out = ds.fpca.reconstruct(model, interval=level, **options)
        for name in NAMES:
            scaled = (draws[name] - out[name]) / np.sqrt(out[f"{name}_variance"])
            assert abs(scaled.mean("draw")).max() < 4.5 / DRAWS**0.5
            squares = scaled**2
            assert (abs(squares.mean("draw") - 1) < 4.5 * squares.std("draw") / DRAWS**0.5).all()
            inside = (out[f"{name}_lower"] < draws[name]) & (draws[name] < out[f"{name}_upper"])
            limit = 4.5 * np.sqrt(level * (1 - level) / DRAWS)
            np.testing.assert_allclose(inside.mean("draw"), level, atol=limit)


def test_draws_are_joint_so_integrals_get_true_error_bars():
    model = gaussian(1000, seed=1)[0].fpca.fit(**QUICK | {"n_basis": 16})
    truth = gaussian(400, seed=2)[0]
    draws = cut(truth, 150).fpca.sample(model, 100, seed=0, depth=truth.depth)

    def quantity(ds):
        return (ds.temperature + 10 * ds.salinity).integrate("depth")

    scaled = (quantity(truth) - quantity(draws).mean("draw")) / quantity(draws).std("draw")
    assert float(scaled.std()) == pytest.approx(1, abs=0.15)


def test_seeds():
    ds, model = others().isel(profile=[3, 3]), fitted("global")
    first, again, other = (ds.fpca.sample(model, 2000, seed=s, depth=500) for s in (1, 1, 2))
    xr.testing.assert_identical(first, again)
    assert (first.temperature != other.temperature).all()
    assert abs(xr.corr(*(first.temperature.isel(profile=i) for i in (0, 1)))) < 0.1
    assert not ds.fpca.sample(model, 2).temperature.equals(ds.fpca.sample(model, 2).temperature)
