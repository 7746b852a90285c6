"""Profiles where nothing was measured, in a simulated sea with a front and seasons."""

import numpy as np
import pytest
import xarray as xr

import xfpca
from tests.priors.seas import DEPTH, SMALL, climate, kriged, mapped, score, sea, seasons
from xfpca._model.applying import mapping

GRID = {"longitude": [22.0, 24.0, 26.0], "latitude": np.linspace(-43, -37, 7)}


@pytest.fixture(scope="module")
def model():
    return kriged()


def test_errors_are_near_the_least_possible_and_are_covered(model):
    truth = sea(400, 1)
    error, cover = score(mapped(truth, model), truth)
    eddies = (
        truth.temperature - climate(truth.latitude) - seasons(truth.time.astype(float) / 8.64e13)
    )
    assert error < 1.1 * float(eddies.std())
    assert cover == pytest.approx(0.9, abs=0.04)


def test_without_a_time_it_is_the_long_term_mean_and_less_certain(model):
    out = model.predict(**GRID, depth=DEPTH)
    assert np.sqrt(((out.temperature.values - climate(GRID["latitude"])) ** 2).mean()) < 0.17
    dated = model.predict(**GRID, time=["1972-01-01", "1972-07-01"], depth=[0, 500])
    swing = -dated.temperature.diff("time").mean(["longitude", "latitude", "time"])
    np.testing.assert_allclose(swing, [4, 0], atol=0.5)
    surface = [each.temperature_variance.sel(depth=0).mean() for each in (out, dated)]
    assert surface[0] > 1.5 * surface[1]
    local = model.at(**GRID).mean.temperature.sel(depth=DEPTH)
    np.testing.assert_allclose(local, out.temperature, atol=1e-3)


def test_the_variance_grows_away_from_the_data(model):
    out = model.predict(longitude=24, latitude=[-40, -20], time="1972-01-01", depth=300)
    assert out.status.values.tolist() == [0, 2]
    assert out.temperature_variance[1] > 3 * out.temperature_variance[0]


@pytest.mark.parametrize("time", [None, "1972-01-01"])
def test_there_is_no_step_where_a_neighbour_enters_or_leaves(model, time):
    """A step keeps its size when the points are drawn closer, while a slope's rise shrinks."""
    along = xr.DataArray(np.linspace(0, 1, 3001), dims="along")
    out = model.predict(longitude=22 + 4 * along, latitude=-42 + 4 * along, time=time, depth=100)
    for values in (out.temperature.values.ravel(), out.temperature_variance.values.ravel()):
        fine, coarse = (np.abs(np.diff(values[::step])).max() for step in (1, 10))
        assert fine < 0.25 * coarse


def test_labels(model):
    out = model.predict(**GRID, depth=[50, 400], interval=0.9, sea_floor=300)
    assert out.temperature.dims == ("longitude", "latitude", "depth")
    assert out.temperature_variance.units == "K^2"
    assert {"novelty", "observed_max"}.isdisjoint(out)
    assert out.temperature_upper.notnull().mean(["longitude", "latitude"]).values.tolist() == [1, 0]
    track = {name: xr.DataArray(np.array(GRID[name])[[0, 2]], dims="stop") for name in GRID}
    points = model.predict(**track, depth=50)
    np.testing.assert_allclose(points.temperature, out.temperature.sel(track).isel(depth=[0]))


def test_a_large_grid_is_lazy_and_goes_to_zarr(model, monkeypatch, tmp_path):
    pytest.importorskip("dask")
    pytest.importorskip("zarr")
    eager = model.predict(**GRID, depth=DEPTH)
    monkeypatch.setattr(mapping, "_LARGE_BYTES", 5000)
    monkeypatch.setattr(mapping, "_CHUNK_BYTES", 5000)
    lazy = model.predict(**GRID, depth=DEPTH)
    assert lazy.temperature.data.npartitions > 1
    lazy.to_zarr(tmp_path / "map.zarr", zarr_format=2)
    xr.testing.assert_allclose(xr.open_zarr(tmp_path / "map.zarr").load(), eager)


@pytest.mark.parametrize(
    ("places", "message"),
    [
        ({}, "A place is given by"),
        ({"longitude": 20}, "both coordinates"),
        ({"longitude": 20, "latitude": -40, "sla": 0.1}, "sla"),
        ({"longitude": 20, "latitude": -40, "interval": 95}, "probability"),
    ],
)
def test_mistakes_are_named(model, places, message):
    with pytest.raises(xfpca.XfpcaError, match=message):
        model.predict(**places)


def test_the_seasons_go_on_in_years_without_data(model):
    dated = model.predict(**GRID, time=["1985-01-01", "1985-07-01"], depth=0)
    assert float(-dated.temperature.diff("time").mean()) == pytest.approx(4, abs=0.6)


def test_the_variance_is_greater_where_the_sea_is_livelier():
    ds = xr.concat([sea(150, 0, 20, 0.1, width=4), sea(150, 1, 24, 1.0, width=4)], "profile")
    model = ds.fpca.fit(**SMALL, calibrate=False)
    out = model.predict(longitude=[21, 27], latitude=-42, time="1972-01-01", depth=500)
    calm, lively = out.temperature_variance.values.ravel()
    assert lively > 4 * calm


def test_the_variance_without_a_time_is_that_of_profiles_about_the_climate():
    model, truth = sea(250, 0, eddies=0.05).fpca.fit(**SMALL), sea(400, 1, eddies=0.05)
    out = mapped(truth.drop_vars("time"), model)
    scaled = (truth.temperature - out.temperature) ** 2 / out.temperature_variance
    assert float(scaled.sel(depth=0).mean()) == pytest.approx(1, abs=0.35)


def test_a_season_that_was_never_sampled_is_flagged(model):
    ds = sea(400, 0)
    summers = ds.isel(profile=ds.time.dt.month <= 2).fpca.fit(**SMALL, calibrate=False)
    where = {"longitude": 24, "latitude": -40, "time": ["1972-02-01", "1990-12-20", "1972-08-01"]}
    assert summers.predict(**where, depth=0).status.values.tolist() == [0, 0, 5]
    assert summers.at(**where).status.values.tolist() == [0, 0, 5]
    assert not model.predict(**where, depth=0).status.any()
    assert summers.predict(longitude=24, latitude=-40, depth=0).status == 0
    dives = ds.isel(profile=ds.time.dt.month == 8).where(ds.depth < 200)
    status = dives.fpca.reconstruct(summers, depth=300).status
    assert (status == 5).all()
    assert status.flag_meanings.split()[5] == "unsampled_season"


def test_the_default_shows_a_front_even_if_dives_gain_nothing_from_their_neighbours():
    """The top of each profile tells all of the rest, so a global fit completes it as well."""
    ds, rng = sea(100, 0).drop_vars("time"), np.random.default_rng(0)
    values = climate(ds.latitude) + rng.normal(0, 0.05, (100, 1))
    model = ds.copy(data={"temperature": values}).fpca.fit(**SMALL, calibrate=False)
    out = model.predict(**GRID, depth=DEPTH)
    assert np.abs(out.temperature.values - climate(GRID["latitude"])).max() < 0.5


def test_a_map_carries_the_credit_of_the_learning_profiles(tmp_path):
    credit = {"license": "CC BY 4.0", "Acknowledgement": "Simulated for a test."}
    ds = sea(30, 0).assign_attrs(credit, title="Casts")
    model = ds.fpca.fit(**SMALL, prior="global", calibrate=False)
    model.save(tmp_path / "model.nc")
    assert credit.items() <= xr.load_dataset(tmp_path / "model.nc").attrs.items()
    for each in (model, xfpca.load_model(tmp_path / "model.nc")):
        attrs = each.predict(**GRID, depth=0).attrs
        assert credit.items() <= attrs.items()
        assert attrs["title"] != "Casts"
