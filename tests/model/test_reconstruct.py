"""What a result holds, for every pattern of observations and every prior."""

import numpy as np
import pytest
import xarray as xr

import xfpca
from tests.model.samples import (
    DOMAIN,
    LEVELS,
    NAMES,
    PRIORS,
    QUICK,
    assert_same,
    assert_usable,
    blank,
    cut,
    dives,
    error,
    fitted,
    others,
    own_levels,
    quantify,
)  # fmt: skip

EVERY_PRIOR = pytest.mark.parametrize("prior", PRIORS)
PATTERNS = {
    "cut short": lambda z: z <= 200,
    "starting deep": lambda z: z >= 300,
    "with a hole": lambda z: (z <= 100) | (z >= 400),
    "scattered": lambda z: z.isin([50, 210, 440]),
    "one point": lambda z: z == 130,
}


def test_labels_units_and_links():
    ds = others().assign_coords(profile=[f"dive {i}" for i in range(100)])
    out = ds.fpca.reconstruct(fitted("global"), interval=0.9)
    assert out.temperature.dims == out.salinity_variance.dims == ("profile", "depth")
    np.testing.assert_array_equal(out.depth, np.arange(20, 501))
    for name in ("profile", "longitude", "latitude", "time", "platform"):
        xr.testing.assert_equal(out[name], ds[name])
    assert (out.temperature.units, out.temperature_variance.units) == ("degC", "K^2")
    assert out.temperature.standard_name == ds.temperature.standard_name
    linked = {"salinity_variance", "salinity_lower", "salinity_upper", "status"}
    assert set(out.salinity.ancillary_variables.split()) == linked
    assert ((out.salinity_lower < out.salinity) & (out.salinity < out.salinity_upper)).all()
    assert "interval=0.9" in out.history


@EVERY_PRIOR
@pytest.mark.parametrize("pattern", PATTERNS)
def test_any_pattern_of_observations(prior, pattern):
    truth, model = others(truth=True).sel(depth=slice(*DOMAIN)), fitted(prior)
    seen = PATTERNS[pattern](truth.depth)
    out = truth.where(seen).fpca.reconstruct(model, depth=truth.depth, interval=0.95)
    assert_usable(out)
    assert (out.observed_min == truth.depth[seen].min()).all()
    assert (out.observed_max == truth.depth[seen].max()).all()
    for name in NAMES:
        assert error(out, truth, name, 0) < 0.7 * error(model.mean, truth, name, 0)
        inside = (out[f"{name}_lower"] < truth[name]) & (truth[name] < out[f"{name}_upper"])
        assert inside.sel(depth=~seen).mean() > 0.85


@EVERY_PRIOR
def test_an_absent_variable_is_predicted_however_it_is_absent(prior):
    ds, model = others(), fitted(prior)
    out = ds.drop_vars("salinity").fpca.reconstruct(model, depth=LEVELS)
    assert_usable(out)
    assert_same(blank(ds, slice(None), ["salinity"]).fpca.reconstruct(model, depth=LEVELS), out)
    assert_same(ds.fpca.reconstruct(model, depth=LEVELS, variables="temperature"), out)
    assert_same(ds.temperature.fpca.reconstruct(model, depth=LEVELS), out)


@EVERY_PRIOR
def test_statuses(prior):
    ds = others().dropna("profile", subset=["longitude"]).isel(profile=slice(5))
    ds = blank(blank(ds, 1, ["longitude", "latitude"]), [3, 4])
    ds.longitude.values[2], ds.latitude.values[2] = -100, 50
    ds.temperature.values[4, 0] = 3.0  # above the domain
    out = ds.fpca.reconstruct(fitted(prior), depth=LEVELS, interval=0.95)
    meanings = np.array(out.status.flag_meanings.split())[out.status]
    assert list(meanings) == ["ok", "no_position", "far_from_data", "no_data", "no_data"]
    assert_usable(out)
    assert out.drop_vars("status").isel(profile=3).to_dataarray().isnull().all()
    assert ds.fpca.scores(fitted(prior)).score[3].isnull().all()
    assert ds.fpca.sample(fitted(prior), 2, seed=0).salinity.isel(profile=3).isnull().all()


@EVERY_PRIOR
def test_the_kinds_of_variance_are_ordered(prior):
    ds = cut(others(), 200)
    variance = {
        kind: ds.fpca.reconstruct(
            fitted(prior), depth=LEVELS, variance=kind, smooth=True
        ).salinity_variance
        for kind in ("predictive", "curve", "marginal")
    }
    assert (variance["curve"] < variance["predictive"]).all()
    assert (variance["curve"] <= variance["marginal"] * (1 + 1e-9)).all()
    fewer = ds.fpca.reconstruct(fitted(prior), depth=LEVELS, n_modes=2).salinity_variance
    assert (fewer >= variance["predictive"] * (1 - 1e-9)).all()


@EVERY_PRIOR
def test_output_levels_in_any_order_and_unit(prior):
    ds, model = others(), fitted(prior)
    out = ds.fpca.reconstruct(model)
    assert_same(ds.fpca.reconstruct(model, depth=[400, 20, 77]), out.sel(depth=[400, 20, 77]))
    assert_same(ds.fpca.reconstruct(model, depth="0.25 km"), out.sel(depth=[250]))


@EVERY_PRIOR
def test_a_profile_alone_gets_what_it_gets_in_company(prior):
    ds, model = others(), fitted(prior)
    one = ds.isel(profile=7).fpca.reconstruct(model, depth=LEVELS)
    assert one.temperature.dims == ("depth",)
    xr.testing.assert_allclose(one, ds.fpca.reconstruct(model, depth=LEVELS).isel(profile=7))


def test_reconstruct_without_a_model_is_fit_then_reconstruct():
    ds = dives()
    xr.testing.assert_identical(
        ds.fpca.reconstruct(**QUICK), ds.fpca.reconstruct(ds.fpca.fit(**QUICK))
    )


def test_a_cube_comes_back_as_a_cube():
    flat = others().drop_vars(["longitude", "latitude", "time", "platform"])
    grid = {
        "time": np.arange("2020-01-01", "2020-01-05", dtype="M8[D]").astype("M8[ns]"),
        "latitude": np.linspace(-52, -48, 5),
        "longitude": np.linspace(72, 80, 5),
    }
    cube = xr.Dataset(
        {
            name: ((*grid, "depth"), flat[name].values.reshape(4, 5, 5, -1), flat[name].attrs)
            for name in NAMES
        },
        {**grid, "depth": flat.depth},
    ).transpose("time", "depth", "latitude", "longitude")
    out = cube.fpca.reconstruct(fitted("kernel"), depth=LEVELS)
    assert out.temperature.dims == cube.temperature.dims
    stacked = cube.stack(profile=list(grid)).fpca.reconstruct(fitted("kernel"), depth=LEVELS)
    assert_same(stacked.unstack(), out)
    assert set(cube.fpca.scores(fitted("kernel")).score.dims) == {*grid, "mode"}


def test_a_variable_named_like_a_result_is_refused():
    ds = dives().drop_attrs().rename(temperature="u", salinity="u_variance")
    with pytest.raises(xfpca.XfpcaError, match="named 'u_variance' of their own"):
        ds.fpca.reconstruct(variables=["u", "u_variance"], **QUICK)


def test_the_form_with_a_variable_dimension():
    expected = others().fpca.reconstruct(dives().fpca.fit(**QUICK), depth=LEVELS)
    model = xfpca.stack_variables(dives()).fpca.fit(**QUICK)
    out = xfpca.stack_variables(others()).fpca.reconstruct(model, depth=LEVELS)
    assert "variable" in out.dims
    assert_same(xfpca.unstack_variables(out), expected)


def test_quantities_in_quantities_out():
    out = quantify(others()).fpca.reconstruct(fitted("global"), depth=LEVELS)
    assert out.temperature.pint.units == out.temperature.pint.registry.degC
    assert_same(out.pint.dequantify(), others().fpca.reconstruct(fitted("global"), depth=LEVELS))
    assert quantify(dives()).fpca.fit(**QUICK).mean.temperature.pint.units is not None


def test_sparse_learning_profiles_give_sane_noise_and_curves():
    """Sixteen levels a dive, and more splines than that."""
    truth, rng = dives(truth=True), np.random.default_rng(0)
    chosen = np.sort(
        [[1, 49, *rng.choice(np.arange(2, 49), 14, replace=False)] for _ in range(400)]
    )
    sparse = truth.isel(depth=xr.DataArray(chosen, dims=("profile", "level")))
    model = sparse.fpca.fit(DOMAIN, n_basis=30, prior=xfpca.Global())
    dense = truth.fpca.fit(DOMAIN, n_basis=30, prior=xfpca.Global())
    withheld = others(truth=True)
    out, best = (cut(withheld, 250).fpca.reconstruct(m, depth=LEVELS) for m in (model, dense))
    for name in NAMES:
        assert error(out, withheld, name, 250) < 1.3 * error(best, withheld, name, 250)
        assert model.noise_variance[name].min() > 1e-6 * truth[name].var()


@EVERY_PRIOR
def test_shared_and_own_levels_agree(prior):
    out = own_levels(others()).fpca.reconstruct(fitted(prior), depth=LEVELS)
    assert_same(out, others().fpca.reconstruct(fitted(prior), depth=LEVELS))
