"""A depth for each profile, the profiles' own columns, and what a result must not pass for."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr

import xfpca
from tests.model.samples import QUICK, fitted, others, quantify

DEPTHS = np.array([33.3, 410.0, 120.0, 20.0, 500.0, 277.7])


@pytest.fixture(scope="module")
def few():
    ds = others().isel(profile=slice(10, 70, 10)).fpca.truncate(200)
    return ds.assign(foraging=("profile", DEPTHS, {"units": "m"}), sex=("profile", list("ffmfmm")))


def own(out):
    """Each profile's own level, of a result on all of them."""
    return out.isel(depth=xr.Variable("profile", np.arange(len(DEPTHS))))


@pytest.mark.parametrize("prior", ["global", "kriging"])
@pytest.mark.parametrize("options", [{"interval": 0.9}, {"n_modes": 3}])
def test_each_dive_gets_its_own_depth(few, prior, options):
    out = few.fpca.reconstruct(fitted(prior), depth=few.foraging, **options)
    assert out.temperature.dims == out.depth.dims == ("profile",)
    expected = own(few.fpca.reconstruct(fitted(prior), depth=DEPTHS, **options))
    xr.testing.assert_allclose(out.drop_vars(["foraging", "sex"]), expected)


def test_draws_and_points_get_their_own_depths(few):
    model = fitted("global")
    drawn = few.fpca.sample(model, 3, seed=0, depth="foraging").drop_vars(["foraging", "sex"])
    xr.testing.assert_allclose(drawn, own(few.fpca.sample(model, 3, seed=0, depth=DEPTHS)))
    where = {name: few[name].reset_coords(drop=True) for name in ("longitude", "latitude")}
    points = model.predict(**where, depth=few.foraging)
    xr.testing.assert_allclose(points, own(model.predict(**where, depth=DEPTHS)))


def test_own_depths_follow_labels_and_units_and_stay_lazy(few):
    dask = pytest.importorskip("dask")
    model, few = fitted("global"), few.assign_coords(profile=list("abcdef"))
    expected = few.fpca.reconstruct(model, depth=few.foraging)
    kilometres = (few.foraging / 1000).assign_attrs(units="km")[::-1]
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = few.fpca.reconstruct(model, depth=kilometres.reset_coords(drop=True).chunk(4))
    assert lazy.temperature.chunks
    xr.testing.assert_allclose(lazy.compute(), expected)
    with_units = quantify(few).fpca.reconstruct(model, depth="foraging")
    np.testing.assert_allclose(with_units.salinity.data.magnitude, expected.salinity)


def test_a_depth_that_is_unknown_or_out_of_reach_gives_nan(few):
    model, depth = fitted("global"), few.foraging.copy(data=[np.nan, 900, 100, 450, 100, 100])
    with pytest.warns(xfpca.XfpcaWarning, match="1 of 5 values are beyond"):
        out = few.fpca.reconstruct(model, depth=depth, sea_floor=400)
    assert out.temperature.notnull().values.tolist() == [False, False, True, False, True, True]
    with pytest.raises(xfpca.XfpcaError, match="positive down"):
        few.fpca.reconstruct(model, depth=-few.foraging)
    with pytest.raises(xfpca.XfpcaError, match="one value for each profile"):
        few.fpca.reconstruct(model, depth=few.foraging + few.depth)


def test_own_columns_come_through_and_merge_back(few):
    out = few.fpca.scores(fitted("global"), n_modes=2)
    xr.testing.assert_equal(out[["foraging", "sex"]], few[["foraging", "sex"]])
    both = xr.merge([out, few], compat="equals")
    assert both.fpca.reconstruct(fitted("global")).temperature.notnull().all()


@pytest.mark.parametrize(
    "form",
    [
        lambda out: out,
        lambda out: out.temperature.rename("temp"),
        lambda out: out[["salinity"]].drop_attrs(deep=False),
        lambda out: out.drop_attrs(),
        xfpca.stack_variables,
    ],
)
def test_estimates_are_not_taken_for_measurements(few, form):
    model = fitted("global")
    for result in (few.fpca.reconstruct(model), model.predict(longitude=[70, 71], latitude=-50)):
        with pytest.raises(xfpca.XfpcaError, match="are estimates"):
            form(result).fpca.derive(model, "heat_content")


def test_draws_are_estimates_too_and_the_advice_works(few):
    model = fitted("global")
    with pytest.raises(xfpca.XfpcaError, match="are estimates"):
        few.fpca.sample(model, 2).fpca.scores(model)
    with pytest.raises(xfpca.XfpcaError, match="are estimates"):
        few.fpca.reconstruct(model, depth="foraging").fpca.reconstruct(model)
    out = few.fpca.reconstruct(model)
    with pytest.raises(xfpca.XfpcaError, match="are estimates"):
        out.fpca.reconstruct(**QUICK)
    insisted = xfpca.open_profiles(out, estimates=True).fpca.reconstruct(model)
    np.testing.assert_allclose(insisted.temperature, out.temperature, atol=1e-6)


def test_profiles_given_one_at_a_time_get_different_random_numbers(few):
    model = fitted("global")
    alone = [few.isel(profile=i).fpca.sample(model, 200, seed=0, depth=450) for i in (1, 4)]
    assert abs(np.corrcoef([each.temperature.squeeze() for each in alone])[0, 1]) < 0.25


def test_a_dive_below_the_floor_given_is_flagged(few):
    floors = [150, 150, 200, 300, 900, np.nan]
    out = few.fpca.reconstruct(fitted("global"), sea_floor=floors)
    plain = few.fpca.reconstruct(fitted("global")).status.values
    expected = np.where((plain == 0) & (out.observed_max > np.array(floors)), 4, plain)
    assert (expected == 4).any()
    np.testing.assert_array_equal(out.status, expected)
    assert out.status.flag_meanings.split()[4] == "deeper_than_sea_floor"


def test_intervals_of_scores_hold_those_of_the_whole_dives():
    model, whole = fitted("global"), others(truth=True)
    out = whole.fpca.truncate(200).fpca.scores(model, n_modes=4, interval=0.8)
    truth = whole.fpca.scores(model, n_modes=4).score
    assert 0.7 < ((out.score_lower < truth) & (truth < out.score_upper)).mean() < 0.92


def test_a_huge_grid_is_lazy_from_the_start_and_has_cf_axes():
    pytest.importorskip("dask.array")
    model = fitted("global")
    model.predict(longitude=70, latitude=-50)
    tracemalloc.start()
    grid = {"longitude": np.arange(0, 360, 0.05), "latitude": np.arange(-80, 80, 0.05)}
    out = model.predict(**grid, depth=100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < out.status.size  # Less than a byte for each place.
    assert (out.longitude.units, out.longitude.axis) == ("degrees_east", "X")
    assert (out.latitude.standard_name, out.latitude.axis) == ("latitude", "Y")


def test_the_draws_are_limited(few):
    with pytest.raises(xfpca.XfpcaError, match="n_draws must be a whole number from"):
        few.fpca.derive(fitted("global"), "heat_content", n_draws=10**9)
