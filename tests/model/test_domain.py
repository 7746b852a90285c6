"""From the surface to the floor: domains, knots and output levels."""

import numpy as np
import pytest
import xarray as xr

import xfpca
from tests.model.samples import LEVELS, cut, fitted, others

GLOBAL = {"prior": xfpca.Global()}


def exponential(depth, size=40):
    scale = np.random.default_rng(0).normal(200, 20, (size, 1))
    values = 4 + 12 * np.exp(-depth / scale) - depth * scale / 4e5
    return xr.Dataset({"temperature": (("profile", "depth"), values)}, {"depth": depth})


@pytest.mark.parametrize("paper", [{}, {"noise": "residual", "calibrate": False}], ids=str)
def test_a_first_level_just_under_the_surface(paper):
    ds = exponential(np.r_[0.51, np.linspace(5, 500, 100)])
    out = ds.fpca.reconstruct(domain=(0, 490), **GLOBAL, **paper)
    assert abs(out.temperature[:, 0] - 16).max() < 0.1


def test_floats_are_carried_to_both_ends_with_a_variance_that_says_so():
    truth = exponential(np.r_[0, np.arange(8.0, 1961, 8), 2000])
    out = truth.isel(depth=slice(1, -1)).fpca.reconstruct(domain=(0, 2000), **GLOBAL)
    error, spread = abs(out - truth).temperature, np.sqrt(out.temperature_variance)
    assert error.sel(depth=2000).max() < 0.2 * abs(truth.diff("depth")).temperature[:, -1].min()
    assert (error.sel(depth=0) < 2 * spread.sel(depth=0)).all()
    assert (spread.sel(depth=0) > spread.sel(depth=4)).all()
    assert (spread.sel(depth=2000) > 2 * spread.sel(depth=1960)).all()


@pytest.mark.parametrize("domain", [(0, 500), (60, 560)])
def test_profiles_are_not_carried_far(domain):
    with pytest.raises(xfpca.XfpcaError, match="Too few profiles span"):
        exponential(np.arange(50.0, 501, 10)).fpca.fit(domain, **GLOBAL)


def test_the_domain_of_a_small_set_reaches_as_deep_as_its_median_dive():
    ds = exponential(np.arange(5.0, 801, 5), size=35)
    ends = xr.DataArray(np.r_[np.full(12, 170), np.linspace(500, 800, 23)], dims="profile")
    bottom = ds.where(ds.depth <= ends).fpca.fit(**GLOBAL).domain["temperature"][1]
    assert bottom == pytest.approx(float(ends.median()), abs=15)


def test_knots_follow_the_bends_unless_their_number_is_given():
    depth = np.arange(0.0, 2001, 2)
    base = np.random.default_rng(0).uniform(30, 120, (60, 1))
    values = 4 + 15 * np.exp(-np.maximum(depth - base, 0) / 100)
    ds = xr.Dataset({"temperature": (("profile", "depth"), values)}, {"depth": depth})
    placed, even = (ds.fpca.fit(n_basis=n, calibrate=False, **GLOBAL) for n in (None, 50))
    assert placed.eigenvalues.size == 50
    assert "knots" in repr(placed)
    assert "knots" not in repr(even)
    misses = [
        abs(ds.fpca.reconstruct(m, smooth=True) - ds).temperature.max() for m in (placed, even)
    ]
    assert misses[0] < 0.5 * misses[1]


def test_default_depths_are_round_and_resolve_the_mixed_layer():
    out = exponential(np.arange(5.0, 2000, 20)).fpca.reconstruct(domain=(6.5, 1978), **GLOBAL)
    np.testing.assert_array_equal(out.depth, np.r_[6.5, 7:200, 200:1978:5, 1978])


@pytest.mark.parametrize("lazy", [False, True])
def test_nothing_is_estimated_in_the_ground(lazy):
    ds = cut(others(truth=True), 200).isel(profile=slice(4))
    ds = ds.chunk(profile=3) if lazy else ds
    options = {"depth": LEVELS, "sea_floor": [310, 100, np.nan, 4000]}
    out = ds.fpca.reconstruct(fitted("global"), interval=0.9, **options)
    draws = ds.fpca.sample(fitted("global"), 2, seed=0, **options)
    assert (out.temperature.chunks is not None) == lazy
    # The second dive went deeper than its floor.
    np.testing.assert_array_equal(out.sea_floor_depth, [310, 200, np.nan, 4000])
    wet = ~(out.depth > out.sea_floor_depth)
    for array in (out.temperature, out.salinity_variance, out.salinity_upper, draws.salinity):
        assert (array.notnull() == wet).all()
    plain = ds.fpca.reconstruct(fitted("global"), depth=LEVELS)
    xr.testing.assert_allclose(out.temperature, plain.temperature.where(wet))
