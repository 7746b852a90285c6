"""Results pass through the measurements, and are honest between them."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import xfpca
from tests.benchmarks.whole_profiles import between, broken_stick, spanning, standard
from tests.model.samples import DOMAIN, NAMES, QUICK, cut, fitted, others, own_levels
from xfpca._core.fine.gaps import Gaps
from xfpca._core.points import Points

GRID = np.arange(20.0, 501.0)
DEFAULT = {"domain": DOMAIN, "prior": xfpca.Global()}


@cache
def dense():
    return xfpca.datasets.simulate(160, seed=1, truth=True).sel(depth=GRID).astype(float)


def at_standard_depths(ds):
    return ds.where(ds.depth.isin([20, 30, 50, 75, 100, 125, 150, 200, 250, 300, 400, 500]))


def at_random(ds):
    keep = np.random.default_rng(0).random(ds.temperature.shape) < 0.03
    return ds.where(ds.temperature.copy(data=keep) | ds.depth.isin(DOMAIN))


def as_a_tag(ds):
    """Fourteen levels, each put where the straight lines so far miss most."""
    keep = np.zeros(ds.temperature.shape, dtype=bool)
    keep[:, [0, -1]] = True
    for kept, *pair in zip(keep, *(ds[name].values for name in NAMES), strict=True):
        for _ in range(12):
            misses = [abs(y - np.interp(GRID, GRID[kept], y[kept])) / np.ptp(y) for y in pair]
            kept[np.argmax(sum(misses))] = True
    return ds.where(ds.temperature.copy(data=keep))


@cache
def thinned(how):
    ds = how(dense())
    return ds, ds.fpca.fit(**DEFAULT)


def test_means_bounds_and_draws_pass_through_levels_off_the_grid():
    ds = cut(others(), 200).isel(profile=slice(8))
    depth = ds.depth.values + np.random.default_rng(0).uniform(0.1, 0.9, (8, 1))
    shifted, model = own_levels(ds, depth), fitted("kriging")
    for row in range(8):
        inside = (depth[row] > 20) & ds.temperature[row].notnull().values
        out = shifted.fpca.reconstruct(model, depth=depth[row, inside], interval=0.95)
        draws = shifted.fpca.sample(model, 5, seed=0, depth=depth[row, inside])
        for name, error in zip(NAMES, (0.01, 0.002), strict=True):
            measured = ds[name].values[row, inside]
            np.testing.assert_allclose(out[name][row], measured, atol=1e-12)
            for found in (out[f"{name}_lower"], out[f"{name}_upper"], draws[name]):
                assert abs(found.isel(profile=row) - measured).max() < error


def test_smooth_is_the_spline_curve_and_so_are_modes_and_curve_variances():
    ds, model = others(), fitted("global")
    smooth = ds.fpca.reconstruct(model, smooth=True)
    assert abs(smooth - ds).temperature.max() > 0.05
    for options in ({"n_modes": 20}, {"variance": "curve"}, {"variance": "marginal"}):
        np.testing.assert_allclose(ds.fpca.reconstruct(model, **options).salinity, smooth.salinity)


def test_the_dive_joins_the_estimate_without_a_step():
    ds, model = cut(dense(), 60), thinned(at_standard_depths)[1]
    out = ds.fpca.reconstruct(model, depth=[60, 60.001, 70, 300])
    smooth = ds.fpca.reconstruct(model, depth=out.depth, smooth=True)
    assert abs(out.temperature[:, 1] - out.temperature[:, 0]).max() < 1e-3
    assert (out.temperature_variance[:, 1] < 0.01 * out.temperature_variance[:, 2]).all()
    ratio = out.temperature_variance[:, 3] / smooth.temperature_variance[:, 3]
    assert float(ratio.median()) == pytest.approx(1, abs=0.05)


def test_a_known_instrument_error_is_the_variance_at_a_measurement():
    ds = dense()
    out = ds.fpca.reconstruct(noise={"temperature": 0.02, "salinity": 0.03}, depth=100, **DEFAULT)
    np.testing.assert_allclose(out.temperature_variance, 0.02**2)
    np.testing.assert_allclose(out.salinity_variance, 0.03**2)


@pytest.mark.parametrize(
    ("how", "word"), [(as_a_tag, "chosen"), (at_standard_depths, "fixed"), (at_random, "fixed")]
)
def test_how_levels_came_is_told_from_the_data(how, word):
    assert f"levels {word}" in repr(thinned(how)[1])


@pytest.mark.parametrize(("choose", "most"), [(broken_stick, 1.05), (standard, 0.98)])
def test_between_the_levels_of_real_profiles(real_file, choose, most):
    for name in ("argo_3505.mat", "argo_3506.mat"):
        real_file(name)
    ds = spanning(xfpca.datasets.load("kerguelen_argo"), *DOMAIN)
    ratios, covers = between(ds, choose, **DEFAULT)
    assert (ratios < most).all()
    assert ((covers > 0.88) & (covers < 0.98)).all()


def test_a_tags_gaps_do_not_overshoot():
    ds, model = thinned(as_a_tag)
    out = ds.fpca.reconstruct(model).temperature.values
    for y, curve in zip(ds.temperature.values, out, strict=True):
        at = np.flatnonzero(~np.isnan(y))
        below = np.searchsorted(at, np.arange(len(y))).clip(1)
        ends = y[at[below - 1]], y[at[below]]
        assert (curve > np.minimum(*ends) - 0.05).all()
        assert (curve < np.maximum(*ends) + 0.05).all()


def test_the_argument_and_the_file_can_say_how_levels_came():
    ds, model = thinned(at_standard_depths)

    def variance(ds, **options):
        return ds.fpca.reconstruct(model, **options).temperature_variance

    assert variance(ds, sampling="chosen").mean() < 0.7 * variance(ds).mean()
    tagged = ds.assign_attrs(levels="chosen")
    xr.testing.assert_equal(variance(tagged), variance(ds, sampling="chosen"))
    xr.testing.assert_equal(variance(tagged, sampling="fixed"), variance(ds))
    assert "lines fit (from the file)" in repr(tagged.fpca.fit(**QUICK))
    assert "lines fit\n" in repr(ds.fpca.fit(sampling="chosen", **QUICK))


@pytest.mark.parametrize(
    "options", [{"smooth": True}, {"n_modes": 3}, {"noise": "residual"}], ids=str
)
def test_sampling_is_refused_where_it_would_do_nothing(options):
    with pytest.raises(xfpca.XfpcaError, match="smooth curve does not pass through"):
        dense().fpca.reconstruct(sampling="fixed", **QUICK, **options)


def test_a_hole_is_filled_from_the_other_profiles():
    truth, model = dense(), dense().fpca.fit(**DEFAULT)
    ds = truth.where((truth.depth < 60) | (truth.depth > 400))
    out, lines = ds.fpca.reconstruct(model), ds.interpolate_na("depth")
    assert abs(out - truth).temperature.mean() < 0.5 * abs(lines - truth).temperature.mean()


def test_draws_below_the_dive_are_as_rough_as_the_profiles():
    truth = dense()
    draws = cut(truth, 100).fpca.sample(truth.fpca.fit(**DEFAULT), 2, seed=0)
    for lag in (1, 5, 25):
        found, wanted = (
            abs(t - 2 * t.shift(depth=lag) + t.shift(depth=2 * lag)).mean()
            for t in (ds.temperature.sel(depth=slice(120, None)) for ds in (draws, truth))
        )
        assert float(found / wanted) == pytest.approx(1, abs=0.35)


def test_draws_are_one_function_of_depth_whatever_the_levels_and_company():
    ds, model = thinned(as_a_tag)
    ds = own_levels(ds.isel(profile=slice(4)), GRID * np.linspace(1, 1.01, 4)[:, None])
    draws = ds.fpca.sample(model, 3, seed=0)
    alone = ds.isel(profile=[0]).fpca.sample(model, 3, seed=0, depth=[400, 33])
    xr.testing.assert_allclose(alone, draws.isel(profile=[0]).sel(depth=[400, 33]), rtol=1e-8)


def test_the_last_residual_fades_and_leaves_no_step_at_the_next_level():
    ds, model = cut(dense(), 60).copy(deep=True), thinned(at_standard_depths)[1]
    ds.temperature.loc[{"depth": 60}] += 0.1
    out, curve = (
        ds.fpca.reconstruct(model, depth=[60, 61, 200], smooth=smooth) for smooth in (False, True)
    )
    at, next_level, far = (out - curve).temperature.median("profile")
    assert at > next_level > 0.5 * at > 0.02
    assert abs(far) < 0.005


def test_the_width_between_fixed_levels_is_learnt_from_the_levels_left_out():
    """A random walk is far rougher between levels than the seas that set the weights."""
    ds = dense()[["temperature"]].copy(deep=True)
    ds.temperature.values = np.random.default_rng(0).normal(size=ds.temperature.shape).cumsum(1)
    out = ds.where(ds.depth % 10 == 0).fpca.reconstruct(interval=0.95, depth=GRID, **DEFAULT)
    inside = (out.temperature_lower <= ds.temperature) & (ds.temperature <= out.temperature_upper)
    assert 0.88 < inside.where(ds.depth % 10 > 0).mean() < 0.98


def test_draws_at_a_measurement_have_the_instruments_error():
    ds = dense()
    model = ds.fpca.fit(noise={"temperature": 0.02, "salinity": 0.03}, **DEFAULT)
    draws = ds.isel(profile=slice(5)).fpca.sample(model, 400, seed=0, depth=100)
    assert float(draws.temperature.std("draw").mean()) == pytest.approx(0.02, rel=0.2)


def test_fine_structure_is_coupled_between_variables_as_it_is_in_the_profiles():
    ds = dense().rename(temperature="a", salinity="b").drop_attrs().assign_coords(dense().coords)
    wiggles = 0.05 * np.random.default_rng(0).normal(size=ds.a.shape)
    ds = ds.assign(a=ds.a + wiggles, b=ds.b - wiggles)
    model = ds.fpca.fit(variables=["a", "b"], **DEFAULT)
    steps = cut(ds, 100).isel(profile=slice(5)).fpca.sample(model, 5, seed=0).diff("depth")
    steps = steps.sel(depth=slice(200, None))
    assert xr.corr(steps.a, steps.b) < -0.7


def test_between_a_tags_levels_the_error_is_under_the_corners_that_it_kept():
    """A steep, nearly straight profile: had it strayed further, the tag would have said so."""
    levels = np.arange(0.0, 501, 100)
    gaps = Gaps(Points.of(levels, (-levels / 20 + 0.01 * (-1) ** np.arange(6))[None]))
    chosen, fixed = (
        np.sqrt(gaps.expected_diffusivity(np.zeros(6), each) * gaps.width / 4)[:-1]
        for each in (True, False)
    )
    assert chosen.max() < 0.02 < 0.2 < fixed.min()


@pytest.mark.parametrize("domain", [DOMAIN, {"temperature": (20, 500), "salinity": (60, 300)}])
def test_dives_binned_to_the_metre_get_the_same_result_by_their_shortcut(domain):
    model = dense().fpca.fit(domain, prior="global", noise={"temperature": 0.02, "salinity": 0.01})
    ds = dense().isel(profile=slice(8)).fpca.truncate([500, 499, 300, 300, 300, 90, 21, 20])
    ds.temperature[2, 50:55] = ds.salinity[3, 200:] = ds.salinity[4, :3] = np.nan
    for some in (ds, ds.isel(profile=[0]), ds.isel(profile=[3, 5])):
        shared, own = (
            each.fpca.reconstruct(model, depth=GRID[::3] + 0.5 * (GRID[::3] < 400), interval=0.9)
            for each in (some, own_levels(some))
        )
        xr.testing.assert_allclose(shared, own, rtol=1e-6, atol=1e-9)
