"""Profiles where nothing was measured, in a simulated sea with a front and seasons."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import xfpca
from tests.priors.seas import DEPTH, SMALL, climate, score, sea, seasons
from xfpca._core.sites import Sites, on_sphere
from xfpca._model.applying import mapping
from xfpca._model.fitting.maps import prior_for_maps
from xfpca._model.model import state_of
from xfpca._priors.kriging import maps
from xfpca._priors.kriging.tile import Tile

GRID = {"longitude": [22.0, 24.0, 26.0], "latitude": np.linspace(-43, -37, 7)}


@pytest.fixture(scope="module")
def model():
    return sea(250, 0).fpca.fit(**SMALL, prior="kriging")


def test_errors_are_near_the_least_possible_and_are_covered(model):
    truth = sea(400, 1)
    where = {
        name: truth[name].reset_coords(drop=True) for name in ("longitude", "latitude", "time")
    }
    error, cover = score(model.predict(**where, depth=DEPTH, interval=0.9), truth)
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


def test_tiles_leave_no_seam(model, monkeypatch):
    for name, size in (("_OWN", 130), ("_POOL", 160), ("_ALONE", 160)):
        monkeypatch.setattr(maps, name, size)
    prior, along = replace(prior_for_maps(state_of(model))), np.linspace(0, 1, 1500)
    position = on_sphere(20 + 8 * along, -44 + 8 * along)
    sites = Sites(position, np.nan * along, np.full(1500, ""), np.empty((1500, 0)))
    assert len(set(prior._layout[0].weights(position).argmax(1))) > 1
    values = np.empty((1500, 2))
    for batch in prior.at(sites):
        values[batch.rows] = np.c_[batch.mean[:, 3], batch.covariance.band()[:, 0, 3]]
    assert (np.abs(np.diff(values, 2, axis=0)).max(0) < 0.004 * np.abs(values).std(0) + 1e-3).all()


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


def tile_of(ds):
    prior = prior_for_maps(state_of(ds.fpca.fit(**SMALL, prior="kriging", calibrate=False)))
    return prior.curves, prior._layout[1](0)


def test_the_variance_is_greater_where_the_sea_is_livelier():
    ds = xr.concat([sea(150, 0, 20, 0.1, width=4), sea(150, 1, 24, 1.0, width=4)], "profile")
    curves, tile = tile_of(ds)
    sites = replace(curves.sites[:2], position=on_sphere(np.array([21, 27]), np.full(2, -42)))
    calm, lively = tile.predict(sites)[1][:, -1]
    assert lively > 4 * calm


def test_the_variance_without_a_time_is_that_of_profiles_about_the_climate():
    curves, tile = tile_of(sea(250, 0, eddies=0.05))
    mean, variance = tile.predict(replace(curves.sites, time=np.nan * curves.time))
    at_surface = ((curves.coefficients - mean) ** 2 / variance)[:, 0]
    assert at_surface.mean() == pytest.approx(1, abs=0.35)


def test_a_wild_profile_moves_a_tile_by_less_than_its_weight(model):
    curves, tile = tile_of(sea(250, 0))
    moves = []
    for size in (0.01, 6):
        changed = replace(curves, coefficients=curves.coefficients.copy())
        changed.coefficients[7] += size
        mean = Tile(state_of(model).space, changed, tile._parameters).predict(curves.sites[7:8])[0]
        moves.append((mean - tile.predict(curves.sites[7:8])[0]).mean() / size)
    assert moves[1] < 0.7 * moves[0]
