"""Made-up tables and headers in the manner of instruments and services, all of one cast."""

import gzip
import re
import tracemalloc

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.readers import made_up
from xfpca import XfpcaError, XfpcaWarning, _limits, open_profiles

DEPTH, TEMPERATURE, SALINITY = [5, 10, 20], [12.5, 11.25, 9.0], [34.1, 34.2, 34.4]
CAST = pd.DataFrame({"depth": DEPTH, "temperature": TEMPERATURE, "salinity": SALINITY})
TIME = np.datetime64("2019-03-21T14:05")


def rows(form):
    return [form.format(*row) for row in zip(DEPTH, TEMPERATURE, SALINITY, strict=True)]


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        (tmp_path / "cast.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return open_profiles(tmp_path / "cast.txt", **options)

    return read


def assert_is_the_cast(ds):
    for name, expected in CAST.items():
        np.testing.assert_allclose(ds[name].values.ravel(), expected, rtol=1e-6)


def advised(message):
    """The arguments that a message tells the user to pass."""
    name, value = re.search(r"(\w+)=(\{.*?\})", str(message)).groups()
    return {name: eval(value)}


@pytest.mark.parametrize(
    ("above", "form"),
    [
        (["Columns: depth temp sal"], "{} {} {}"),
        (["# Fields = depth, temp, sal", "# Site: quay 4"], "{}\t{}\t{}"),
        (["Column headings: depth temp sal"], "{} {} {}"),
        (["Variables: station,depth,temp,sal"], "A,{},{},{}"),
        (["/fields=depth,wtemp,sal", "/units=m,degreesC,PSU", "/end_header"], "{} {} {}"),
        (["Column 1: Depth (m)", "Column 2: Temp (C)", "Column 3: Salinity", ""], "{};{};{}"),
        (["Depth units: m", "Format: text", "depth temp sal"], "{} {} {}"),
        (["Depth (ADEPZZ01_ULAA) [m],Temp [degC] (TEMPPR01),S1 (PSALST01) [dmnless]"], "{},{},{}"),
        (["Depth (bottom) [m],Depth [m],Temp (C) (ITS-90),Salinity (CTD) [psu]"], "99,{},{},{}"),
        (["Frame,Depth,Temp,Sal,Status"], "9A0BC,{},{},{},OK"),
    ],
)
def test_headings_however_they_are_given(read, above, form):
    assert_is_the_cast(read(*above, *rows(form)))


def test_a_heading_keeps_its_scale_its_kind_and_its_name(read):
    ds = read("Depth,Temperature (IPTS-68) [degC]", "1,20", "2,10")
    np.testing.assert_allclose(ds.temperature[0], np.divide([20, 10], 1.00024))
    assert ds.temperature.source_name == "Temperature (IPTS-68) [degC]"
    ds = read("Depth,Temperature (potential) [degC]", "1,20", "2,10")
    assert ds.temperature.standard_name == "sea_water_potential_temperature"


def test_a_setting_or_a_sentence_is_not_taken_for_headings_in_silence(read):
    for setting in ("Pressure units: dBar", "Depth offset = 0", "Pressure sensor=on 2"):
        with pytest.raises(XfpcaError, match="Add a line of headings"):
            read("Mode: profile", setting, *rows("{} {} {}"))
    with pytest.warns(XfpcaWarning, match="Line 2, 'Pressure in decibars', was taken"):
        read("Logger 12", "Pressure in decibars", *rows("{} {} {}"))


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("Day,Time", "21-Mar-2019,14:05:00"),
        ("sample_date,sample_time", "2019-03-21,14:05"),
        ("GMT Time,GMT Date,Local Time", "14:05,21/03/2019,09:05"),
        ("Date,Clock", "2019-03-21 00:00:00,14:05:00"),
        ("Date,Hour,Minute", "2019-03-21,14,5"),
        ("Date,Uhrzeit", "21.03.2019,14:05"),
        ("date,time", "20190321,140500"),
        ("Date,Time", "2019-03-21 14:05,14:05"),
        ("modified_date,Deployment Date", "2022-02-02,14:05:00 21-Mar-2019"),
        ("Year,Month,Day,Time", "2019,Mar,21,14:05"),
    ],
)
def test_a_date_and_a_clock_in_any_columns(read, headings, cells):
    ds = read(f"{headings},depth,temp,sal", *rows(cells + ",{},{},{}"))
    assert_is_the_cast(ds)
    assert ds.time[0] == TIME


@pytest.mark.parametrize("date", ["Date", "Day"])
def test_the_advice_on_serial_dates_keeps_their_clock(read, date):
    lines = f"{date},Time,depth,temp,sal", *rows("43545,14:05,{},{},{}")
    with pytest.raises(XfpcaError, match=f"'{date}' must hold dates") as refusal:
        read(*lines)
    assert read(*lines, **advised(refusal.value)).time[0] == TIME


@pytest.mark.parametrize(
    ("heading", "message"),
    [
        ("Tiefe,T1,sal", "header line"),
        ("depth [V],temp,sal", "convert"),
        ("depth,temp [m],sal", "convert"),
    ],
)
def test_the_advice_on_headings_gives_the_right_numbers(read, heading, message):
    with pytest.raises(XfpcaError, match=message) as refusal:
        read(heading, *rows("{},{},{}"))
    assert_is_the_cast(read(heading, *rows("{},{},{}"), **advised(refusal.value)))


def test_the_advice_on_swapped_positions_puts_them_right():
    table = CAST.assign(lon=-50, lat=120)
    with pytest.warns(XfpcaWarning, match="swapped") as said:
        open_profiles(table)
    ds = open_profiles(table, **advised(said[0].message))
    assert (ds.longitude, ds.latitude) == (120, -50)


@pytest.mark.parametrize(
    "above",
    [
        ["Year | 2019", "Month | 03", "Day | 21", "Hour | 14", "Minute | 5"],
        ["Start year = 2019", "Start month = March", "Start day = 21", "Time = 14:05"],
        ["Date: 2019-03-21", "Hour: 14", "Min: 05", "Lat: 1", "Lon: 2"],
        ["Lat: 1", "Lon: 2", "Date (yyyy-mm-dd): 2019-03-21", "Time (hh:mm UTC): 14:05"],
        ["/start_date=20190321", "/start_time=14:05:00[GMT]"],
    ],
)
def test_a_time_in_parts_in_the_header(read, above):
    assert read(*above, "depth,temp,sal", *rows("{},{},{}")).time[0] == TIME


def test_a_date_in_the_header_that_is_not_used_is_pointed_out(read):
    lines = "Lat: 1", "Lon: 2", "depth,temp,sal", *rows("{},{},{}")
    with pytest.warns(XfpcaWarning, match="'deployed_time'.*call it 'Start time'"):
        assert read("Deployed time: 2019-03-21 14:05", *lines).time.isnull()
    assert read("Start time: 2019-03-21 14:05", *lines).time[0] == TIME


def sea_bird(*above, names=()):
    names = ["depSM: Depth [m]", "t090C: Temperature [deg C]", "sal00: Salinity [PSU]", *names]
    listed = (f"# name {index} = {name}" for index, name in enumerate(names))
    return ["* Sea-Bird SBE 19 Data File:", *above, *listed, "*END*"]


def test_a_typed_date_outranks_that_of_the_upload(read):
    above = "* System UpLoad Time = Apr 02 2019 09:00:00", "** Date: 2019-03-21", "** Time: 14:05"
    ds = read(*sea_bird(*above), *rows("{} {} {}"))
    assert ds.time[0] == TIME
    assert ds.temperature.source_name == "t090C"


def test_of_a_repeated_name_either_column_can_be_had(read):
    lines = [*sea_bird(names=["sal00: Salinity [PSU]"]), *rows("{} {} {} 35")]
    with pytest.warns(XfpcaWarning, match="More than one column") as said:
        assert_is_the_cast(read(*lines))
    assert (read(*lines, **advised(said[0].message)).salinity == 35).all()


def test_frames_of_an_xctd(read):
    fields = ["Frame", "Depth (m)", "Temperature (C)", "Salinity (ppt)", "Status"]
    above = [f"Field{index} : {name}" for index, name in enumerate(fields, 1)]
    ds = read("// MK21 EXPORT DATA FILE", *above, *rows("9A00BC0F {} {} {} 8000"))
    assert_is_the_cast(ds)
    assert list(ds) == ["temperature", "salinity"]


def test_codes_and_flags_of_ocean_data_view(read):
    codes = {"Wt": "TEMPTC01", "Wt2": "TEMPPR01", "Ws": "SSALPR01"}
    above = [
        f"//<subject>SDN:LOCAL:{k}</subject><object>SDN:P01::{v}</object>" for k, v in codes.items()
    ]
    headings = "Cruise\tStation\tDepth [m]\tWt [degC]\tWt2 [degC]\tWs\tX1_flag\tQV:SEADATANET"
    with pytest.warns(XfpcaWarning, match="'x1_flag' looks like a quality flag"):
        assert_is_the_cast(read(*above, headings, *rows("A\t1\t{}\t{}\t3\t{}\t1\t4")))


def long_table(**names):
    table = CAST.melt("depth", var_name="variable").assign(station=1, time=TIME, value_qc=1)
    table["sensor"] = table.variable.map({"temperature": 11, "salinity": 12})
    return table.rename(columns=names)


@pytest.mark.parametrize(
    "names", [{}, {"variable": "Parameter Name", "value": "Result"}, {"variable": "what"}]
)
def test_a_long_table_is_made_wide(read, names):
    table = long_table(**names)
    assert_is_the_cast(open_profiles(table))
    assert_is_the_cast(open_profiles(table.assign(depth=["5", "10", "20", "5.0", "10.0", "2e1"])))
    assert_is_the_cast(read(table.sort_values("depth").to_csv(index=False)))


def test_a_long_table_keeps_units_and_flags_with_their_variable():
    table = long_table().assign(unit=["K"] * 3 + ["psu"] * 3, value_qc=[1, 1, 1, 1, 4, 1])
    table.loc[:2, "value"] += 273.15
    ds = open_profiles(table.replace({"variable": {"temperature": "TEMP", "salinity": "PSAL"}}))
    np.testing.assert_allclose(ds.temperature[0], TEMPERATURE)
    np.testing.assert_allclose(ds.salinity[0], [34.1, np.nan, 34.4])
    assert_is_the_cast(open_profiles(long_table().reset_index(drop=True).to_xarray()))
    assert_is_the_cast(open_profiles(long_table(value="result").assign(height_measure_value=1)))
    for unclear in (long_table(value="x"), long_table(sensor="result", value="obs_value")):
        with pytest.raises(XfpcaError, match="Call that column 'value'"):
            open_profiles(unclear)


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("temperature_axds_valid_range_test", {}),
        ("temperature_argo_pressure_increasing_test", {}),
        ("qc1", {"ioos_qc_target": "temperature"}),
    ],
)
def test_flags_of_any_ioos_qc_package(name, attrs):
    ds = CAST.to_xarray().assign({name: ("index", [1, 4, 1], attrs)})
    np.testing.assert_array_equal(open_profiles(ds).temperature[0], [12.5, np.nan, 9])


def test_copies_of_a_coordinate_are_no_tie():
    ds = CAST.assign(lon=70.0, longitude=70.0, lat=-50.0).to_xarray()
    assert open_profiles(ds).longitude == 70
    with pytest.raises(XfpcaError, match="each could be it") as refusal:
        open_profiles(ds.assign(longitude=ds.longitude + 1))
    assert open_profiles(ds.assign(longitude=ds.lon + 1), **advised(refusal.value)).longitude == 70
    stamps = {"standard_name": "time"}
    cube = CAST.set_index("depth").to_xarray().expand_dims(time_counter=[TIME])
    cube.time_counter.attrs = stamps
    cube.coords["time_instant"] = "time_counter", [TIME + np.timedelta64(1, "D")], stamps
    assert open_profiles(cube).time == TIME


def test_a_reference_pressure_is_the_vertical():
    ds = CAST.rename(columns={"depth": "pressure"}).to_xarray()
    ds.pressure.attrs = {"standard_name": "reference_pressure", "units": "dbar"}
    np.testing.assert_allclose(open_profiles(ds).depth[0], DEPTH, rtol=0.01)


def test_a_pattern_in_a_folder_with_brackets(tmp_path):
    (folder := tmp_path / "cruise [2019]" / "leg 1").mkdir(parents=True)
    CAST.to_csv(folder / "a.csv")
    for pattern in ("leg 1/*.csv", "**/[ab].csv"):
        assert_is_the_cast(open_profiles(folder.parent / pattern))


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        (CAST.assign(salinity=CAST.salinity / 1000), "mass fraction"),
        (CAST.assign(temperature=CAST.temperature + 273.15), "in K"),
        (CAST.assign(temperature=CAST.temperature * 1.8 + 32), "in degF"),
        (CAST.rename(columns={"salinity": "Salnty"}), "Found no salinity"),
        (CAST.rename(columns={"temperature": "Therm A"}), "Found no temperature"),
    ],
)
def test_what_is_implausible_gets_advice_that_gives_the_right_numbers(table, warning):
    with pytest.warns(XfpcaWarning, match=warning) as said:
        open_profiles(table)
    assert_is_the_cast(open_profiles(table, **advised(said[0].message)))


@pytest.mark.parametrize(
    ("values", "warning", "left"),
    [([34, 34, 1999], "no water has", 2), ([34, 0.1, 75], "outside", 3), (np.nan, "missing", 0)],
)
def test_a_failed_conductivity_cell(values, warning, left):
    with pytest.warns(XfpcaWarning, match=f"salinity.*{warning}"):
        assert open_profiles(CAST.assign(salinity=values)).salinity.count() == left


@pytest.mark.parametrize(
    ("factor", "attrs"),
    [
        (1e-3, {"units": "msu (g/g)"}),
        (1e-3, {"units": "kg/kg", "standard_name": "sea_water_practical_salinity"}),
        (35.16504 / 35, {"units": "g/kg", "standard_name": "sea_water_reference_salinity"}),
    ],
)
def test_other_scales_of_salinity_become_practical(factor, attrs):
    ds = CAST.to_xarray().assign(salinity=("index", CAST.salinity * factor, attrs))
    assert_is_the_cast(found := open_profiles(ds))
    assert found.salinity.standard_name == "sea_water_practical_salinity"


def test_the_report_names_each_choice_and_its_advice_makes_the_other():
    table = CAST.assign(lon=70, lat=-50, ssm_lat=-51, date="2019-03-21", end_date="2019-03-22")
    table = table.rename(columns={"salinity": "salinity [g/kg]"})
    lines = open_profiles(table).reading_report.splitlines()
    latitude, time, salinity = (
        open_profiles(table, **advised(next(line for line in lines if word in line)))
        for word in ("ssm_lat", "end_date", "Absolute")
    )
    assert (latitude.latitude, time.time.dt.day) == (-51, 22)
    assert salinity.salinity.standard_name == "sea_water_practical_salinity"
    assert_is_the_cast(salinity)


@pytest.mark.parametrize(
    ("piece", "message"),
    [
        (b"\0", "line has at most|header line"),
        (b"a", "line has at most"),
        (b"12,7\n", "header line"),
    ],
)
def test_a_packed_file_is_refused_from_its_start(tmp_path, piece, message):
    (tmp_path / "big.csv.gz").write_bytes(gzip.compress(piece * (10**6 // len(piece))) * 300)
    tracemalloc.start()
    with pytest.raises(XfpcaError, match=message):
        open_profiles(tmp_path / "big.csv.gz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_json_is_refused_by_name(read):
    with pytest.raises(XfpcaError, match="read_json"):
        read(CAST.to_json(orient="records"))


def test_sizes_are_checked_before_reading(tmp_path, monkeypatch):
    monkeypatch.setattr(_limits, "available_memory", lambda: 2 * 10**8)
    table = gzip.compress(b"depth,temp\n") + gzip.compress(b"12,7\n" * 10**5) * 2000
    (tmp_path / "big.csv.gz").write_bytes(table)
    wide = made_up.argo().isel(N_PROF=[0]).drop_vars("JULD")
    wide["empty"] = xr.Variable(("a", "b"), np.broadcast_to(np.int8(0), (3000, 3000)))
    wide.to_netcdf(tmp_path / "big.nc", encoding={"empty": {"zlib": True}})
    with netCDF4.Dataset(tmp_path / "long.nc", "w") as file:
        file.createVariable("depth", "f4", file.createDimension("depth", 10**12), zlib=True)
    for name in ("big.csv.gz", "big.nc", "long.nc"):
        with pytest.raises(XfpcaError, match="GB of memory"):
            open_profiles(tmp_path / name)


def test_ulimit_counts_as_the_memory_there_is(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (10**9, 10**9))
    with pytest.raises(XfpcaError, match=r"1\.1 GB of memory"):
        _limits.check_memory(1.1e9, "This", "")
