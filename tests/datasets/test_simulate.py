import tracemalloc

import gsw
import numpy as np
import pytest
import xarray as xr

from xfpca import XfpcaError
from xfpca.datasets import simulate


@pytest.fixture(scope="module")
def uncut():
    return simulate(2000, truth=True, without_position=0)


def test_standard_form_survives_netcdf(tmp_path):
    ds = simulate(50)
    assert ds.temperature.dims == ds.salinity.dims == ("profile", "depth")
    assert ds.temperature.dtype == ds.salinity.dtype == np.float32
    assert ds.time.dtype == "datetime64[ns]"
    np.testing.assert_array_equal(ds.depth, np.arange(1, 501))
    assert "simulated" in ds.attrs["source"]
    ds.to_netcdf(tmp_path / "dives.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "dives.nc"), ds)


def test_the_seed_decides_everything():
    xr.testing.assert_identical(simulate(40, 3), simulate(40, 3))
    assert not simulate(40, 3).temperature.equals(simulate(40, 4).temperature)


@pytest.mark.parametrize(
    ("options", "complete", "lost"),
    [
        ({}, 70, 100),
        ({"complete": 0, "without_position": 1}, 0, 500),
        ({"complete": 1, "without_position": 0}, 500, 0),
    ],
)
def test_shares_are_exact(options, complete, lost):
    ds = simulate(500, **options)
    assert ds.temperature.sel(depth=500).count() == complete
    assert ds.longitude.isnull().sum() == ds.latitude.isnull().sum() == lost
    assert ds.salinity.sel(depth=slice(40)).notnull().all()


def test_truth_continues_the_same_dives():
    cut, truth = simulate(600, 2), simulate(600, 2, truth=True)
    assert truth.to_dataarray().notnull().all()
    xr.testing.assert_equal(truth.where(cut.notnull()), cut)


@pytest.mark.parametrize(("size", "tracks"), [(1, 1), (3, 3), (30, 4)])
def test_tiny_sets(size, tracks):
    ds = simulate(size)
    assert ds.sizes["profile"] == size
    assert np.unique(ds.platform).size == tracks


def test_a_track_at_the_papers_density_in_little_memory():
    tracemalloc.start()
    ds = simulate(111_289 // 24, n_tracks=1, without_position=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < ds.nbytes + 15e6
    assert 700 < np.median(gsw.distance(ds.longitude.values, ds.latitude.values)) < 1400
    days = np.diff(ds.time) / np.timedelta64(1, "D")
    assert days.min() > 0
    assert 60 < 1 / days.mean() < 70


def test_water_masses_of_the_southern_ocean(uncut):
    assert -1.9 < uncut.temperature.min() < uncut.temperature.max() < 15
    assert 33.4 < uncut.salinity.min() < uncut.salinity.max() < 35
    assert xr.corr(uncut.temperature.sel(depth=200), uncut.latitude) > 0.6
    south = uncut.temperature.where(uncut.latitude < -52).mean("profile")
    assert 80 < south.idxmin("depth") < 250  # winter water, under the summer's warmth


def test_stable_beyond_the_scale_of_sensor_noise(uncut):
    coarse = uncut.coarsen(depth=20).mean()
    absolute = gsw.SR_from_SP(coarse.salinity.values)
    conservative = gsw.CT_from_t(absolute, coarse.temperature.values, coarse.depth.values)
    n2, _ = gsw.Nsquared(absolute, conservative, coarse.depth.values, axis=1)
    assert (n2 < -1e-6).mean() < 0.005


def test_the_deep_is_only_partly_predictable_from_above(uncut):
    above = uncut.sel(depth=slice(10, 200, 10))
    design = np.column_stack([above.temperature, above.salinity, np.ones(2000)])
    deep = uncut.temperature.sel(depth=400).values
    residual = deep - design @ np.linalg.lstsq(design, deep)[0]
    assert 0.1 < residual.std() < 0.5 * deep.std()


@pytest.mark.parametrize(
    "options",
    [
        {"n_profiles": 0},
        {"n_profiles": 2.5},
        {"seed": -1},
        {"complete": 14},
        {"without_position": np.nan},
        {"n_tracks": 11},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(XfpcaError, match=next(iter(options))):
        simulate(**{"n_profiles": 10} | options)
