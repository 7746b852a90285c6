"""Odd but legitimate input gives a usable result."""

import contextlib
import tracemalloc

import numpy as np
import pytest
import xarray as xr

import xfpca
from tests.model.samples import (
    DOMAIN,
    LEVELS,
    NAMES,
    PRIORS,
    QUICK,
    assert_usable,
    blank,
    cut,
    dives,
    error,
    fitted,
    gaussian,
    others,
    own_levels,
)  # fmt: skip

EVERY_PRIOR = pytest.mark.parametrize("prior", PRIORS)
#: These are unknown for a profile without a position or a time.
SUPPORT = ["support_distance", "support_lag"]


def few(size=30, truth=True):
    return dives(truth).isel(profile=np.linspace(0, 399, size).astype(int))


def assert_all_steps_work(model, ds):
    out = cut(ds, 200).fpca.reconstruct(model, depth=LEVELS, interval=0.95)
    assert_usable(out, list(model.mean))
    some = ds.isel(profile=np.flatnonzero(out.status != 3)[:3])
    assert np.isfinite(some.fpca.scores(model).drop_vars(SUPPORT).to_dataarray()).all()
    assert np.isfinite(some.fpca.sample(model, 2, seed=0, depth=LEVELS).temperature).all()
    return out


@EVERY_PRIOR
@pytest.mark.parametrize("size", [3, 8])
def test_tiny_learning_sets(prior, size):
    with pytest.warns(xfpca.XfpcaWarning, match=f"Only {size} profiles"):
        model = few(size).fpca.fit(DOMAIN, n_basis=8, prior=PRIORS[prior])
    assert_all_steps_work(model, others())


@EVERY_PRIOR
@pytest.mark.parametrize("layout", [lambda ds: ds, own_levels], ids=["shared", "own levels"])
def test_nothing_to_reconstruct(prior, layout):
    ds, model = layout(others()), fitted(prior)
    none = ds.isel(profile=slice(0))
    assert none.fpca.reconstruct(model).temperature.shape == (0, 481)
    assert none.fpca.scores(model).score.shape == (0, 20)
    assert none.fpca.sample(model, 2).sizes["profile"] == 0
    assert (blank(ds, slice(None)).fpca.reconstruct(model, depth=100).status == 3).all()


@EVERY_PRIOR
def test_a_single_level(prior):
    assert_usable(others().sel(depth=[30]).fpca.reconstruct(fitted(prior), depth=LEVELS))


def with_points_and_blanks(ds):
    points = others().where(others().depth == xr.DataArray(np.arange(100) % 5 * 10, dims="profile"))
    return xr.concat([ds, points], "profile")


def at(ds, **places):
    return ds.assign_coords(
        {name: ("profile", np.resize(x, ds.sizes["profile"])) for name, x in places.items()}
    )


def straight(ds):
    return ds.map(
        lambda x: x.isel(depth=1, drop=True) + x.isel(depth=-1, drop=True) * ds.depth / 5000,
        keep_attrs=True,
    )


LEARNING_SETS = {
    "one place": lambda ds: at(ds, longitude=70.0, latitude=-50.0),
    "one place and time": lambda ds: at(ds, longitude=70.0, latitude=-50.0, time=ds.time.values[0]),
    "around the pole": lambda ds: at(ds, longitude=np.linspace(-180, 180, 30), latitude=[90, 89.9]),
    "both poles": lambda ds: at(ds, longitude=0.0, latitude=[90.0, -90.0]),
    "one position known": lambda ds: blank(
        at(ds, longitude=70.0, latitude=-50.0), slice(1, None), ["longitude", "time"]
    ),
    "single points and blanks": with_points_and_blanks,
    "three profiles repeated": lambda ds: ds.isel(profile=np.arange(30) % 3),
    "two levels": lambda ds: ds.sel(depth=[20, 500]),
    "straight lines": straight,
    "a variable that differs in one profile": lambda ds: ds.assign(
        salinity=ds.salinity.where(xr.DataArray(np.arange(30) == 0, dims="profile"), 34.0)
    ),
    "one variable": lambda ds: ds[["temperature"]],
}


@EVERY_PRIOR
@pytest.mark.parametrize("kind", LEARNING_SETS)
def test_odd_learning_sets(prior, kind):
    ds = LEARNING_SETS[kind](few())
    choice = xfpca.Kernel() if prior == "kernel" else PRIORS[prior]
    repeated = pytest.warns(xfpca.XfpcaWarning, match="Only 3 profiles")
    with repeated if "repeated" in kind else contextlib.nullcontext():
        model = ds.fpca.fit(DOMAIN, n_basis=6, prior=choice)
    assert_all_steps_work(model, ds)
    assert_all_steps_work(model, others())


@pytest.mark.parametrize("prior", [xfpca.Kernel(100, shrinkage=0), xfpca.Kriging()], ids=repr)
@pytest.mark.parametrize(
    "options",
    [{"noise": 1e-12}, {"noise": 1e6}, {"n_basis": 4}, {"smoothing": 1e15},
     {"n_basis": 60, "smoothing": 0, "noise": "residual"}],
    ids=str,
)  # fmt: skip
def test_extreme_settings(prior, options):
    model = few().fpca.fit(DOMAIN, prior=prior, **{"n_basis": 8} | options)
    assert_all_steps_work(model, others())


@pytest.mark.parametrize("bandwidth", [1e-6, 1e9])
def test_extreme_bandwidths(bandwidth):
    model = few().fpca.fit(**QUICK | {"prior": xfpca.Kernel(bandwidth, shrinkage=0)})
    crowd = others().isel(profile=np.arange(400) % 100)
    assert_all_steps_work(model, crowd)
    assert_all_steps_work(model, at(crowd, longitude=75.0, latitude=-50.0))


@EVERY_PRIOR
def test_one_bad_learning_profile_does_not_spoil_the_others(prior):
    ds, truth = dives(), others(truth=True)
    row = np.flatnonzero(ds.salinity.sel(depth=500).notnull())[50]
    ds.salinity.values[row, 25:] = 5.0  # a fouled conductivity cell
    with pytest.warns(xfpca.XfpcaWarning):
        model = ds.fpca.fit(DOMAIN, n_basis=10, prior=PRIORS[prior])
    found, usual = (
        cut(truth, 200).fpca.reconstruct(m, depth=LEVELS) for m in (model, fitted(prior))
    )
    for name in NAMES:
        assert error(found, truth, name, 200) < 1.5 * error(usual, truth, name, 200)


def test_a_rare_water_mass_is_not_taken_for_a_fault():
    """Most dives are in uniform polar water; one in ten is 8 K warmer, in a place of its own."""
    ds = gaussian(300, seed=6)[0]
    warm = ds.longitude > 79
    ds["temperature"] = ds.temperature.copy(data=0.2 * ds.temperature + 8 * warm)
    assert "300 complete" in repr(ds.fpca.fit(**QUICK))


def test_finely_sampled_casts_do_not_take_a_hundred_times_their_memory():
    ds = few(60).interp(depth=np.linspace(10, 500, 15_000))
    tracemalloc.start()
    try:
        ds.fpca.fit(DOMAIN, n_basis=10, prior=xfpca.Global())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20 * ds.nbytes


def test_a_variable_that_four_profiles_have_is_calibrated_for_maps_too():
    with pytest.warns(xfpca.XfpcaWarning, match="Only 4 profiles"):
        model = blank(few(), slice(4, None), ["salinity"]).fpca.fit(DOMAIN, n_basis=6)
    assert_all_steps_work(model, others())
    out = model.predict(longitude=75, latitude=-50, depth=LEVELS, interval=0.9)
    assert (out.salinity_lower < out.salinity_upper).all()
