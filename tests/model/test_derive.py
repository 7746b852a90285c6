"""Quantities, against gsw and against the same sums on ``sample``."""

import tracemalloc

import gsw
import numpy as np
import pytest
import xarray as xr

import xfpca

ALL = [
    "mixed_layer_depth", "heat_content", "steric_height", "freshwater_content",
    "temperature_minimum", "isotherm_depth:2.5", "isopycnal_depth:27.1",
]  # fmt: skip
QUICK = {"domain": (5, 400), "prior": xfpca.Global(), "n_basis": 15}


@pytest.fixture(scope="module")
def sea():
    """Simulated profiles, measured every metre."""
    ds = xfpca.datasets.simulate(120, truth=True).sel(depth=slice(401))
    return ds.isel(profile=ds.longitude.notnull())


@pytest.fixture(scope="module")
def model(sea):
    return sea.fpca.fit(**QUICK)


@pytest.fixture(scope="module")
def short(sea):
    return sea.isel(profile=slice(0, 60, 10)).fpca.truncate([40, 60, 100, 150, 200, 300])


def crossing(depth, values):
    after = np.flatnonzero(np.sign(values) != np.sign(values[0]))
    if not len(after):
        return np.nan
    i = after[0]
    return depth[i - 1] + (depth[i] - depth[i - 1]) * values[i - 1] / (values[i - 1] - values[i])


def by_gsw(one):
    """Of one profile, with none of the package's shortcuts."""
    z, t, s, lon, lat = (
        one[name].values for name in ("depth", "temperature", "salinity", "longitude", "latitude")
    )
    p = gsw.p_from_z(-z, lat)
    absolute = gsw.SA_from_SP(s, p, lon, lat)
    conservative = gsw.CT_from_t(absolute, t, p)
    sigma, deep = gsw.sigma0(absolute, conservative), z >= 10
    dynamic = np.trapezoid(gsw.specvol_anom_standard(absolute, conservative, p), 1e4 * p)
    return {
        "mixed_layer_depth": np.fmin(crossing(z[deep], sigma[deep] - sigma[deep][0] - 0.03), z[-1]),
        "heat_content": 1025 * 3991.868 * np.trapezoid(conservative, z),
        "steric_height": dynamic / 9.81,
        "freshwater_content": np.trapezoid(1 - s / 34.8, z),
        "temperature_minimum": t.min(),
        "temperature_minimum_depth": z[t.argmin()],
        "isotherm_depth": crossing(z, t - 2.5),
        "isopycnal_depth": crossing(z, sigma - 27.1),
    }


def test_whole_dense_profiles_agree_with_gsw_and_their_bars_close(sea, model, short):
    whole = sea.isel(profile=slice(0, 60, 10))
    out, cut = (each.fpca.derive(model, ALL, n_draws=50) for each in (whole, short))
    direct = [by_gsw(whole.isel(profile=i).sel(depth=slice(5, 400))) for i in range(6)]
    tolerances = {"heat_content": 5e6, "steric_height": 2e-4, "freshwater_content": 0.01}
    for name in direct[0]:
        expected = [each[name] for each in direct]
        slack = tolerances.get(name, 0.003 if name == "temperature_minimum" else 1)
        assert np.isfinite(expected).any()
        np.testing.assert_allclose(out[name], expected, atol=slack, rtol=0)
    for name in tolerances:
        assert (out[f"{name}_variance"][:5] < 0.01 * cut[f"{name}_variance"][:5]).all()


def test_it_is_the_summary_of_the_draws_of_sample(short, model):
    short = short.isel(profile=[0, 3])
    out = short.fpca.derive(model, ALL, interval=0.8, n_draws=29, seed=3)
    draws = short.fpca.sample(model, 29, seed=3)
    for i in range(2):
        drawn = [by_gsw(draws.isel(profile=i, draw=d)) for d in range(29)]
        for name in drawn[0]:
            values = np.array([each[name] for each in drawn])
            found = [out[name + s].values[i] for s in ("", "_lower", "_upper", "_variance")]
            if name.startswith("iso"):
                assert out[f"{name}_absent"][i] == pytest.approx(np.isnan(values).mean())
            if np.isnan(values).mean() > 0.5:
                assert np.isnan(found).all()
                continue
            centre = np.nanmedian(values) if name.endswith("depth") else values.mean()
            bounds = np.nanquantile(values, [0.1, 0.9], method="weibull")
            np.testing.assert_allclose(found[:3], [centre, *bounds], rtol=1e-4)
            assert found[3] == pytest.approx(np.nanvar(values, ddof=1), rel=1e-2, abs=1e-6)


def test_settings_and_layers(sea, model):
    ds = sea.isel(profile=[0])
    asked = {"strict": "mixed_layer_depth:0.01", "thermal": "mixed_layer_depth:0.2 degC"}
    asked |= {"usual": "mixed_layer_depth", "zero": "heat_content", "frozen": "heat_content:-2"}
    out = ds.fpca.derive(model, asked, n_draws=20).squeeze()
    t = ds.temperature.squeeze().sel(depth=slice(10, 400))
    assert out.thermal.item() == pytest.approx(
        crossing(t.depth.values, abs(t - t[0]).values - 0.2), abs=1
    )
    assert out.thermal.standard_name == "ocean_mixed_layer_thickness_defined_by_temperature"
    assert out.strict < out.usual
    assert (out.frozen - out.zero).item() == pytest.approx(2 * 395 * 1025 * 3991.868)
    assert out.usual_at_bottom == 0

    top, rest = (
        ds.fpca.derive(model, asked, layer=x, n_draws=20) for x in ((5, 20.5), (20.5, 400))
    )
    assert (top.usual, top.usual_at_bottom) == (20.5, 1)
    assert (top.zero + rest.zero).item() == pytest.approx(out.zero.item(), rel=1e-6)


def test_integrals_stop_at_the_sea_floor(short, model):
    ds, asked = short.isel(profile=[0, 0, 0]), ["heat_content", "mixed_layer_depth"]
    out = ds.fpca.derive(model, asked, sea_floor=[50.5, 900, np.nan], n_draws=20)
    shallow = ds.fpca.derive(model, asked, layer=(5, 50.5), n_draws=20)
    whole = ds.fpca.derive(model, asked, n_draws=20)
    np.testing.assert_allclose(out.heat_content[0], shallow.heat_content[0], rtol=1e-3)
    np.testing.assert_array_equal(out.heat_content[1:], whole.heat_content[1:])
    assert out.mixed_layer_depth[0] == 50.5
    below = ds.fpca.derive(model, asked, layer=(100, 200), sea_floor=50, n_draws=20)
    assert below.heat_content.isnull().all()


def test_other_units_and_kinds_give_the_same_water(sea):
    p = gsw.p_from_z(-sea.depth, sea.latitude)
    absolute = gsw.SA_from_SP(sea.salinity, p, sea.longitude, sea.latitude)
    kelvins = gsw.CT_from_t(absolute, sea.temperature, p) + 273.15
    other = sea.drop_vars(list(sea)).assign(
        CT=(kelvins.dims, kelvins.values, {"units": "K"}),
        SA=(absolute.dims, absolute.values, {"units": "g/kg"}),
    )
    ours, theirs = (
        each.isel(profile=[5]).fpca.derive(
            each.fpca.fit(**QUICK, calibrate=False), ALL[:4], n_draws=20
        )
        for each in (sea, other)
    )
    xr.testing.assert_allclose(theirs[ALL[:4]], ours[ALL[:4]], rtol=2e-3)


def test_temperature_alone(sea, model):
    alone, ds = sea.temperature.fpca.fit(**QUICK, calibrate=False), sea.isel(profile=[5])
    found = ds.temperature.fpca.derive(
        alone, ["heat_content", "mixed_layer_depth:0.2K"], n_draws=20
    )
    expected = ds.fpca.derive(model, "heat_content", n_draws=20).heat_content
    np.testing.assert_allclose(found.heat_content, expected, rtol=5e-3)
    with pytest.raises(xfpca.XfpcaError, match="needs sea temperature and salinity"):
        ds.fpca.derive(alone, "mixed_layer_depth")


def test_a_function_sees_the_callers_names_units_and_place(short, model):
    ds = short.assign(temperature=(short.temperature + 273.15).assign_attrs(units="K"))
    asked = {
        "mean": lambda d: d.temperature.mean("depth").assign_attrs(units="K"),
        "sum": lambda d: d.temperature.integrate("depth"),
        "north": lambda d: np.full(d.sizes["draw"], d.latitude),
    }
    out = ds.fpca.derive(model, asked, n_draws=10)
    drawn = ds.fpca.sample(model, 10, seed=0).temperature.mean(["depth", "draw"])
    np.testing.assert_allclose(out["mean"], drawn)
    np.testing.assert_allclose(out.north, ds.latitude)
    assert (out["mean"].units, out.mean_variance.units) == ("K", "K^2")
    assert "units" not in out["sum"].attrs


def test_groups_are_means_of_joint_draws(short, model):
    ds = short.fpca.truncate([40, 60, 100, np.nan, 200, 300])
    labels = xr.DataArray(["b", "a", "b", "a", "", "b"], dims="profile", name="leg")
    asked = {"mean": lambda d: d.temperature.mean("depth")}
    out = ds.fpca.derive(model, asked, by=labels, interval=0.9, n_draws=119)
    drawn = ds.fpca.sample(model, 119, seed=0, joint=True).temperature.mean("depth")
    means = drawn.isel(profile=[0, 2, 5]).mean("profile")
    found = [out["mean" + s].sel(leg="b") for s in ("", "_variance", "_lower")]
    np.testing.assert_allclose(found, [means.mean(), means.var(ddof=1), np.sort(means)[5]])
    assert (list(out.leg), list(out.n_profiles)) == (["a", "b"], [1, 3])
    assert "sampling" in out["mean"].comment
    assert ds.fpca.derive(model, asked, by="time.month", n_draws=2)["mean"].dims == ("month",)


@pytest.mark.parametrize("by", [None, [1, 2, 1, 2, 2, 3]])
def test_lazy_repeatable_and_fit_to_write(short, model, by, tmp_path):
    dask = pytest.importorskip("dask")
    options = {"quantities": ALL[:2], "by": by, "interval": 0.5, "n_draws": 10}
    out = short.fpca.derive(model, **options)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = short.assign(short.reset_coords(drop=True).chunk(profile=4)).fpca.derive(
            model, **options
        )
    assert all(array.chunks for array in lazy.values())
    xr.testing.assert_allclose(lazy.compute(), out)
    xr.testing.assert_identical(short.fpca.derive(model, **options), out)
    assert (short.fpca.derive(model, **options, seed=1).heat_content != out.heat_content).all()
    out.to_netcdf(tmp_path / "out.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), out)


def test_quantities_in_give_quantities_out(short, model):
    pytest.importorskip("pint_xarray")
    quantified = short.pint.quantify(longitude=None, latitude=None, depth=None)
    for by in (None, "platform"):
        out = quantified.fpca.derive(model, "heat_content", by=by, n_draws=5)
        plain = short.fpca.derive(model, "heat_content", by=by, n_draws=5)
        np.testing.assert_allclose(out.heat_content.data.m_as("GJ/m^2"), plain.heat_content / 1e9)


def test_memory_does_not_grow_with_the_draws(short, model):
    peaks = []
    for count in (200, 2000):
        tracemalloc.start()
        short.isel(profile=[0]).fpca.derive(model, "heat_content", n_draws=count)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    ("quantities", "options", "message"),
    [
        ("mld", {}, "with a name are"),
        ([], {}, "list of different names"),
        (["isotherm_depth:2", "isotherm_depth:2"], {}, "'d20'"),
        ("isotherm_depth", {}, "isotherm_depth:20"),
        ("mixed_layer_depth:-1", {}, "positive"),
        ("mixed_layer_depth:3 m", {}, "0.2 K"),
        ("steric_height:1", {}, "no setting"),
        ({"all": lambda d: d.temperature}, {}, "one number for each draw"),
        ({"status": "heat_content"}, {}, "named 'status'"),
        ({"a": "heat_content", "a_variance": "steric_height"}, {}, "named 'a_variance'"),
        ("heat_content", {"layer": (0, 700)}, "within the domain"),
        ("heat_content", {"layer": 300}, "layer must be two"),
        ("heat_content", {"interval": 0.99, "n_draws": 100}, "at least 199"),
        ("heat_content", {"by": "animal"}, "no 'animal'"),
        ("heat_content", {"by": "depth"}, "each profile a label"),
        ("heat_content", {"by": [1, 2]}, "each profile a label"),
        ("heat_content", {"by": [np.nan] * 6}, "none of the 6"),
    ],
)
def test_bad_arguments(short, model, quantities, options, message):
    with pytest.raises(xfpca.XfpcaError, match=message):
        short.fpca.derive(model, quantities, **{"n_draws": 2} | options)
