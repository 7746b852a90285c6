import numpy as np
import pytest
import xarray as xr

import xfpca
from tests.validation.samples import DOMAIN, relayed, water

CUTS = [100, 200, 300]


def bottoms(count, seed=0):
    """Half the dives are deep, and the others end anywhere."""
    rng = np.random.default_rng([seed, 1])
    return np.where(rng.random(count) < 0.5, np.inf, rng.uniform(60, 490, count))


def planted(ds, ends, bump):
    """Short dives are warmer by ``bump``, a function of depth."""
    warmer = ds.temperature.copy(data=ds.temperature.values + np.outer(ends < 500, bump))
    return ds.assign(temperature=warmer).fpca.truncate(ends)


def test_random_cuts_are_not_separable():
    found = water(1200).fpca.truncate(bottoms(1200)).fpca.separability(DOMAIN, cuts=CUTS)
    assert found.accuracy.dims == ("variable", "cut")
    assert (abs(found.accuracy - 0.5) < 0.06).all()


def test_a_planted_difference_is_found_in_its_variable_and_at_its_depth():
    ds = water(600)
    ds = planted(ds, bottoms(600), 0.5 * np.exp(-(((ds.depth.values - 160) / 15) ** 2)))
    accuracy = ds.fpca.separability(DOMAIN, cuts=CUTS).accuracy
    assert (accuracy.sel(variable="temperature", cut=[200, 300]) > 0.95).all()
    assert abs(accuracy.sel(variable="temperature", cut=100) - 0.5) < 0.08
    assert (abs(accuracy.sel(variable="salinity") - 0.5) < 0.08).all()


def test_accuracy_is_near_the_best_possible_for_a_known_shift():
    """Flat profiles with unit variance, one apart: no rule does better than Φ(1/2)."""
    ds, ends = water(3000, depth=np.arange(0.0, 521, 20))[["temperature"]], bottoms(3000)
    ds.temperature[:] = np.random.default_rng(5).standard_normal((3000, 1))
    found = planted(ds, ends, np.ones(ds.sizes["depth"])).fpca.separability(DOMAIN, cuts=100)
    assert found.accuracy.item() == pytest.approx(0.6915, abs=0.025)


def test_the_sampling_of_relayed_dives_does_not_give_them_away():
    ds = relayed(water(1200), bottoms(1200), count=8)
    found = ds.fpca.separability(DOMAIN, cuts=CUTS, variables="temperature")
    assert (abs(found.accuracy - 0.5) < 0.06).all()


def test_runs_of_alike_dives_are_not_mistaken_for_a_difference():
    """Water and diving both change slowly along the track, but independently."""
    means = []
    for seed in range(6):
        ends = np.repeat(np.where(bottoms(20, seed) < 500, 400, 600), 20)
        ds = water(400, seed, memory=0.98).fpca.truncate(ends)
        means.append(ds.fpca.separability(DOMAIN, cuts=300, n_folds=5).accuracy.mean())
    assert np.mean(means) < 0.58


def test_the_standard_error_matches_the_scatter_between_sets():
    depth = np.arange(0.0, 521, 20)
    sets = (water(200, seed, depth=depth).fpca.truncate(bottoms(200, seed)) for seed in range(30))
    found = xr.concat([ds.fpca.separability(DOMAIN, cuts=100) for ds in sets], "set")
    assert 0.7 < found.accuracy.std() / found.standard_error.mean() < 1.3


def test_groups_are_counted_balanced_and_nan_when_small(tmp_path):
    ends = np.r_[np.full(50, 600), np.full(25, 152), np.full(10, 400), 40, np.nan]
    found = water(87).fpca.truncate(ends).fpca.separability(DOMAIN, cuts=[152, 153])
    one = found.sel(variable="salinity")
    assert [list(one[key]) for key in ("n_deep", "n_short", "group_size")] == [
        [50, 50],
        [35, 10],
        [35, 10],
    ]
    assert list(one.accuracy.isnull()) == list(one.standard_error.isnull()) == [False, True]
    found.to_netcdf(tmp_path / "found.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "found.nc"), found)
    assert water(30).fpca.separability(DOMAIN).accuracy.isnull().all()


def test_seeded_capped_and_the_same_in_chunks():
    pytest.importorskip("dask")
    ds = water(300).fpca.truncate(bottoms(300))
    options = {"cuts": CUTS, "max_profiles": 40}
    found = ds.fpca.separability(DOMAIN, **options)
    assert (found.group_size == 40).all()
    xr.testing.assert_allclose(ds.chunk(profile=70).fpca.separability(DOMAIN, **options), found)
    xr.testing.assert_allclose(ds.sortby("latitude").fpca.separability(DOMAIN, **options), found)
    assert (ds.fpca.separability(DOMAIN, seed=1, **options).accuracy != found.accuracy).any()


def test_a_constant_variable_separates_nothing():
    ds = water(100)
    ds.salinity[:] = 34.1
    found = ds.fpca.truncate(bottoms(100)).fpca.separability(DOMAIN, cuts=100)
    assert found.accuracy.sel(variable="salinity") == 0.5


def test_real_profiles_cut_at_random_are_not_separable(real_file):
    seal = xfpca.open_profiles(real_file("ct64-M001-09_prof.nc"))
    deep = seal.isel(profile=(seal.depth.max("level") >= 500).values)
    sets = (deep.fpca.truncate(bottoms(deep.sizes["profile"], seed)) for seed in range(12))
    found = xr.concat([ds.fpca.separability(DOMAIN, cuts=[100, 300, 380]) for ds in sets], "set")
    assert (abs(found.accuracy.mean(["set", "variable"]) - 0.5) < 0.05).all()


@pytest.mark.parametrize("options", [{"n_modes": 0}, {"n_folds": 1}, {"seed": -1}, {"cuts": 10}])
def test_bad_arguments_are_named(options):
    with pytest.raises(xfpca.XfpcaError, match=next(iter(options))):
        water(30).fpca.separability(DOMAIN, **options)
