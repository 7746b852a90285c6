"""Real faults get an error or a warning of xfpca's own, which says what to do."""

import re

import numpy as np
import pytest
import xarray as xr

import xfpca
from tests.model.samples import (
    LEVELS,
    NAMES,
    QUICK,
    assert_same,
    assert_usable,
    blank,
    cut,
    dives,
    fitted,
    others,
)  # fmt: skip
from xfpca import XfpcaError, XfpcaWarning


def test_no_profile_spans_the_domain_and_the_advice_works():
    ds = cut(dives(), 300)
    with pytest.raises(XfpcaError, match="20 m to 500 m") as caught:
        ds.fpca.fit(**QUICK)
    top, bottom = map(float, re.search(r"domain=\((.+?), (.+?)\)", str(caught.value)).groups())
    assert 250 <= bottom <= 300
    assert ds.fpca.fit(**QUICK | {"domain": (top, bottom)}).domain["salinity"] == (top, bottom)


def test_the_domain_is_chosen_and_reported():
    model = dives().fpca.fit(**QUICK | {"domain": None})
    assert model.domain["temperature"] == (10, 500)
    assert "10 m to 500 m (chosen)" in repr(model)


@pytest.mark.parametrize("size", [0, 1, 2])
@pytest.mark.parametrize("domain", [None, (20, 500)])
def test_too_few_profiles(size, domain):
    with pytest.raises(XfpcaError, match="at least 3"):
        dives(truth=True).isel(profile=slice(size)).fpca.fit(domain)


@pytest.mark.parametrize("value", [0.0, 34.2])
def test_a_constant_variable(value):
    ds = dives()
    ds.salinity.values[:] = value
    with pytest.raises(XfpcaError, match=r"'salinity' is constant.*variables=\['temperature'\]"):
        ds.fpca.fit(**QUICK)


def test_a_variable_without_any_value():
    ds = blank(dives(), slice(None), ["salinity"])
    with pytest.warns(XfpcaWarning, match="'salinity' has no value"):
        assert list(ds.fpca.fit(**QUICK).mean) == ["temperature"]
    with pytest.raises(XfpcaError, match="'salinity' has no value"):
        ds.fpca.fit(variables=NAMES, **QUICK)


@pytest.mark.parametrize("value", [np.inf, -np.inf, 99999.0, -999.0, 9.96921e36])
def test_infinities_and_fill_values_are_reported_and_count_as_missing(value):
    bad, missing = dives(), dives()
    bad.temperature.values[::50, 3], missing.temperature.values[::50, 3] = value, np.nan
    with pytest.warns(XfpcaWarning, match="temperature"):
        out = bad.fpca.reconstruct(depth=LEVELS, **QUICK)
    assert_same(out, missing.fpca.reconstruct(depth=LEVELS, **QUICK))


def test_one_latitude_beyond_the_pole_spoils_nothing():
    ds = others()
    ds.latitude.values[0] = 123
    with pytest.warns(XfpcaWarning, match="latitude"):
        out = ds.fpca.reconstruct(fitted("kernel"), depth=LEVELS)
    lost = blank(ds, 0, ["latitude"])
    assert_same(out, lost.fpca.reconstruct(fitted("kernel"), depth=LEVELS))
    assert out.status[0] == 1


def test_two_candidates_for_one_role():
    ds = dives()
    ds = ds.rename(temperature="first").assign(second=ds.temperature)
    with pytest.raises(XfpcaError, match=r"first.*second"):
        ds.fpca.fit(**QUICK)
    assert set(ds.fpca.fit(**QUICK, names={"temperature": "second"}).mean) == {"second", "salinity"}


@pytest.mark.parametrize(
    ("name", "attrs", "words"),
    [
        ("temperature", {"standard_name": "sea_water_potential_temperature"}, "potential"),
        ("salinity", {"standard_name": "sea_water_absolute_salinity", "units": "g/kg"}, "absolute"),
        ("temperature", {"units": "m/s"}, "m/s"),
    ],
)
def test_model_and_data_disagree_in_kind(name, attrs, words):
    ds = others()
    ds[name].attrs.update(attrs)
    with pytest.raises((XfpcaError, XfpcaWarning), match=f"(?i){words}"):
        ds.fpca.reconstruct(fitted("global"))


def test_none_of_the_models_variables():
    ds = others()
    with pytest.raises(XfpcaError, match="temperature"):
        xr.Dataset({"oxygen": ds.salinity.drop_attrs()}).fpca.reconstruct(fitted("global"))


@pytest.mark.parametrize(
    "options",
    [
        {"domain": (500, 20)}, {"domain": 500}, {"domain": (20, np.nan)}, {"domain": ("1 s", 2)},
        {"domain": {"oxygen": (20, 500)}}, {"n_basis": 3}, {"n_basis": 10.5}, {"n_basis": 10**9},
        {"knots": [20, 300, 200, 500]}, {"knots": [50, 500]}, {"knots": [20, 100, 500]},
        {"smoothing": -1}, {"smoothing": "gcv"}, {"smoothing": np.nan}, {"noise": 0},
        {"noise": "1 km"}, {"noise": None}, {"prior": "kernal"}, {"prior": xfpca.Kriging},
        {"calibrate": "no"},
    ],
    ids=str,
)  # fmt: skip
def test_bad_settings_of_a_fit_are_named(options):
    with pytest.raises(XfpcaError, match=next(iter(options))):
        dives().fpca.fit(**QUICK | options)


@pytest.mark.parametrize(
    "options",
    [
        {"depth": [10, 100]}, {"depth": 600}, {"depth": []}, {"depth": [np.nan]},
        {"depth": [[20, 30]]}, {"depth": [[20, 30], [40]]}, {"depth": "deep"},
        {"depth": slice(20, 100)}, {"depth": range(10**12)}, {"n_modes": 0}, {"n_modes": 21},
        {"n_modes": 0.9}, {"variance": "total"}, {"interval": 95}, {"interval": True},
        {"simultaneous": True}, {"domain": (20, 300)},
    ],
    ids=str,
)  # fmt: skip
def test_bad_settings_of_a_reconstruction_are_named(options):
    with pytest.raises(XfpcaError, match=next(iter(options))):
        others().fpca.reconstruct(fitted("global"), **options)


def test_a_misspelt_setting_is_named():
    with pytest.raises((XfpcaError, TypeError), match="n_mode"):
        dives().fpca.reconstruct(n_mode=3, **QUICK)


@pytest.mark.parametrize(
    "options", [{"n_draws": 0}, {"seed": -1}, {"variance": "marginal"}], ids=str
)
def test_bad_settings_of_draws_are_named(options):
    with pytest.raises(XfpcaError, match=next(iter(options))):
        others().fpca.sample(fitted("global"), **options)


@pytest.mark.parametrize(
    "options",
    [{"bandwidth": 0}, {"bandwidth": "3 days"}, {"shrinkage": -1}, {"time": "5 km"}],
    ids=str,
)
def test_bad_kernels(options):
    with pytest.raises(XfpcaError, match=next(iter(options))):
        xfpca.Kernel(**options)


@pytest.mark.parametrize(
    "places",
    [{}, {"longitude": 70}, {"lon": 70, "lat": -50}, {"longitude": -50, "latitude": 100},
     {"longitude": "east", "latitude": 0}, {"longitude": 70, "latitude": -50, "time": "soon"}],
    ids=str,
)  # fmt: skip
def test_bad_places(places):
    with pytest.raises(XfpcaError):
        fitted("kernel").at(**places)


def test_something_else_in_place_of_a_model():
    with pytest.raises(XfpcaError, match="load_model"):
        others().fpca.reconstruct("model.nc")


def test_a_kernel_without_its_coordinates():
    ds = dives().drop_vars(["longitude", "latitude", "time"])
    with pytest.warns(XfpcaWarning, match="position"):
        assert_usable(ds.fpca.reconstruct(depth=LEVELS, **QUICK | {"prior": xfpca.Kernel(100)}))
    with pytest.raises(XfpcaError, match="time"):
        dives().drop_vars("time").fpca.fit(**QUICK | {"prior": xfpca.Kernel(100, time=5)})
    for ds in (dives(), dives().assign_coords(ice=("profile", np.full(400, np.nan)))):
        with pytest.raises(XfpcaError, match="ice"):
            ds.fpca.fit(**QUICK | {"prior": xfpca.Kernel(100, ice=5)})


def test_simultaneous_bands_need_calibration():
    with pytest.raises(XfpcaError, match="calibrate=True"):
        dives().fpca.reconstruct(interval=0.9, simultaneous=True, **QUICK)


def test_sizes_past_the_limits_are_refused_before_allocating():
    with pytest.raises(XfpcaError, match="1,000 splines"):
        dives().fpca.fit(**QUICK | {"n_basis": 600})
    with pytest.raises(XfpcaError, match="GB"):
        others().fpca.sample(fitted("global"), n_draws=10**6)
    one = others().isel(profile=0, drop=True)
    many = xr.Dataset({name: one[name].expand_dims(profile=10**7) for name in NAMES})
    with pytest.raises(XfpcaError, match=r"GB.*chunk"):
        many.fpca.reconstruct(fitted("global"), depth=np.linspace(20, 500, 50_000))
    with pytest.raises(XfpcaError, match="GB"):
        fitted("kernel").at(
            longitude=np.linspace(0, 90, 3000), latitude=np.linspace(-60, 0, 3000)
        ).covariance()


def test_a_dimension_that_the_result_needs_itself():
    with pytest.raises(XfpcaError, match=r"ds\.rename\(draw="):
        others().rename(profile="draw").fpca.sample(fitted("global"), 2)


@pytest.mark.parametrize("options", [{"prior": xfpca.Global()}, {"calibrate": True}], ids=str)
def test_settings_that_fit_local_does_not_take(options):
    with pytest.raises(XfpcaError, match=next(iter(options))):
        dives().fpca.fit_local(longitude=75, latitude=-50, **options)


@pytest.mark.parametrize(
    "options",
    [{"smoothing": 1e22}, {"noise": 1e200}, {"knots": [20, 20 + 1e-9, 100, 500], "n_basis": None}],
    ids=str,
)
def test_settings_beyond_double_precision_work_or_are_named(options):
    message = ""
    try:
        assert_usable(dives().fpca.reconstruct(depth=LEVELS, **QUICK | options))
    except XfpcaError as error:
        message = str(error)
    assert not message or next(iter(options)) in message


@pytest.mark.parametrize("kind", [object, str])
def test_a_temperature_that_is_not_numbers_is_not_passed_over(kind):
    ds = dives().isel(profile=slice(30))
    with pytest.raises(XfpcaError, match="'temperature' must hold numbers"):
        ds.assign(temperature=ds.temperature.astype(kind)).fpca.fit(**QUICK)
