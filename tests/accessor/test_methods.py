import inspect

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xfpca
from tests.validation.samples import DOMAIN, QUICK, as_cube, quick_model, water
from xfpca import _model, _ocean, _profiles, _validation
from xfpca._accessor import Accessor
from xfpca._model.inputs import Input

STEPS = {
    name: getattr(module, name)
    for module, names in (
        (_model, ["fit", "scores", "sample"]),
        (_profiles, ["truncate", "merge_measurements"]),
        (_ocean, ["colocate", "stabilize"]),
        (_validation, _validation.__all__),
    )
    for name in names
}
MODULES = (_model, _profiles, _ocean, _validation)


@pytest.fixture(scope="module")
def ds():
    return water(40)


@pytest.fixture(scope="module")
def ragged(ds):
    """The same profiles as a CF contiguous ragged array."""
    count, length = ds.temperature.shape
    variables = {name: ("obs", a.values.ravel(), a.attrs) for name, a in ds.data_vars.items()}
    variables["depth"] = ("obs", np.tile(ds.depth, count), ds.depth.attrs)
    variables["row_size"] = ("profile", np.full(count, length), {"sample_dimension": "obs"})
    return ds.drop_dims("depth").assign(variables).assign_attrs(featureType="profile")


def defaults(function):
    parameters = list(inspect.signature(function).parameters.values())[1:]
    return {each.name: each.default for each in parameters if each.kind != each.VAR_KEYWORD}


@pytest.mark.parametrize("name", STEPS)
def test_a_method_hands_on_every_argument_and_has_the_same_defaults(name, ds, monkeypatch):
    step, method = STEPS[name], getattr(ds.fpca, name)
    module = next(module for module in MODULES if hasattr(module, name))
    # The model's steps get these together with the data.
    finding = dict.fromkeys(["variables", "along", "names"] if module is _model else [])
    assert defaults(getattr(Accessor, name)) == defaults(step) | finding
    if finding:
        monkeypatch.setattr(Input, "prepared", lambda self: self)
    monkeypatch.setattr(module, name, lambda *a, **kw: inspect.signature(step).bind(*a, **kw))
    given = {parameter: xr.Dataset() for parameter in defaults(step) | finding}
    arrived = method(**given).arguments
    arrived |= vars(arrived["given"]) if finding else {}
    assert all(arrived[parameter] is value for parameter, value in given.items())


def test_every_method_opens_with_a_summary():
    for name in (name for name in dir(Accessor) if not name.startswith("_")):
        assert inspect.getdoc(getattr(Accessor, name)).splitlines()[0].endswith("."), name


def test_a_file_layout_is_accepted_wherever_profiles_are(ds, ragged):
    model = quick_model(ds)
    assert (
        ragged.fpca.truncate(200).temperature.count() == ds.fpca.truncate(200).temperature.count()
    )
    np.testing.assert_allclose(ragged.fpca.stabilize().salinity, ds.fpca.stabilize().salinity)
    cube = as_cube(water())
    np.testing.assert_allclose(ragged.fpca.colocate(cube).salinity, ds.fpca.colocate(cube).salinity)
    out = ragged.fpca.reconstruct(model)
    assert out.fpca.merge_measurements(ragged).temperature_measured.all()
    assert ragged.fpca.jise(ds, model).max() == pytest.approx(0, abs=1e-12)
    assert ds.fpca.ie(ragged, model).salinity.max() == pytest.approx(0, abs=1e-9)
    assert (ragged.fpca.separability(DOMAIN, cuts=100).n_deep == 40).all()
    study = ragged.fpca.cross_validate(DOMAIN, cuts=100, priors=xfpca.Global(), n_folds=2, **QUICK)
    assert study.jise.count() == 40


def test_a_data_array_is_one_variable(ds):
    assert ds.temperature.fpca.truncate(100).name == "temperature"
    assert list(ds.temperature.fpca.colocate(as_cube(water()))) == ["temperature"]
    assert list(quick_model(ds.temperature).mean) == ["temperature"]


def test_settings_of_the_fit_are_refused_with_a_model(ds):
    with pytest.raises(xfpca.XfpcaError, match="already fitted"):
        ds.fpca.reconstruct(quick_model(ds), domain=DOMAIN)


def test_data_and_models_reach_their_figures(ds):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    left, right = figure.subplots(1, 2)
    ds.temperature.isel(profile=[0]).fpca.plot.profiles(ax=left)
    quick_model(ds).plot.scree(ax=right)
    assert left.has_data()
    assert right.has_data()


NAMES = {"depth": "zed", "temperature": "warmth"}


@pytest.fixture(scope="module")
def renamed(ragged):
    """Depth and temperature can be found only through `NAMES`."""
    hidden = ragged.rename(NAMES)
    return hidden.assign(
        zed=("obs", hidden.zed.values, {"units": "m"}),
        warmth=("obs", hidden.warmth.values, {"units": "degC"}),
    )


def test_names_reach_the_reading_of_a_file_layout(ds, renamed):
    model, cube, fpca = quick_model(ds), as_cube(water()), renamed.fpca
    cut = fpca.truncate(200, names=NAMES)
    np.testing.assert_array_equal(
        cut.temperature.count(cut.temperature.dims[1]), (ds.depth <= 200).sum()
    )
    np.testing.assert_allclose(fpca.stabilize(names=NAMES).salinity, ds.fpca.stabilize().salinity)
    found = fpca.colocate(cube, variables="warmth", names=NAMES)
    assert list(found) == ["temperature"]
    np.testing.assert_allclose(found.temperature, ds.fpca.colocate(cube).temperature)
    out = fpca.reconstruct(model, names=NAMES)
    assert out.fpca.merge_measurements(renamed, names=NAMES).temperature_measured.all()


def test_names_reach_both_sides_of_a_comparison_and_a_study(ds, renamed):
    model, fpca = quick_model(ds), renamed.fpca
    for error in (
        fpca.jise(ds, model, variables="warmth", names=NAMES),
        fpca.jise(renamed, model, names=NAMES),
        ds.fpca.ise(renamed, model, other_names=NAMES).temperature,
    ):
        np.testing.assert_allclose(error, np.zeros(40), atol=1e-12)
    options = {"cuts": 100, "priors": xfpca.Global(), "n_folds": 2, **QUICK}
    np.testing.assert_allclose(
        fpca.cross_validate(DOMAIN, names=NAMES, **options).jise,
        ds.fpca.cross_validate(DOMAIN, **options).jise,
    )


def test_names_reach_figures(renamed):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    left, right = figure.subplots(1, 2)
    renamed.fpca.plot.profiles(truth=renamed, select=[0], variables="warmth", names=NAMES, ax=left)
    renamed.fpca.plot.map(names=NAMES, ax=right)
    assert left.has_data()
    assert right.has_data()


def test_places_may_be_given_at_every_level_as_a_glider_gives_them(ds):
    ds = ds.drop_vars("platform", errors="ignore")
    places = {name: ds[name].broadcast_like(ds.temperature) for name in ("longitude", "latitude")}
    drifting = ds.assign_coords({name: array.variable for name, array in places.items()})
    model = quick_model(drifting)
    out = drifting.fpca.reconstruct(model)
    np.testing.assert_allclose(out.temperature, ds.fpca.reconstruct(quick_model(ds)).temperature)
    np.testing.assert_allclose(out.fpca.jise(drifting, model), out.fpca.jise(ds, model))


def test_an_array_without_labels_is_refused_as_measurements(ds):
    with pytest.raises(xfpca.XfpcaError, match="got ndarray"):
        ds.fpca.merge_measurements(ds.temperature.values)


def test_a_table_with_nullable_columns_reads_like_a_plain_one(ds):
    table = ds.fpca.truncate(300).to_dataframe().reset_index()
    plain, nullable = (t.to_xarray().fpca.truncate(200) for t in (table, table.convert_dtypes()))
    xr.testing.assert_allclose(nullable, plain)


def test_zoned_times_and_categories_give_a_result_that_can_be_written(ds, tmp_path):
    zoned = pd.DatetimeIndex(ds.time.values, tz="UTC").tz_convert("Etc/GMT-5")
    tags = pd.Categorical(["a", "b", "b", None] * 10)
    given = ds.assign_coords(time=("profile", zoned), platform=("profile", tags))
    given.fpca.reconstruct(quick_model(ds)).to_netcdf(tmp_path / "out.nc")
    out = xr.load_dataset(tmp_path / "out.nc")
    np.testing.assert_array_equal(out.time, ds.time)
    assert list(out.platform.values[:4]) == ["a", "b", "b", ""]
