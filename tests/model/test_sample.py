"""Draws have the mean, variance and intervals that reconstruct states."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

from tests.model.samples import (
    NAMES,
    PRIORS,
    QUICK,
    cut,
    dives,
    fitted,
    gaussian,
    others,
)  # fmt: skip

DRAWS = 4000
TRACERS = {"temperature": "u", "salinity": "v"}


def tracers(ds):
    """The same numbers as something that is not sea water, and so is left Gaussian."""
    return ds.assign({name: ds[name].drop_attrs(deep=False) for name in NAMES}).rename(TRACERS)


@cache
def tracer_model(prior):
    options = {"prior": PRIORS[prior], "calibrate": True} if prior in PRIORS else {}
    return tracers(dives()).fpca.fit(variables=["u", "v"], **QUICK | options)


@pytest.mark.parametrize("prior", [*PRIORS, "uncalibrated"])
@pytest.mark.parametrize("kind", [{}, {"smooth": True}, {"variance": "curve"}], ids=str)
def test_moments_and_intervals(prior, kind):
    """At measurements, between them, in a hole, above the first and below the last."""
    model, ds = tracer_model(prior), tracers(cut(others(), 400).isel(profile=[0, 40]))
    ds = ds.where((ds.depth > 30) & ((ds.depth < 100) | (ds.depth > 300)))
    options = {"depth": [20, 38, 50, 64, 92, 200, 355, 402, 430, 500], **kind}
    draws = ds.fpca.sample(model, DRAWS, seed=0, **options)
    for level in (0.5, 0.95):
        out = ds.fpca.reconstruct(model, interval=level, **options)
        for name in TRACERS.values():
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


def test_a_variable_with_a_shorter_domain_has_finite_draws():
    domain = {"temperature": (20, 500), "salinity": (20, 250)}
    model = dives().fpca.fit(**QUICK | {"domain": domain})
    draws = cut(others().isel(profile=slice(5)), 100).fpca.sample(model, 20, seed=0)
    assert np.isfinite(draws.temperature).all()
    assert (np.isfinite(draws.salinity) == (draws.depth <= 250)).all()
