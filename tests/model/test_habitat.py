"""The quantities of a habitat table, each dive's own layer, several labels, and kept draws."""

import tracemalloc

import gsw
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import find_peaks

import xfpca
from tests.model.samples import QUICK, dives, fitted, others

FEW = {"n_draws": 10}
DEPTH = np.arange(10, 500.1, 0.5)


@pytest.fixture(scope="module")
def model():
    return fitted("global")


@pytest.fixture(scope="module")
def few():
    return others().isel(profile=slice(10, 70, 10)).fpca.truncate(200)


def bump(centre, width):
    return np.exp(-(((DEPTH - centre) / width) ** 2))


def cast(temperature):
    """One dense cast at 50 S, with a halocline at 130 m."""
    salinity = 34.1 + 0.3 * np.tanh((DEPTH - 130) / 30) + DEPTH / 2000
    return xr.Dataset(
        {
            "temperature": ("depth", temperature, {"units": "degC"}),
            "salinity": ("depth", salinity, {"units": "1"}),
        },
        {"depth": DEPTH, "longitude": 75.0, "latitude": -50.0},
    )


SUMMER = 2 + 2 * bump(0, 60) - 1.5 * bump(141.5, 30) + 0.6 * bump(320.5, 60)


def test_a_dense_cast_agrees_with_gsw(model):
    ds = cast(SUMMER)
    asked = ["temperature_at:200.5", "density_at:0.3 km", "salinity_mean", "density_mean"]
    asked += ["stratification_maximum:10", "winter_water", "subsurface_maximum"]
    own = {
        "own_density": lambda d: d.density.sel(depth=300),
        "own_n2": lambda d: d.stratification.sel(depth=slice(140, 140)).squeeze("depth"),
    }
    out = xr.merge([ds.fpca.derive(model, each, **FEW) for each in (asked, own)], compat="equals")
    ds = ds.sel(depth=slice(20, 500))
    z, t, p = ds.depth.values, ds.temperature.values, gsw.p_from_z(-ds.depth.values, -50)
    absolute = gsw.SA_from_SP(ds.salinity.values, p, 75, -50)
    conservative = gsw.CT_from_t(absolute, t, p)
    sigma = gsw.sigma0(absolute, conservative)

    def n2(top, bottom):
        pair = np.searchsorted(z, [top, bottom])
        return gsw.Nsquared(absolute[pair], conservative[pair], p[pair], -50)[0].item()

    slabs = [n2(top, top + 10) for top in z[z <= 490]]
    (cold,), (warm,) = (find_peaks(sign * t, prominence=0.1)[0] for sign in (-1, 1))
    expected = {
        "temperature_at": (t[z == 200.5], 0.02),
        "density_at": (sigma[z == 300], 0.003),
        "own_density": (sigma[z == 300], 0.003),
        "salinity_mean": (ds.salinity.integrate("depth") / 480, 0.003),
        "density_mean": (np.trapezoid(sigma, z) / 480, 0.003),
        "stratification_maximum": (max(slabs), 0.002 * max(slabs)),
        "stratification_maximum_depth": (z[np.argmax(slabs)] + 5, 0.5),
        "own_n2": (n2(130, 150), 0.002 * n2(130, 150)),
        "winter_water": (t[cold], 0.02),
        "winter_water_depth": (z[cold], 0),
        "subsurface_maximum": (t[warm], 0.02),
        "subsurface_maximum_depth": (z[warm], 0),
        "winter_water_absent": (0, 0),
    }
    for name, (value, slack) in expected.items():
        np.testing.assert_allclose(out[name], value, atol=slack, rtol=0, err_msg=name)


@pytest.mark.parametrize(
    "temperature",
    [-1.5 + DEPTH / 200, 2 - 3 * bump(0, 90) - 0.3 * bump(350, 20), 3 - 0.05 * bump(200, 40)],
    ids=["only warms", "a dip under a colder mixed layer", "too faint"],
)
def test_water_without_a_subsurface_minimum_says_so(model, temperature):
    out = cast(temperature).fpca.derive(model, ["winter_water", "temperature_minimum"], **FEW)
    assert (out.winter_water_absent, out.temperature_minimum_at_edge) == (1, 1)
    assert np.isnan([out.winter_water, out.winter_water_depth]).all()


def test_an_extreme_between_the_models_levels_is_found_in_little_memory(model):
    ds = cast(SUMMER).interp(depth=np.arange(20, 500, 0.03))
    ds.temperature.loc[{"depth": slice(250.4, 250.6)}] = -1
    tracemalloc.start()
    out = ds.fpca.derive(model, "temperature_minimum")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert out.temperature_minimum == pytest.approx(-1, abs=0.02)
    assert peak < 60e6


def test_a_value_does_not_depend_on_what_else_is_asked(few):
    model = dives().fpca.fit(
        **QUICK | {"domain": {"temperature": (20, 500), "salinity": (20, 380)}}
    )
    alone = few.fpca.derive(model, "temperature_mean", **FEW)
    asked = ["density_mean", "temperature_mean", "temperature_at:100", "temperature_at:400"]
    out = few.fpca.derive(model, asked, **FEW)
    xr.testing.assert_identical(out.temperature_mean, alone.temperature_mean)
    assert (out.density_mean.layer, out.temperature_mean.layer) == (
        "20 m to 380 m",
        "20 m to 500 m",
    )
    assert out.temperature_at_400.notnull().all()
    with pytest.raises(xfpca.XfpcaError, match="within the domain, 20 m to 380 m"):
        few.fpca.derive(model, "density_at:400")


def test_each_dive_has_its_own_depth_and_layer(few, model):
    bottoms = np.array([100, 333.3, 480, np.nan, 30, 600])
    ds = few.assign(bottom=("profile", bottoms))
    asked = {
        "at": "temperature_at",
        "heat": "heat_content",
        "n": lambda d: d.salinity.count("depth"),
    }
    with pytest.warns(xfpca.XfpcaWarning, match="1 of 5 values are beyond"):
        out = ds.fpca.derive(model, asked, layer=(40, ds.bottom), depth="bottom", **FEW)
    for i in range(3):
        same = ds.fpca.derive(model, asked, layer=(40, bottoms[i]), depth=bottoms[i], **FEW)
        xr.testing.assert_allclose(out.isel(profile=i), same.isel(profile=i))
    assert out.heat[3:].isnull().all()
    assert out["at"].notnull().values.tolist() == [True, True, True, False, True, False]
    xr.testing.assert_equal(out.bottom, ds.bottom)


def test_nothing_is_read_under_the_sea_floor_and_a_bay_has_a_mixed_layer():
    sea = xfpca.datasets.simulate(60, truth=True).sel(depth=slice(60))
    model, bay = (
        sea.fpca.fit(**QUICK | {"domain": (1, 60)}),
        sea.isel(profile=[9]).sel(depth=slice(6)),
    )
    out = bay.fpca.derive(model, ["mixed_layer_depth", "temperature_at:9"], sea_floor=8, **FEW)
    assert (out.mixed_layer_depth, out.mixed_layer_depth_at_bottom) == (8, 1)
    assert out.temperature_at.isnull().all()


def test_names_fit_the_layer_and_the_reference(few, model):
    asked = {"mixed": "mixed_layer_depth", "heat": "heat_content:26", "steric": "steric_height"}
    asked |= {"anomaly": "isopycnal_depth:27.1", "full": "isopycnal_depth:1027.1"}
    whole, part = (few.fpca.derive(model, asked, layer=x, **FEW) for x in (None, (100, 200)))
    assert [name for name in asked if "standard_name" in whole[name].attrs] == ["mixed"]
    assert "standard_name" not in part.mixed.attrs
    assert whole.heat.long_name == "heat content relative to 26 degC"
    assert whole.full.notnull().any()
    np.testing.assert_allclose(whole.full, whole.anomaly)


@pytest.mark.parametrize("chunks", [None, 4])
def test_several_labels_span_a_grid_and_count_what_is_in_each_mean(few, model, chunks):
    ds = few.assign(sex=("profile", list("ffmmfm")), trip=("profile", [1, 2, 1, 1, 1, 1]))
    if chunks:
        pytest.importorskip("dask")
        ds = ds.assign(
            ds[["temperature", "salinity"]].reset_coords(drop=True).chunk(profile=chunks)
        )
    asked = ["temperature_at:100", "temperature_at:400"]
    options = {"sea_floor": [900, 900, 300, 900, 900, 900], **FEW}
    out = ds.fpca.derive(model, asked, by=["sex", ds.trip], **options)
    drawn = ds.fpca.derive(model, asked, keep_draws=True, **options)
    assert drawn.temperature_at_400.dims == ("draw", "profile")
    assert bool(out.temperature_at_400.chunks) == bool(chunks)
    assert out.n_profiles.values.tolist() == [[2, 1], [3, 0]]
    assert out.temperature_at_400_count.values.tolist() == [[2, 1], [2, 0]]
    means = drawn.temperature_at_400.isel(profile=[3, 5]).mean("profile")
    males = out.sel(sex="m", trip=1)
    np.testing.assert_allclose(males.temperature_at_400, means.mean())
    np.testing.assert_allclose(males.temperature_at_400_variance, means.var(ddof=1))
    assert out.temperature_at_100.sel(sex="m", trip=2).isnull()
    kept = ds.fpca.derive(model, asked, by=["sex", "trip"], keep_draws=True, **options)
    np.testing.assert_allclose(kept.temperature_at_400.sel(sex="m", trip=1), means)


@pytest.mark.parametrize(
    ("by", "kind"),
    [
        (lambda ds: "time.date", "M"),
        (lambda ds: "time.time", "O"),
        (lambda ds: np.asarray(pd.cut(ds.observed.values, [0, 2, 9])), "O"),
        (lambda ds: ds.observed.astype(object), "i"),
    ],
)
def test_means_by_any_label_can_be_saved(few, model, by, kind, tmp_path):
    ds = few.assign(observed=("profile", np.arange(1, 7)))
    out = ds.fpca.derive(model, "salinity_mean", by=by(ds), n_draws=2)
    assert out[out.n_profiles.dims[0]].dtype.kind == kind
    out.to_netcdf(tmp_path / "means.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "means.nc"), out)


@pytest.mark.parametrize(
    ("quantities", "options", "message"),
    [
        ("temperature_at", {}, "without depth="),
        ("heat_content", {"depth": 100}, "with depth="),
        ("temperature_at", {"depth": [100, 200]}, "one position"),
        ("temperature_at:deep", {}, "one position"),
        ("temperature_at:100", {"layer": (20, 200)}, "no use for layer"),
        ("temperature_mean:100", {}, "takes no setting"),
        ("oxygen_at:100", {}, "needs the variable 'oxygen'"),
        ("isotherm_depth:276", {}, "from -10 to 100"),
        ("heat_content", {"keep_draws": True, "interval": 0.5}, "Leave out interval"),
        ("heat_content", {"by": ["platform", "animal"]}, "no 'animal'"),
        ("heat_content", {"by": ["platform", "platform"]}, "different names"),
    ],
)
def test_mistakes_are_named(few, model, quantities, options, message):
    with pytest.raises(xfpca.XfpcaError, match=message):
        few.fpca.derive(model, quantities, **FEW, **options)
