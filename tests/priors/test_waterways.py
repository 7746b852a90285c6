"""A simulated gulf and ocean, on the two sides of a made-up peninsula."""

import numpy as np
import pytest
import xarray as xr

import xfpca
from tests.priors.seas import DEPTH, SMALL, mapped, score, sea
from xfpca._core.sites import on_sphere
from xfpca._model.model import state_of

PLAIN = {"calibrate": False, **SMALL}


def relief(middle=24.0):
    east, north = np.arange(-12, 12, 0.1), np.arange(-54, -26, 0.1)
    land = ((np.abs(east) < 0.25) & (north[:, None] > -47)) | (north[:, None] > -35)
    return xr.DataArray(
        np.where(land, 200.0, -3000.0),
        {"latitude": north, "longitude": east + middle},
        name="elevation",
        attrs={"units": "m", "positive": "up"},
    )


def casts(size, seed, within=4.0):
    """The water to the east is three degrees warmer."""
    ds = sea(size, seed, longitude=24 - within, eddies=0.1, width=2 * within)
    ds = ds.isel(profile=abs(ds.longitude - 24) > 0.3)
    return ds.copy(data={"temperature": ds.temperature + 3 * (ds.longitude > 24)})


@pytest.fixture(scope="module")
def model():
    return casts(150, 0).fpca.fit(**SMALL, sea_floor=relief())


def test_the_two_sides_are_kept_apart(model):
    truth, plain = casts(300, 1, within=0.7), casts(150, 0).fpca.fit(**PLAIN)
    (apart, cover), (mixed, _) = (score(mapped(truth, m), truth) for m in (model, plain))
    assert apart < 0.6 * mixed
    assert cover > 0.83
    assert "distances through water" in repr(model)
    assert "through water" not in repr(plain)


def test_only_land_adds_to_a_distance(model):
    position = on_sphere(np.array([23.5, 22.5, 24.5]), np.full(3, -40.0))
    here, along, across = state_of(model).prior.sea.waterways.at(position)
    # The way round the cape is seven degrees of latitude, there and back.
    assert np.linalg.norm(across - here) == pytest.approx(2 * 7 * 111, rel=0.25)
    assert np.linalg.norm(along - here) < 100


def test_it_is_saved(model, tmp_path):
    model.save(tmp_path / "model.nc")
    ds, models = casts(20, 1), (model, xfpca.load_model(tmp_path / "model.nc"))
    short = ds.where(ds.depth < 200)
    xr.testing.assert_identical(*(mapped(ds, each) for each in models))
    xr.testing.assert_identical(*(short.fpca.sample(m, 2, seed=0, joint=True) for m in models))


def test_the_date_line_changes_nothing(model):
    def moved(ds):
        return ds.assign_coords(longitude=(ds.longitude + 156 + 180) % 360 - 180)

    truth, other = casts(20, 1), moved(casts(150, 0)).fpca.fit(**PLAIN, sea_floor=relief(180))
    expected = mapped(truth, model).temperature
    np.testing.assert_allclose(mapped(moved(truth), other).temperature, expected, atol=0.02)


def test_places_on_land_off_the_grid_or_unknown_still_have_a_result(model):
    places = {"longitude": [24, 100, np.nan], "latitude": [-40, 10, np.nan]}
    out = model.predict(
        **{k: xr.DataArray(x, dims="place") for k, x in places.items()}, depth=DEPTH
    )
    assert np.isfinite(out.temperature + out.temperature_variance).all()
    assert out.status.values.tolist() == [0, 2, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": "global"}, "Only the kriging"),
        ({"sea_floor": 3000}, "Pass a grid"),
        ({"sea_floor": relief().clip(-20), "domain": (50, 500)}, "shows none"),
        ({"sea_floor": relief(120)}, "shows none"),
    ],
    ids=["prior", "no grid", "too shallow", "elsewhere"],
)
@pytest.mark.filterwarnings("ignore::xfpca.XfpcaWarning")
def test_mistakes_are_named(options, message):
    with pytest.raises(xfpca.XfpcaError, match=message):
        casts(30, 0).fpca.fit(**PLAIN | {"sea_floor": relief()} | options)


def test_it_needs_positions():
    with pytest.raises(xfpca.XfpcaError, match="longitude and latitude"):
        casts(30, 0).drop_vars(["longitude", "latitude"]).fpca.fit(**PLAIN, sea_floor=relief())
