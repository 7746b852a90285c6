"""Beyond temperature and salinity over one range of depth."""

import numpy as np
import pytest
import xarray as xr

import xfpca
from tests.model.samples import (
    DOMAIN,
    LEVELS,
    PRIORS,
    QUICK,
    assert_same,
    assert_usable,
    cut,
    dives,
    error,
    others,
)  # fmt: skip

EVERY_PRIOR = pytest.mark.parametrize("prior", PRIORS)
HOURS = np.arange("2020-01-01T00", "2020-01-03T01", dtype="M8[h]").astype("M8[ns]")


def series(size, seed):
    """Simulated river levels: a mean, a trend and a daily cycle that differ between gauges."""
    rng, days = np.random.default_rng(seed), np.arange(len(HOURS)) / 24
    values = rng.standard_normal((size, 3)) @ [days**0, days, np.sin(2 * np.pi * days)]
    values += 0.05 * rng.standard_normal(values.shape)
    return xr.Dataset({"stage": (("gauge", "time"), values, {"units": "m"})}, {"time": HOURS})


@pytest.mark.parametrize("prior", [xfpca.Global(), "auto"], ids=str)
def test_a_series_along_time(prior, tmp_path):
    model = series(120, 0).fpca.fit(along="time", variables="stage", n_basis=16, prior=prior)
    assert model.domain["stage"] == (HOURS[0], HOURS[-1])
    model.save(tmp_path / "model.nc")
    truth = series(200, 1)
    out = truth.isel(time=slice(25)).fpca.reconstruct(
        xfpca.load_model(tmp_path / "model.nc"), depth=HOURS, interval=0.95
    )
    assert out.stage.dims == ("gauge", "time")
    assert (out.observed_max == HOURS[24]).all()
    np.testing.assert_array_equal(out.time, HOURS)
    assert (out.stage - truth.stage)[:, 25:].std() < 0.1
    inside = (out.stage_lower < truth.stage) & (truth.stage < out.stage_upper)
    assert 0.92 < inside[:, 25:].mean() < 0.98
    out.to_netcdf(tmp_path / "out.nc")


def test_a_series_along_time_with_dates_as_text_and_in_chunks():
    pytest.importorskip("dask")
    ds, options = series(60, 0), QUICK | {"domain": ("2020-01-01T06", "2020-01-02T18")}
    model = ds.fpca.fit(along="time", variables="stage", **options)
    out = ds.fpca.reconstruct(model)
    assert (out.time[0], out.time[-1]) == (HOURS[6], HOURS[42])
    xr.testing.assert_allclose(ds.chunk(gauge=25).fpca.reconstruct(model).compute(), out)


def with_oxygen(ds):
    oxygen = 350 - 9 * ds.temperature - 60 * (ds.salinity - 34) + np.sin(1e4 * ds.salinity)
    return ds.assign(oxygen=oxygen.drop_attrs(deep=False).assign_attrs(units="umol/kg"))


@EVERY_PRIOR
def test_three_variables(prior):
    names = ["temperature", "salinity", "oxygen"]
    model = with_oxygen(dives()).fpca.fit(DOMAIN, variables=names, n_basis=8, prior=PRIORS[prior])
    assert float(model.eigenvalues.sum()) == pytest.approx(3)
    assert len(model.correlation()) == 9
    truth = with_oxygen(others(truth=True))
    out = truth.drop_vars("oxygen").fpca.reconstruct(model, depth=LEVELS)
    assert_usable(out, names)
    assert out.oxygen.units == "umol/kg"
    assert error(out, truth, "oxygen", 0) < 0.3 * error(model.mean, truth, "oxygen", 0)


@EVERY_PRIOR
@pytest.mark.parametrize("ends", [(100, 300), (320, 500)], ids=["nested", "apart"])
def test_each_variable_on_its_own_domain_and_basis(prior, ends):
    domains = {"temperature": (20, 500 if ends[0] == 100 else 300), "salinity": ends}
    ds = dives()
    ds["salinity"] = ds.salinity.where((ds.depth >= ends[0]) & (ds.depth <= ends[1]))
    model = ds.fpca.fit(domains, n_basis={"temperature": 10, "salinity": 6}, prior=PRIORS[prior])
    assert model.domain == domains
    assert model.eigenvalues.size == 16
    truth = others(truth=True)
    out = cut(truth, 200).fpca.reconstruct(model, depth=LEVELS)
    for name, (top, bottom) in domains.items():
        inside = (out.depth >= top) & (out.depth <= bottom)
        assert (out[name].notnull() == inside).all()
        assert (out[f"{name}_variance"].notnull() == inside).all()
        assert error(out, truth, name, 200) < 0.6 * error(model.mean, truth, name, 200)


def test_even_knots_equal_n_basis():
    options = QUICK | {"domain": None, "n_basis": None, "knots": np.linspace(*DOMAIN, 8)}
    assert_same(dives().fpca.fit(**options).modes, dives().fpca.fit(**QUICK).modes)


def test_names_and_attributes_are_escaped_in_html():
    name = "<b>tracer</b> & co"
    ds = dives().rename(salinity=name)
    ds[name].attrs = {"units": "<i>mol</i>", "long_name": "<script>alert(1)</script>"}
    model = ds.fpca.fit(variables=["temperature", name], **QUICK)
    page = model._repr_html_()
    assert "&lt;b&gt;tracer&lt;/b&gt; &amp; co" in page
    assert not any(tag in page for tag in ("<b>", "<i>", "<script>"))
    assert name in repr(model)
