import inspect

import numpy as np
import pytest
import xarray as xr

import xfpca
from tests.validation.samples import DOMAIN, QUICK, as_cube, quick_model, water
from xfpca import _model, _ocean, _profiles, _validation
from xfpca._accessor import Accessor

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
    assert defaults(getattr(Accessor, name)) == defaults(step)
    module = next(module for module in MODULES if hasattr(module, name))
    monkeypatch.setattr(module, name, lambda *a, **kw: inspect.signature(step).bind(*a, **kw))
    given = {parameter: xr.DataArray(0) for parameter in defaults(step)}
    arrived = method(**given).arguments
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
