import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import make_lsq_spline

import xfpca
from tests.validation.samples import DOMAIN, as_cube, on_own_levels, quick_model, water

FINE = np.linspace(*DOMAIN, 4801)
NAMES = ("temperature", "salinity")


@pytest.fixture(scope="module")
def a():
    return water(seed=1)


@pytest.fixture(scope="module")
def b(a):
    return water(seed=2).assign_coords(a.coords)


@pytest.fixture(scope="module")
def model(a):
    return quick_model(a, smoothing=0)


def slow_curves(ds, name):
    inside = ds[name].sel(depth=slice(*DOMAIN))
    knots = np.pad(np.linspace(*DOMAIN, 10), 3, mode="edge")
    return make_lsq_spline(inside.depth.values, inside.values.T, knots)(FINE).T


def integral(values):
    return xr.DataArray(values, {"z": FINE}, ("profile", "z")).integrate("z").values


def slow_jise(a, b, weights):
    """With each profile's own weights on the learning set ``a``, (n, n)."""
    total = 0
    for name in NAMES:
        curves = slow_curves(a, name)
        variance = integral(weights @ curves**2 - (weights @ curves) ** 2)
        total += integral((curves - slow_curves(b, name)) ** 2) / variance
    return total


def test_errors_equal_quadrature_of_least_squares_splines(a, b, model):
    ise, ie = a.fpca.ise(b, model), a.fpca.ie(b, model)
    for name in NAMES:
        expected = integral((slow_curves(a, name) - slow_curves(b, name)) ** 2) / 480
        np.testing.assert_allclose(ise[name], expected, rtol=1e-5)
        np.testing.assert_allclose(ie[name], np.sqrt(expected), rtol=1e-5)
    assert (ise.temperature.units, ie.temperature.units, ie.salinity.units) == ("K^2", "K", "1")
    expected = slow_jise(a, b, np.full((80, 80), 1 / 80))
    np.testing.assert_allclose(a.fpca.jise(b, model), expected, rtol=1e-5)


def test_local_weights_are_the_kernels_total_variances(a, b):
    model = quick_model(a, smoothing=0, prior=xfpca.Kernel("100 km", shrinkage=0))
    lon, lat = np.radians([a.longitude.values, a.latitude.values])[..., None]
    cosine = np.sin(lat) * np.sin(lat.T) + np.cos(lat) * np.cos(lat.T) * np.cos(lon - lon.T)
    kernel = np.exp(-0.5 * (6371 * np.arccos(cosine.clip(-1, 1)) / 100) ** 2)
    expected = slow_jise(a, b, kernel / kernel.sum(1, keepdims=True))
    np.testing.assert_allclose(a.fpca.jise(b, model, "local"), expected, rtol=1e-4)
    nowhere = a.drop_vars(["longitude", "latitude"])
    np.testing.assert_allclose(nowhere.fpca.jise(b, model, "local"), expected, rtol=1e-4)


@pytest.mark.parametrize("prior", [xfpca.Kernel("100 km", shrinkage=1), xfpca.Kriging()])
def test_zero_on_itself_symmetric_and_the_same_in_chunks(a, prior):
    model, elsewhere = quick_model(a, prior=prior), water(seed=3)
    for weights in ("global", "local"):
        assert (a.fpca.jise(a, model, weights) == 0).all()
        there = a.fpca.jise(elsewhere, model, weights)
        assert (there > 0).all()
        np.testing.assert_allclose(elsewhere.fpca.jise(a, model, weights), there, rtol=1e-9)
        lazy = a.chunk(profile=33).fpca.jise(elsewhere, model, weights)
        np.testing.assert_allclose(lazy, there, rtol=1e-8)


def test_a_reconstruction_is_not_smoothed_again(a):
    model = quick_model(a, smoothing=1e5)
    first, second = (
        a.fpca.truncate(cut).fpca.reconstruct(model, smooth=True, depth=FINE) for cut in (99, 300)
    )
    expected = integral((first.temperature - second.temperature).values ** 2) / 480
    np.testing.assert_allclose(first.fpca.ise(second, model).temperature, expected, rtol=1e-5)
    coarse = first.isel(depth=slice(None, None, 300))
    assert first.fpca.ie(coarse, model).temperature.max() < 1e-7


def test_one_level_an_interval_does_not_zigzag(a):
    model = quick_model(a, n_basis=50)
    noisy = water(depth=np.arange(15.0, 510, 10.2))
    ie = noisy.fpca.ie(noisy.interp(depth=np.arange(20.0, 501)), model)
    # The curve stays within the noise of the straight lines; plain least squares errs by 0.08.
    assert ie.temperature.max() < 0.025


def test_names_units_levels_and_order_do_not_matter(a, b, model):
    expected = a.fpca.ie(b, model)
    other = b.assign(temperature=(b.temperature + 273.15).assign_attrs(units="K"))
    other = on_own_levels(other, np.ones(b.temperature.shape, bool)).transpose()
    other = other.rename(temperature="TEMP", salinity="PSAL", profile="cast")
    xr.testing.assert_allclose(a.fpca.ie(other, model), expected)
    found = other.fpca.ie(a, model)
    assert (list(found), found.TEMP.dims) == (["TEMP", "PSAL"], ("cast",))
    np.testing.assert_allclose(found.TEMP, expected.temperature)
    stacked = xfpca.stack_variables(a).fpca.ie(b, model)
    np.testing.assert_allclose(stacked.salinity, expected.salinity)
    odd = b.rename(temperature="x1")
    xr.testing.assert_allclose(a.fpca.ie(odd, model, other_names={"temperature": "x1"}), expected)


def test_results_are_in_the_callers_units(a, b, model):
    import pint

    fahrenheit = a.assign(temperature=(a.temperature * 1.8 + 32).assign_attrs(units="degF"))
    expected = a.fpca.ise(b, model).temperature
    np.testing.assert_allclose(fahrenheit.fpca.ise(b, model).temperature, expected * 1.8**2)
    registry = pint.UnitRegistry(force_ndarray_like=True)
    data = registry.Quantity(a.temperature.values, "degC")
    quantified = a.assign(temperature=(a.temperature.dims, data))
    np.testing.assert_allclose(quantified.fpca.ise(b, model).temperature.data.m_as("K^2"), expected)


def test_labels_align_the_sets(a, b, model):
    a, b = (ds.assign_coords(profile=np.arange(100, 180)) for ds in (a, b))
    shuffled = b.isel(profile=np.random.default_rng(0).permutation(80)[:30])
    expected = a.fpca.jise(b, model).sel(profile=np.sort(shuffled.profile))
    xr.testing.assert_allclose(a.fpca.jise(shuffled, model), expected)


def test_cubes_keep_their_shape_whatever_their_order_and_names(a, b, model):
    other = as_cube(b).transpose("longitude", "depth", "latitude").sortby("latitude", False)
    found = as_cube(a).fpca.jise(other.rename(latitude="lat", longitude="lon"), model)
    assert found.dims == ("latitude", "longitude")
    np.testing.assert_allclose(found.values.ravel(), a.fpca.jise(b, model)[:60])


def test_a_single_profile_or_draws_broadcast(a, model):
    assert a.fpca.jise(model.mean, model).mean() == pytest.approx(2)
    np.testing.assert_allclose(model.mean.fpca.jise(a, model), a.fpca.jise(model.mean, model))
    draws = a.fpca.truncate(200).fpca.sample(model, n_draws=3, seed=0)
    found = a.fpca.jise(draws, model)
    np.testing.assert_allclose(found.sel(draw=2), a.fpca.jise(draws.sel(draw=2), model))


def test_sets_that_cannot_be_lined_up_are_refused(a, b, model):
    with pytest.raises(xfpca.XfpcaError, match="80 against 10"):
        a.fpca.jise(b.isel(profile=slice(10)), model)
    labelled = a.assign_coords(profile=np.arange(80))
    with pytest.raises(xfpca.XfpcaError, match="share no label"):
        labelled.fpca.jise(b.assign_coords(profile=np.arange(80, 160)), model)
    with pytest.raises(xfpca.XfpcaError, match="repeated"):
        labelled.fpca.jise(b.assign_coords(profile=np.arange(80) // 2), model)
    with pytest.raises(xfpca.XfpcaError, match="colocate"):
        a.fpca.jise(as_cube(b), model)
    with pytest.warns(xfpca.XfpcaWarning, match="another order"):
        a.fpca.jise(b.sortby("latitude"), model)
    with pytest.raises(xfpca.XfpcaError, match="weights"):
        a.fpca.jise(b, model, "near")
    with pytest.raises(xfpca.XfpcaError, match="model is needed"):
        a.fpca.jise(model, b)
    with pytest.raises(xfpca.XfpcaError, match="xarray Dataset"):
        a.fpca.jise(b.temperature.values, model)


def test_the_joint_error_never_loses_a_variable_silently(a, b, model):
    with pytest.raises(xfpca.XfpcaError, match=r"variables=\['temperature'\]"):
        a.fpca.jise(b.temperature, model)
    assert list(a.fpca.ie(b.temperature, model)) == ["temperature"]
    parts = [a.fpca.jise(b[name], model, variables=name) for name in NAMES]
    np.testing.assert_allclose(sum(parts), a.fpca.jise(b, model))
    with pytest.raises(xfpca.XfpcaError, match="oxygen"):
        a.fpca.ie(b, model, variables="oxygen")


@pytest.mark.parametrize(
    ("depth", "spans"),
    [
        (np.arange(20, 497), True),
        (np.arange(20, 495), False),
        (np.arange(24, 501), True),
        (np.arange(30, 501), False),
        (np.arange(20, 500, 20), True),
        (np.arange(40, 481, 20), True),
        (np.arange(20, 461, 40), False),
        (np.r_[20:100, 400:501], False),
        (np.array([250]), False),
    ],
)
def test_only_near_misses_count_as_spanning(a, model, depth, spans):
    out = a.fpca.reconstruct(model)
    ie = out.fpca.ie(out.sel(depth=depth), model).temperature
    assert (ie < 0.1).all() if spans else ie.isnull().all()


def test_short_and_empty_profiles_give_nan_and_spare_the_rest(a, b, model):
    limits = np.r_[np.nan, 300, np.full(78, 600)]
    found = a.fpca.truncate(limits).fpca.jise(b, model, "local")
    assert found[:2].isnull().all()
    np.testing.assert_allclose(found[2:], a.fpca.jise(b, model)[2:])
    none = a.isel(profile=slice(0))
    assert none.fpca.jise(none, model, "local").shape == (0,)


@pytest.mark.parametrize("chunks", [{"profile": 7}, {"profile": 50, "depth": 40}])
def test_dask_input_is_not_computed(a, b, model, chunks):
    dask = pytest.importorskip("dask")

    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        jise = a.fpca.jise(b.chunk(chunks), model, "local")
        ie = a.chunk(chunks).fpca.ie(b.chunk(profile=13), model)
    assert jise.chunks
    assert ie.temperature.chunks
    xr.testing.assert_allclose(jise.compute(), a.fpca.jise(b, model), rtol=1e-9)
    xr.testing.assert_allclose(ie.compute(), a.fpca.ie(b, model), rtol=1e-9)


def test_a_seal_against_a_reanalysis(real_file):
    real_file("GLORYS_2015-12_SO_sub10.RData")
    seal = xfpca.open_profiles(real_file("ct64-M001-09_prof.nc"))
    model = quick_model(seal)
    reanalysis = seal.fpca.colocate(xfpca.datasets.load("glorys"))
    out = seal.fpca.truncate(250).fpca.reconstruct(model)
    distant, near = out.fpca.jise(reanalysis, model), out.fpca.jise(seal, model)
    assert distant.count() > 500
    assert 0 < near.median() < distant.median()


def test_a_result_along_time_is_compared_like_any_other():
    ds = water(30).reset_coords(drop=True).rename(depth="day")
    dates = np.datetime64("2020-01-01", "ns") + (ds.day.values * 3600).astype("timedelta64[s]")
    ds = ds.assign_coords(day=dates)
    model = ds.fpca.fit(along="day", prior=xfpca.Global(), n_basis=8, calibrate=False)
    out = ds.fpca.reconstruct(model, along="day")
    xr.testing.assert_allclose(
        out.fpca.jise(ds, model, along="day"),
        out[["temperature", "salinity"]].fpca.jise(ds, model, along="day"),
    )


def test_errors_do_not_claim_to_have_been_read_or_reconstructed():
    ds = water(30).assign_attrs(reading_report="Read 30 profiles.")
    model = quick_model(ds)
    out = ds.fpca.reconstruct(model)
    assert {"reading_report", "xfpca_prior"} <= out.attrs.keys()
    assert list(out.fpca.ie(ds, model).attrs) == ["Conventions"]
