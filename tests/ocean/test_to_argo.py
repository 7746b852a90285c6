"""The exported file is read here with netCDF4 alone, as a colleague's script would read it."""

import os
import shutil
import subprocess
import warnings

import gsw
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xfpca
from xfpca import XfpcaError, XfpcaWarning
from xfpca._ocean import argo_layout

QUICK = {"n_basis": 8, "prior": xfpca.Global(), "calibrate": False}
LEVELS = np.arange(20.0, 401, 20)


def read(path):
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        arrays = {name: variable[:] for name, variable in file.variables.items()}
        return arrays, file.__dict__


def words(letters):
    return np.char.strip(netCDF4.chartostring(letters))


@pytest.fixture(scope="module")
def ds():
    dives = xfpca.datasets.simulate(60, complete=0.6).sel(depth=np.arange(5, 500, 15))
    return dives.assign_attrs(citation="Simulated dives")


@pytest.fixture(scope="module")
def out(ds):
    return ds.fpca.reconstruct(domain=(20, 400), depth=LEVELS, **QUICK)


@pytest.fixture(scope="module")
def written(ds, out, tmp_path_factory):
    path = tmp_path_factory.mktemp("argo") / "simulated_prof.nc"
    out.fpca.to_argo(path, measurements=ds)
    return path


@pytest.mark.parametrize(("name", "variable"), [("TEMP", "temperature"), ("PSAL", "salinity")])
def test_measurements_and_estimates_lie_at_their_pressures(ds, out, written, name, variable):
    file, _ = read(written)
    flags, values, errors = (file[f"{name}_ADJUSTED{end}"] for end in ("_QC", "", "_ERROR"))
    measured, estimated = flags == b"1", flags == b"8"
    given = ds[variable].values
    np.testing.assert_array_equal(values[measured], given[~np.isnan(given)].astype("f4"))
    np.testing.assert_array_equal(file[name], np.where(measured, values, 99999))
    np.testing.assert_array_equal(values != 99999, measured | estimated)
    np.testing.assert_array_equal(errors != 99999, estimated)
    np.testing.assert_array_equal(flags == b"9", values == 99999)
    for row, latitude in enumerate(ds.latitude.fillna(45).values):
        pressure = file["PRES_ADJUSTED"][row]
        assert (np.diff(pressure[pressure != 99999]) > 0).all()
        depth = -gsw.z_from_p(pressure[estimated[row]], latitude)
        expected = out.isel(profile=row).sel(depth=depth, method="nearest", tolerance=1e-3)
        np.testing.assert_allclose(values[row, estimated[row]], expected[variable], rtol=1e-6)
        deviation = expected[f"{variable}_variance"] ** 0.5
        np.testing.assert_allclose(errors[row, estimated[row]], deviation, rtol=1e-6)
        # No level of the result is lost, but for those that were measured.
        there = np.r_[depth.round(), ds.depth[~np.isnan(given[row])]]
        assert np.isin(LEVELS[out[variable][row].notnull()], there).all()
    assert estimated.sum() > 500


def test_stations_credit_and_compression(ds, written):
    file, attrs = read(written)
    assert words(file["DATA_TYPE"]) == "Argo profile"
    assert words(file["STATION_PARAMETERS"])[0].tolist() == ["PRES", "TEMP", "PSAL"]
    np.testing.assert_array_equal(words(file["PLATFORM_NAME"]), ds.platform)
    numbers = words(file["PLATFORM_NUMBER"]).astype(int)
    assert (
        len({*numbers})
        == len({*zip(numbers, ds.platform.values, strict=True)})
        == len({*ds.platform.values})
    )
    np.testing.assert_array_equal(file["LATITUDE"], ds.latitude.fillna(99999))
    np.testing.assert_array_equal(file["POSITION_QC"] == b"9", ds.latitude.isnull())
    days = (ds.time - np.datetime64("1950-01-01")) / np.timedelta64(1, "D")
    np.testing.assert_allclose(file["JULD"], days, rtol=0, atol=1e-8)
    assert attrs["citation"] == "Simulated dives"
    with netCDF4.Dataset(written) as opened:
        assert opened["TEMP_ADJUSTED"].filters()["zlib"]


def test_read_again_it_holds_only_the_measurements(ds, written):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", XfpcaWarning)  # of what was left out
        again = xfpca.open_profiles(written)
    np.testing.assert_array_equal(again.platform, ds.platform)
    for name in ("temperature", "salinity"):
        found, given = again[name].values, ds[name].values
        np.testing.assert_allclose(found[~np.isnan(found)], given[~np.isnan(given)], rtol=1e-6)


# Wherever argopy is installed xarray imports it, and on import it looks for its servers. So it has
# an environment of its own, and runs without a network.
ARGOPY_PYTHON = os.environ.get("XFPCA_ARGOPY_PYTHON")
WITH_ARGOPY = """
import socket, sys

def offline(*_, **__):
    raise OSError("no network in this test")

socket.getaddrinfo = socket.socket.connect = socket.socket.connect_ex = offline
import argopy, numpy, xarray

points = xarray.open_dataset(sys.argv[1], engine="argo").argo.profile2point()
profiles = points.argo.point2profile()
numpy.savez(sys.argv[2], **{k: profiles[k] for k in ("JULD", "TEMP_ADJUSTED", "TEMP_ADJUSTED_QC")})
"""


@pytest.mark.skipif(not ARGOPY_PYTHON, reason="needs XFPCA_ARGOPY_PYTHON: a Python that has argopy")
def test_argopy_turns_the_file_into_points_and_profiles(ds, out, tmp_path):
    few = {"profile": [0, 1, 30, 59]}
    out.isel(few).fpca.to_argo(tmp_path / "few.nc", ds.isel(few))
    command = [ARGOPY_PYTHON, "-c", WITH_ARGOPY, tmp_path / "few.nc", tmp_path / "found.npz"]
    subprocess.run(command, check=True)
    found, file = np.load(tmp_path / "found.npz"), read(tmp_path / "few.nc")[0]
    order = np.argsort(file["JULD"])
    expected = np.where(file["TEMP_ADJUSTED"] == 99999, np.nan, file["TEMP_ADJUSTED"])[order]
    np.testing.assert_array_equal(found["TEMP_ADJUSTED"], expected)
    estimated = file["TEMP_ADJUSTED_QC"][order] == b"8"
    np.testing.assert_array_equal(found["TEMP_ADJUSTED_QC"] == 8, estimated)


@pytest.mark.parametrize("route", ["read", "saved", "lazy"])
def test_the_flags_of_the_source_are_kept(written, out, tmp_path, route):
    source = shutil.copy(written, tmp_path / "source.nc")
    with netCDF4.Dataset(source, "a") as file:
        file["POSITION_QC"][3], file["JULD_QC"][1], file["DIRECTION"][2] = b"8", b"2", b"D"
        file["TEMP_ADJUSTED_QC"][0, 0], file["PSAL_ADJUSTED_QC"][1, 0] = b"2", b"4"
    again = xfpca.open_profiles(source, flags=[1, 2, 4, 8], chunks=25 if route == "lazy" else None)
    if route == "saved":
        again.to_netcdf(tmp_path / "saved.nc")
        again = xfpca.open_profiles(tmp_path / "saved.nc")
    out.fpca.to_argo(tmp_path / "target.nc", again)
    before, after = read(source)[0], read(tmp_path / "target.nc")[0]
    for name in ("POSITION_QC", "JULD_QC", "DIRECTION", "PLATFORM_NUMBER", "PLATFORM_NAME"):
        np.testing.assert_array_equal(after[name], before[name])
    for name in ("TEMP_ADJUSTED_QC", "PSAL_ADJUSTED_QC", "PRES_QC", "TEMP"):
        np.testing.assert_array_equal(after[name], before[name])
    assert after["PROFILE_PSAL_QC"][:2].tolist() == [b"A", b"B"]


def test_a_position_between_fixes_is_flagged_as_an_estimate(tmp_path):
    rows = {"cast": [1, 1, 2, 2, 3, 3], "depth": [5, 50] * 3, "temperature": [4.0, 3.0] * 3}
    rows |= {"time": pd.date_range("2020", periods=6, freq="h")}
    rows |= {"longitude": [70, *[np.nan] * 4, 70.1], "latitude": [-50, *[np.nan] * 4, -50.1]}
    casts = xfpca.open_profiles(pd.DataFrame(rows))
    result = casts.assign(temperature_variance=casts.temperature * 0)
    result.fpca.to_argo(tmp_path / "casts.nc", casts)
    assert read(tmp_path / "casts.nc")[0]["POSITION_QC"].tolist() == [b"1", b"8", b"1"]


def test_estimates_that_were_read_back_are_not_exported_as_measurements(out, tmp_path):
    with pytest.raises(XfpcaError, match="itself a result"):
        out.fpca.to_argo(tmp_path / "out.nc", xfpca.open_profiles(out, estimates=True))


def in_kelvin(ds):
    return ds.assign(temperature=(ds.temperature + 273.15).assign_attrs(units="K"))


FORMS = {
    "lazy": lambda out, ds: (out.chunk(profile=25), ds.chunk(profile=7)),
    "transposed": lambda out, ds: (out, ds.transpose()),
    "kelvin": lambda out, ds: (in_kelvin(out), in_kelvin(ds)),
    "in other units": lambda out, ds: (out, in_kelvin(ds)),
    "longitude less 360": lambda out, ds: (out, ds.assign_coords(longitude=ds.longitude - 360)),
    "by label": lambda out, ds: (
        out.assign_coords(profile=np.arange(60)),
        ds.assign_coords(profile=np.arange(60)).sortby("profile", ascending=False),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_form_of_the_input_changes_nothing(ds, out, written, tmp_path, form):
    result, measurements = FORMS[form](out, ds)
    result.fpca.to_argo(tmp_path / "other.nc", measurements)
    found, expected = read(tmp_path / "other.nc")[0], read(written)[0]
    np.testing.assert_array_equal(found["TEMP_ADJUSTED_QC"], expected["TEMP_ADJUSTED_QC"])
    for name in ("TEMP_ADJUSTED", "TEMP_ADJUSTED_ERROR", "PRES", "LONGITUDE"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-4)


def test_one_profile_without_salinity_gets_an_estimate_of_it(ds, out, tmp_path):
    one = ds.drop_vars("salinity").isel(profile=0)
    out.isel(profile=0).fpca.to_argo(tmp_path / "one.nc", one)
    file, _ = read(tmp_path / "one.nc")
    estimated = file["PSAL_ADJUSTED_QC"] == b"8"
    assert estimated.sum() == LEVELS.size
    assert (file["PSAL"] == 99999).all()
    assert (file["TEMP_ADJUSTED"][estimated] != 99999).all()
    assert (file["TEMP_ADJUSTED_QC"] == b"1").sum() == one.temperature.count()


def test_two_bottles_at_one_depth_are_not_averaged_in_silence(ds, out, tmp_path):
    one = ds.isel(profile=0, depth=[0, 1, 1])
    with pytest.warns(XfpcaWarning, match="has 2 fewer"):
        out.isel(profile=0).fpca.to_argo(tmp_path / "one.nc", one)


def test_refusals(ds, out, tmp_path):
    potential = {"standard_name": "sea_water_potential_temperature"}
    theta, result = (d.assign(temperature=d.temperature.assign_attrs(potential)) for d in (ds, out))
    backwards = ds.drop_vars("profile", errors="ignore").isel(profile=slice(None, None, -1))
    for first, second, message in [
        (ds, out, "The result comes first"),
        (out, out, "itself a result"),
        (out, ds.isel(profile=slice(9)), "same profiles"),
        (out, backwards, "positions or times differ"),
        (result, theta, "is potential temperature"),
    ]:
        with pytest.raises(XfpcaError, match=message):
            first.fpca.to_argo(tmp_path / "out.nc", second)
    with pytest.raises(XfpcaError, match="NetCDF"):
        out.fpca.to_argo(tmp_path / "out.zarr", ds)
    assert not list(tmp_path.iterdir())


def test_only_an_export_is_replaced_and_only_by_a_whole_one(ds, out, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    path = tmp_path / "tag.nc"
    ds.to_netcdf(path)
    with pytest.raises(XfpcaError, match="would be lost"):
        out.fpca.to_argo(path, ds)
    xr.testing.assert_equal(xr.load_dataset(path), ds)
    path.unlink()
    for size in (3, 5):
        out.head(profile=size).fpca.to_argo(path, ds.head(profile=size))
    monkeypatch.setattr(argo_layout.Writer, "write", interrupt)
    with pytest.raises(KeyboardInterrupt):
        out.fpca.to_argo(path, ds)
    assert read(path)[0]["JULD"].size == 5
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.filterwarnings("ignore::xfpca.XfpcaWarning")
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("ct148-936-18_lr1_prof.nc", ["TEMP", "PSAL"]),
        ("ft23-F781-18_excerpt.nc", ["TEMP", "PSAL", "CHLA"]),
    ],
)
def test_a_meop_file_keeps_its_good_values_to_the_bit(real_file, tmp_path, name, parameters):
    ds = xfpca.open_profiles(real_file(name))
    out = ds.fpca.reconstruct(domain=(20, 150), **QUICK)
    out.fpca.to_argo(tmp_path / name, ds)
    (file, attrs), (source, credit) = read(tmp_path / name), read(real_file(name))
    assert {key for key in source if key[:2] != "N_" and "SIG0" not in key} <= file.keys()
    for key in ("citation", "distribution_statement", "smru_platform_code"):
        assert attrs[key] == credit[key]
    for parameter in parameters:
        key = f"{parameter}_ADJUSTED"
        good, kept = source[f"{key}_QC"].squeeze() == b"1", file[f"{key}_QC"] == b"1"
        good &= source[key] < 99999
        assert good.sum() > 200
        np.testing.assert_array_equal(file[key][kept], source[key][good])
        np.testing.assert_array_equal(file["PRES_ADJUSTED"][kept], source["PRES_ADJUSTED"][good])
    for key in ("PLATFORM_NUMBER", "CYCLE_NUMBER", "DIRECTION", "LONGITUDE", "POSITION_QC"):
        np.testing.assert_array_equal(file[key], source[key].squeeze())
    np.testing.assert_allclose(file["JULD"], source["JULD"], rtol=0, atol=1e-5)
