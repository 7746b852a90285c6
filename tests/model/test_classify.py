"""Types of water, on a simulated sea whose types are known."""

import numpy as np
import pytest
import xarray as xr

import xfpca
from tests.model.samples import blank, quantify

DEPTH = np.arange(0, 301, 10.0)
#: Surface and deep temperatures. The two coldest types differ only below 150 m.
TYPES = np.array([[0.0, -1], [0, 2], [5, 4]])


def sea(size, seed):
    rng = np.random.default_rng(seed)
    kinds = rng.choice(3, size, p=[0.2, 0.5, 0.3])
    ends = TYPES[kinds] + 0.25 * rng.standard_normal((size, 2))
    deep = np.clip((DEPTH - 150) / 100, 0, 1) ** 2
    values = ends[:, :1] * (1 - deep) + ends[:, 1:] * deep + rng.normal(0, 0.02, (size, len(DEPTH)))
    temperature = ("profile", "depth"), values, {"units": "degC"}
    return xr.Dataset({"temperature": temperature, "kind": ("profile", kinds)}, {"depth": DEPTH})


@pytest.fixture(scope="module")
def model():
    return sea(240, 0).fpca.fit((0, 300), n_basis=10, prior="global")


@pytest.fixture(scope="module")
def new():
    return sea(40, 1)


def test_the_types_are_found_counted_and_in_order(model, new):
    out = new.fpca.classify(model)
    assert out.xfpca_types.startswith("3 (chosen)")
    np.testing.assert_array_equal(out.water_type, new.kind)
    np.testing.assert_allclose(out.type_temperature.sel(depth=[50, 290]), TYPES, atol=0.1)
    np.testing.assert_allclose(out.type_share, [0.2, 0.5, 0.3], atol=0.06)
    np.testing.assert_allclose(out.water_type_probability.sum("type"), 1)


def test_a_short_dive_averages_over_what_it_did_not_see(model, new):
    short = new.isel(profile=slice(8)).fpca.truncate(100)
    stated = short.fpca.classify(model, 3).water_type_probability
    drawn = short.fpca.sample(model, 300, seed=0, depth=DEPTH).stack(each=["draw", "profile"])
    exact = xr.Dataset(
        {"temperature": (("depth", "profile"), drawn.temperature.values)}, {"depth": DEPTH}
    )
    counted = exact.fpca.classify(model, 3).water_type_probability.values.reshape(300, 8, 3)
    np.testing.assert_allclose(stated, counted.mean(0), atol=0.1)
    assert (stated.max("type")[short.kind < 2] < 0.9).all()


def test_types_are_the_models_whatever_the_profiles_and_their_units(model, new, tmp_path):
    expected = new.fpca.classify(model, 3)
    model.save(tmp_path / "model.nc")
    some = new.isel(profile=[7, 3])
    some["temperature"] = (some.temperature + 273.15).assign_attrs(units="K")
    out = some.fpca.classify(xfpca.load_model(tmp_path / "model.nc"), 3)
    name = "water_type_probability"
    np.testing.assert_allclose(out[name], expected[name][[7, 3]], atol=1e-9)
    np.testing.assert_allclose(out.type_temperature, expected.type_temperature + 273.15)
    with_units = quantify(new).fpca.classify(model, 3)
    np.testing.assert_allclose(with_units.type_temperature.data.m_as("K"), out.type_temperature)


def test_it_is_lazy_and_can_be_saved(model, new, tmp_path):
    dask = pytest.importorskip("dask")
    ds = blank(new, [2], ["temperature"])
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = ds.chunk(profile=15).fpca.classify(model, 3)
    assert lazy.water_type.chunks
    out = ds.fpca.classify(model, 3)
    xr.testing.assert_allclose(lazy.compute(), out)
    assert out.water_type[2] == -1
    assert out.water_type_probability[2].isnull().all()
    out.to_netcdf(tmp_path / "types.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "types.nc"), out)


@pytest.mark.parametrize(("n_types", "message"), [(1, "from 2"), (2.5, "whole"), (90, "too few")])
def test_mistakes_are_named(model, new, n_types, message):
    with pytest.raises(xfpca.XfpcaError, match=message):
        new.fpca.classify(model, n_types)
