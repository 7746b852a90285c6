"""Means, bounds and draws are sea water, judged by gsw's own full expressions."""

import gsw
import numpy as np
import pytest
import xarray as xr

import xfpca
from xfpca._seawater.density import margins
from xfpca._seawater.teos import Kinds, Position

DEPTH = np.arange(0.0, 201.0, 10)
OPTIONS = {"domain": (0, 200), "prior": xfpca.Global(), "n_basis": 20}
#: s^-2: a hundredth of a weak thermocline's, and what the quick equation of state may miss.
NEUTRAL = 2e-7


def made_up(top, bottom, seed=0, size=120):
    """A mixed layer of random depth over a step: (temperature, salinity) above and below it."""
    rng = np.random.default_rng(seed)
    share = np.clip((DEPTH - rng.uniform(45, 170, (size, 1))) / 20, 0, 1)
    share *= rng.uniform(0.5, 1, (size, 1))
    t, s = (a + (b - a) * share for a, b in zip(top, bottom, strict=True))
    dims = "profile", "depth"
    return xr.Dataset(
        {"temperature": (dims, t, {"units": "degC"}), "salinity": (dims, s, {"units": "1"})},
        {"depth": ("depth", DEPTH, {"units": "m"})},
    )


def teos(ds):
    t, s = (ds[name].transpose(..., "depth").values for name in ("temperature", "salinity"))
    pressure, absolute = gsw.p_from_z(-ds.depth.values, 45), gsw.SR_from_SP(s)
    return absolute, t, np.broadcast_to(pressure, t.shape)


def least_n2(ds):
    absolute, t, pressure = teos(ds)
    return gsw.Nsquared(absolute, gsw.CT_from_t(absolute, t, pressure), pressure, axis=-1)[0].min()


def inversion(ds):
    """The largest, in kg/m3, with each pair of levels compared at its own pressure."""
    absolute, t, pressure = teos(ds)
    heat, middle = gsw.CT_from_t(absolute, t, pressure), pressure[..., 1:]
    upper, lower = (gsw.rho(absolute[..., s], heat[..., s], middle) for s in np.s_[:-1, 1:])
    density = np.cumsum(lower - upper, axis=-1)
    return (np.maximum.accumulate(density, axis=-1) - density).max()


def above_freezing(ds):
    absolute, t, pressure = teos(ds)
    return (t - gsw.t_freezing(absolute, pressure, 0)).min()


WATERS = {
    "subtropical": ((24, 36.5), (15, 35.8)),
    "under ice": ((-1.625, 30), (0.5, 34)),
    "brackish": ((0.5, 7), (5, 11)),
    "lake in winter": ((0.01, 0.05), (3.5, 0.0501)),
    "lake in summer": ((18, 0.05), (4.2, 0.0501)),
}


@pytest.mark.parametrize("water", WATERS)
def test_stable_and_not_frozen(water):
    ds = made_up(*WATERS[water])
    model, short = ds.fpca.fit(**OPTIONS), ds.isel(profile=slice(20)).sel(depth=slice(40))
    assert "statically stable" in repr(model)
    out, draws = short.fpca.reconstruct(model, interval=0.99), short.fpca.sample(model, 20, seed=0)
    assert inversion(short.fpca.sample(model, 20, seed=0, smooth=True).clip(0)) > 0.02
    assert least_n2(out) > -NEUTRAL
    for result in (out, draws):
        assert inversion(result) < 0.01
        assert above_freezing(result) > -2e-3
        assert result.salinity.min() >= 0
    assert above_freezing(out.assign(temperature=out.temperature_lower)) > -2e-3
    assert out.salinity_lower.min() >= 0
    np.testing.assert_allclose(
        out.temperature.sel(depth=short.depth), short.temperature, atol=1e-12
    )


def test_measured_inversions_and_supercooling_are_kept():
    ds = made_up(*WATERS["under ice"])
    model, odd = ds.fpca.fit(**OPTIONS), ds.isel(profile=[0]).sel(depth=slice(20)).copy(deep=True)
    odd.temperature[0, 1], odd.salinity[0, 1] = -1.9, 30.2
    out = odd.fpca.reconstruct(model, interval=0.9)
    for name in ("temperature", "salinity"):
        np.testing.assert_allclose(out[name].sel(depth=odd.depth), odd[name], atol=1e-12)
    assert (out.temperature_lower <= out.temperature).all()
    assert inversion(out) > 0.1
    assert inversion(out.sel(depth=slice(20, None))) < 1e-3
    assert above_freezing(out.sel(depth=slice(21, None))) > -2e-3


def test_heat_content_from_corrected_draws_is_unbiased_and_covered():
    model = made_up(*WATERS["subtropical"]).fpca.fit(**OPTIONS)
    truth = made_up(*WATERS["subtropical"], seed=1, size=60)
    draws = truth.sel(depth=slice(40)).fpca.sample(model, 50, seed=0, depth=DEPTH)
    errors = (draws - truth).temperature.integrate("depth")
    assert abs(errors.mean()) < 0.3 * errors.mean("draw").std()
    assert ((errors.quantile(0.05, "draw") < 0) & (errors.quantile(0.95, "draw") > 0)).mean() > 0.8


def test_units_do_not_matter():
    ds = made_up(*WATERS["under ice"])
    kelvin = ds.assign(temperature=(ds.temperature + 273.15).assign_attrs(units="K"))
    a, b = (
        x.sel(depth=slice(40)).fpca.reconstruct(x.fpca.fit(**OPTIONS), interval=0.9)
        for x in (ds, kelvin)
    )
    np.testing.assert_allclose(b.temperature_lower - 273.15, a.temperature_lower, atol=1e-5)
    np.testing.assert_allclose(b.salinity, a.salinity, atol=1e-5)


def test_what_is_not_stable_sea_water_gets_no_physics():
    upside_down = made_up(*WATERS["subtropical"][::-1]).fpca.fit(**OPTIONS)
    assert "not stable sea water" in repr(upside_down)
    tracers = made_up(*WATERS["under ice"]).drop_attrs().rename(temperature="u", salinity="v")
    model = tracers.fpca.fit(variables=["u", "v"], **OPTIONS)
    assert "physics:     none\n" in repr(model)
    assert tracers.sel(depth=slice(20)).fpca.reconstruct(model, interval=0.99).u_lower.min() < -2.2


@pytest.mark.parametrize("temperature", ["in_situ", "potential", "conservative"])
@pytest.mark.parametrize("salinity", ["practical", "absolute"])
@pytest.mark.parametrize(
    ("t", "s", "depth"),
    [(-1.5, 34, 50), (28, 35, 10), (13, 38.5, 1500), (1.5, 34.7, 4000), (3, 7, 60), (4, 0.2, 100)],
)
def test_the_quick_equation_of_state_agrees_with_gsw(temperature, salinity, t, s, depth):
    """A pair of levels that it finds neutral has hardly any N2."""
    kinds = Kinds(f"{temperature}_temperature", f"{salinity}_salinity")
    z, t, s = np.array([[depth, depth + 50.0]]), np.array([[t + 0.5, t]]), np.full((1, 2), s * 1.0)
    s[0, 1] -= margins(kinds, z, t, s)[0].item()
    place = Position.at(z, np.array(np.nan), np.array(45.0))
    absolute = kinds.to_absolute(s, place)
    heat = kinds.to_conservative(t, absolute, place.pressure)
    assert abs(gsw.Nsquared(absolute, heat, place.pressure, axis=1)[0].item()) < NEUTRAL
