"""Predictors, on a simulated sea whose sea level is its mean temperature plus noise."""

import numpy as np
import pytest
import xarray as xr

import xfpca
from tests.priors.seas import DEPTH, SMALL, completed, score, sea


def with_predictors(size, seed):
    ds, rng = sea(size, seed), np.random.default_rng(seed + 10)
    level = 0.1 * ds.temperature.mean("depth").values + 0.005 * rng.standard_normal(size)
    return ds.assign_coords(
        level=("profile", level, {"units": "m"}),
        twin=("profile", level + 1, {"units": "m"}),
        junk=("profile", rng.standard_normal(size)),
    )


TRUTH = with_predictors(300, 1)
BLIND = TRUTH.assign_coords(level=TRUTH.level.where(False), twin=TRUTH.twin.where(False))


@pytest.fixture(scope="module", params=["global", "kriging"])
def model(request):
    ds = with_predictors(200, 0)
    ds.level.values[::4] = ds.twin.values[::4] = np.nan
    return ds.fpca.fit(**SMALL, prior=request.param, predictors=["junk", "level", "twin"])


def test_a_good_one_helps_and_the_others_are_unused(model):
    assert "junk gains nothing" in repr(model)
    assert repr(model).count("lowers the error") == 1
    (told, cover), (blind, blind_cover) = (completed(ds, model) for ds in (TRUTH, BLIND))
    assert told < 0.7 * blind
    np.testing.assert_allclose([cover, blind_cover], 0.9, atol=0.06)


def test_they_may_be_missing_or_in_other_units(model):
    ds = TRUTH.isel(profile=slice(20)).where(TRUTH.depth <= 150)
    expected = ds.fpca.reconstruct(model, depth=400).temperature
    in_cm = {name: (100 * ds[name]).assign_attrs(units="cm") for name in ("level", "twin")}
    some = ds.assign_coords({k: v.where(np.arange(20) % 2 == 0) for k, v in in_cm.items()})
    found = some.drop_vars("junk").fpca.reconstruct(model, depth=400).temperature
    np.testing.assert_allclose(found[::2], expected[::2])
    with pytest.warns(xfpca.XfpcaWarning, match="has the predictor"):
        absent = ds.drop_vars(["level", "twin"]).fpca.reconstruct(model, depth=400).temperature
    np.testing.assert_allclose(found[1::2], absent[1::2])
    with pytest.raises(xfpca.XfpcaError, match="kg"):
        ds.assign_coords({k: v.assign_attrs(units="kg") for k, v in in_cm.items()}).fpca.scores(
            model
        )


def test_they_sharpen_a_map(model):
    names = "longitude", "latitude", "time", "level", "twin"
    (told, cover), (blind, _) = (
        score(
            model.predict(
                **{name: ds[name].reset_coords(drop=True) for name in names},
                depth=DEPTH,
                interval=0.9,
            ),
            TRUTH,
        )
        for ds in (TRUTH, BLIND)
    )
    assert told < 0.65 * blind
    assert cover == pytest.approx(0.9, abs=0.06)


def test_they_are_saved(model, tmp_path):
    model.save(tmp_path / "model.nc")
    ds = TRUTH.isel(profile=slice(5)).where(TRUTH.depth <= 150)
    models = model, xfpca.load_model(tmp_path / "model.nc")
    xr.testing.assert_identical(*(ds.fpca.reconstruct(m, depth=400) for m in models))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("altimetry", "altimetry"),
        (["level", "level"], "twice"),
        (["latitude"], "uses anyway"),
        (TRUTH.level, "names of variables"),
        ("twin", "but 0 have 'twin'"),
    ],
)
def test_mistakes_are_named(names, message):
    with pytest.raises(xfpca.XfpcaError, match=message):
        BLIND.isel(profile=slice(30)).fpca.fit(**SMALL, predictors=names)


@pytest.mark.parametrize("slip", [273.15, -999.0], ids=["other units", "fill value"])
def test_an_implausible_value_is_left_out_and_flagged(model, slip):
    ds, odd = TRUTH.isel(profile=slice(6)).where(TRUTH.depth <= 150), np.arange(6) < 2
    wrong = ds.assign_coords({k: ds[k].copy(data=ds[k] + slip * odd) for k in ("level", "twin")})
    unknown = ds.assign_coords({k: ds[k].where(~odd) for k in ("level", "twin")})
    with pytest.warns(xfpca.XfpcaWarning, match="In 2 of 6 profiles a predictor.*level"):
        out = wrong.fpca.reconstruct(model, depth=400)
    expected = unknown.fpca.reconstruct(model, depth=400)
    assert ((out.status == 7) == odd).all()
    for name in ("temperature", "temperature_variance"):
        np.testing.assert_allclose(out[name], expected[name])

    place = {"longitude": 24, "latitude": -40, "depth": 400}
    with pytest.warns(xfpca.XfpcaWarning, match="Check its units"):
        out = model.predict(**place, level=slip, twin=slip)
    assert out.status == 7
    np.testing.assert_allclose(out.temperature, model.predict(**place).temperature)


def test_a_fill_value_among_the_learning_profiles_is_taken_as_unknown():
    ds, options = with_predictors(80, 0), {"prior": "global", "calibrate": False, **SMALL}
    ds.level.values[:3] = np.nan
    expected = ds.fpca.fit(**options, predictors="level")
    ds.level.values[:3] = -999
    with pytest.warns(xfpca.XfpcaWarning, match="'level' is -999 in 3 profiles"):
        model = ds.fpca.fit(**options, predictors="level")
    assert "lowers the error" in repr(model)
    assert completed(TRUTH, model) == completed(TRUTH, expected)
