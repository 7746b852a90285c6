"""Each format's own rules, on made-up files."""

import re
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.readers import made_up
from tests.readers.made_up import FROM_PRESSURE, LEVELS, NAN, SALINITY, TEMPERATURE, check, without
from xfpca import XfpcaError, XfpcaWarning, open_profiles
from xfpca._readers import formats, standardize

TOY = """
from xfpca._readers.formats.base import DatasetFormat

FORMAT = DatasetFormat(
    "toy logger",
    recognises=lambda ds: ds.attrs.get("logger") == "toy",
    names={"temperature": ["wt"], "profile": ["dip"]},
    flags={"wt": ["wt_ok"]},
    own_layout=True,
)
"""
CASTS = {
    "a_ct1.csv": made_up.exchange(),
    "b_ct1.csv": made_up.exchange("I", "DEG C"),
    "c.cnv": made_up.cnv(),
    "d.EDF": made_up.edf(),
    "e.edf": made_up.edf(old=True),
    "itp0grd0007.dat": made_up.itp(),
    "g.csv": "% Start latitude,-49.5\n% Lon (deg E): 70.25\n% Cast time (UTC),2020-03-04 12:00\n"
    "Time (Seconds),Pressure (Decibar),Temperature (Celsius)\n1,10,4\n2,50,3\n3,200,2\n",
    "h.txt": "# Lat: 49°30'S, Lon: 70 15 E\n# Date: 4 March 2020\n# Time: 12:00\n"
    "# missing value = -1\npres temp\n10 4\n50 3\n200 2\n-1 -1\n",
}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "file").write_text(text, "utf-8")
        return open_profiles(tmp_path / "file", **options)

    return read


def test_a_new_format_is_one_file_and_one_line(tmp_path, monkeypatch):
    columns = {
        "dip": [1, 1, 2, 2],
        "depth": [5, 9, 5, 9],
        "wt": [4, 3, 30, 2],
        "wt_ok": [1, 1, 4, 1],
    }
    ds = xr.Dataset({name: ("n", v) for name, v in columns.items()}, attrs={"logger": "toy"})
    with pytest.warns(XfpcaWarning, match="Found no temperature, but 'wt'"):
        assert "temperature" not in open_profiles(ds)
    (tmp_path / "toy.py").write_text(TOY)
    monkeypatch.setattr(formats, "__path__", [*formats.__path__, str(tmp_path)])
    monkeypatch.setattr(formats, "MODULES", [*formats.MODULES, "toy"])
    for result in (open_profiles(ds), standardize(ds)):
        np.testing.assert_array_equal(result.temperature, [[4, 3], [NAN, 2]])
        assert "toy logger" in result.reading_report
    del sys.modules[f"{formats.__name__}.toy"]


@pytest.mark.parametrize("name", CASTS)
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_cast_with_its_place_and_time_in_a_header(name, ending, tmp_path):
    (tmp_path / name).write_bytes(CASTS[name].replace("\n", ending).encode("cp1252"))
    (tmp_path / "notes.dat").write_text("no profile")
    cast = open_profiles(tmp_path).isel(profile=0, level=slice(3))
    np.testing.assert_allclose(cast.temperature, TEMPERATURE[0])
    np.testing.assert_allclose(cast.depth, (LEVELS if "edf" in name.lower() else FROM_PRESSURE)[0])
    assert (cast.longitude, cast.latitude, cast.time) == (70.25, -49.5, made_up.TIME[0])
    assert set(cast) <= {"temperature", "salinity", "temperature_2", "sound_velocity", "oxygen"}


def test_what_a_header_leaves_open_is_not_guessed(read):
    text = "Latitude = 1\nLongitude = 2\nDate = 04/03/2020\ndepth,temp\n1,2\n"
    with pytest.warns(XfpcaWarning, match="'04/03/2020'.*dayfirst=True"):
        assert read(text).time.isnull()
    assert read(text, dayfirst=True).time.dt.month == 3
    with pytest.warns(XfpcaWarning, match="position in the header, 'north'"):
        assert read(text.replace("= 1", "= north")).latitude.isnull()
    assert read("Date: 2020-03-04\ndepth,temp\n1,2\n").time.isnull()


def test_a_files_global_attributes_give_its_place():
    cast = xr.Dataset({"temp": ("depth", [4.0, 3])}, {"depth": [1, 2]})
    bounds = {
        f"geospatial_{k}_{end}": v
        for k, v in (("lat", -49.5), ("lon", "70"))
        for end in ("min", "max")
    }
    ds = open_profiles(cast.assign_attrs(bounds, time_coverage_start="2020-03-04T12:00Z"))
    assert (ds.longitude, ds.latitude, ds.time) == (70, -49.5, made_up.TIME[0])
    assert open_profiles(cast.assign_attrs(bounds, geospatial_lat_max=0)).latitude.isnull()


def test_exchange_flags_and_the_scale_of_1968(read):
    ds = read(made_up.exchange(scale="IPTS-68").replace("34.0000,2", "34.0000,6"))
    np.testing.assert_allclose(ds.temperature[0], TEMPERATURE[0] / 1.00024)
    np.testing.assert_array_equal(ds.salinity[0], without(SALINITY[0], 1))
    assert (ds.platform, ds.stnnbr, ds.castno) == ("00XX20200301", 3, 1)
    assert "flagged 8 (interpolated)" in ds.reading_report
    assert read(made_up.exchange("I").replace("3.0000,1", "3.0000,3")).temperature.count() == 2


def test_bottle_salinity_stands_in_and_its_replicates_are_good(read):
    text = made_up.exchange().replace("CTDSAL", "SALNTY").replace("34.0000,2", "34.0000,6")
    np.testing.assert_array_equal(read(text).salinity[0], SALINITY[0])


def test_sea_bird_sensors_and_bad_scans(read):
    text = made_up.cnv()
    second = read(text, names={"temperature": "t190C"})
    np.testing.assert_array_equal(second.temperature[0], TEMPERATURE[0] + 1)
    assert "More than one column could be the temperature" in read(text).reading_report
    marked = text.replace("34.0000  0.000e+00", "34.0000 -9.990e-29")
    np.testing.assert_array_equal(read(marked).temperature[0], without(TEMPERATURE[0], 1))
    touching = text.replace("     4.0000    33.7500", "     4.0000" + "33.75000000")
    assert read(touching).salinity[0, 0] == 33.75


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (made_up.cnv().replace("= ascii", "= binary"), "binary .cnv"),
        ("* Sea-Bird SBE 9 Data File:\n*END*\n0A1B2C3D\n", r"raw data \(.hex\)"),
        (made_up.cnv()[:-25], "names 6 columns.*line 18"),
        (made_up.cnv().partition("*END*")[0] + "*END*\n", "ends with its header"),
        (made_up.edf()[:-9], "names 3 fields"),
        (made_up.exchange() * 2, "a file of its own"),
        (made_up.itp().replace("64.5", "soon"), "second line"),
        ("dbd_label: DBD(dinkum_binary_data)file\n", "Slocum"),
        ("ODF_HEADER,\n", "Ocean Data Format"),
        ("*FI35 MADE UP\n*NB PARAMETERS=02 RECORD LINES=1\n*PRES TEMP\n1 4 11\n", "MEDATLAS"),
        ("EXPOCODE 00XX/1 WHP-ID A00 DATE 030420\nCTDPRS CTDTMP\n1 4\n", "before exchange"),
        ("#---\nCAST      ,,1,WOD Unique Cast Number\nVARIABLES,Depth,F\n", "Database's CSV"),
    ],
    ids=range(12),
)
def test_what_is_recognised_but_cannot_be_read_is_named(text, message, read):
    with pytest.raises(XfpcaError, match=message):
        read(text)


@pytest.mark.parametrize("text", [made_up.exchange(), made_up.itp()], ids=["exchange", "itp"])
def test_a_missing_last_line_is_pointed_out(text, read):
    with pytest.warns(XfpcaWarning, match="may be truncated"):
        read("".join(text.splitlines(keepends=True)[:-1]))


def test_odv_with_parameter_codes_and_columns_of_text(read):
    ds = read(made_up.seadatanet_odv())
    check(ds)
    assert set(ds) == {"temperature", "salinity"}


def test_odv_with_flags_that_name_their_columns(read):
    header = "Cruise|Station|Depth [m]|ITS-90 water temperature [degrees C]|Water body salinity"
    header += "|QV:SEADATANET:Water body salinity|QV:SEADATANET:ITS-90 water temperature\n"
    ds = read((header + "A|1|5|4|33|1|4\n||9|3|34|4|1\n").replace("|", "\t"))
    np.testing.assert_array_equal(ds.to_dataarray()[:, 0], [[NAN, 3], [33, NAN]])


def test_odv_with_spaces_in_place_of_a_tab(read):
    table = [[*row[:-1], "0.5", "0"] for row in made_up.odv()]
    table[0][-3:] = ["QV:SEADATANET  Chlorophyll-A [mg/m3]", "QF"]
    ds = read(made_up.as_text(table, "\t"))
    check(ds)
    assert ds.chlorophyll.count() == 8


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    header, *rows = made_up.rows()
    frame = pd.DataFrame(rows, columns=header).astype(dict.fromkeys(header[3:], float))
    frame.to_parquet(path := tmp_path / "casts.parquet")
    check(open_profiles(tmp_path))
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(XfpcaError, match="truncated"):
        open_profiles(path)


@pytest.mark.parametrize("make", [made_up.argo, lambda: made_up.copernicus(own_dimensions=True)])
def test_only_the_primary_sampling_scheme_is_read_by_default(make):
    ds = make()
    schemes = [b"Primary sampling: averaged", b"Near-surface sampling: unpumped", b"  "]
    ds["VERTICAL_SAMPLING_SCHEME"] = ds.TEMP.dims[0], schemes
    for result in (open_profiles(ds), standardize(ds)):
        np.testing.assert_array_equal(result.temperature, TEMPERATURE[[0, 2]])
        np.testing.assert_array_equal(result.latitude, made_up.LATITUDE[[0, 2]])
        assert "Left out 1 profile of Argo" in result.reading_report
    everything = open_profiles(ds, schemes="all")
    assert everything.vertical_sampling_scheme[1].item().startswith("Near-surface")


def test_an_argo_trajectory_is_refused_by_name():
    drift = made_up.record([1000.0, 1001]).to_xarray().assign(DATA_TYPE=b"Argo trajectory ")
    with pytest.raises(XfpcaError, match=r"Argo trajectory file.*_prof\.nc"):
        open_profiles(drift)


def test_sampling_schemes_in_a_table():
    schemes = ["Primary sampling"] * 2 + ["Secondary sampling"]
    table = pd.DataFrame({"cycle_number": 1, "pres": [5, 9, 7], "temp": [4, 3, 9]})
    table["vertical_sampling_scheme"] = schemes
    assert open_profiles(table).temperature.values.tolist() == [[4, 3]]
    assert open_profiles(table, schemes="all").sizes["profile"] == 2


def test_en4_flags_of_levels_and_of_whole_profiles():
    ds = made_up.en4()
    ds.POTM_CORRECTED_QC[0, 2], ds.PROFILE_POTM_QC[2], ds.PROFILE_PSAL_QC[1] = b"4", b"4", b"4"
    for result in (open_profiles(ds), standardize(ds)):
        check(result, LEVELS, without(TEMPERATURE, (0, 2), 2), without(SALINITY, 1))
        assert set(result) == {"temperature", "salinity"}


def test_gtspp_version_4():
    dims = ("time", "z", "latitude", "longitude")
    ds = xr.Dataset(
        {
            "temperature": (dims, TEMPERATURE[0].reshape(1, 3, 1, 1)),
            "temperature_quality_flag": ("z", [1, 1, 4]),
            "z_variable_quality_flag": ("z", [1, 1, 1]),
            "position_quality_flag": 4,
            "gtspp_station_id": 7,
        },
        {"z": LEVELS[0], "time": made_up.TIME[:1], "latitude": [1.0], "longitude": [2.0]},
    )
    result = open_profiles(ds)
    np.testing.assert_array_equal(result.temperature[0], without(TEMPERATURE[0], 2))
    assert result.latitude.isnull()


def test_ragged_attributes_from_before_cf_1_6():
    ds = made_up.ragged()
    ds.link.attrs = {"CF:ragged_row_count": "obs"}
    check(open_profiles(ds))
    check(standardize(ds))


def test_an_ioos_profile_without_a_position_of_its_own_takes_its_samples():
    ds = made_up.record([1.0, 2], lon=[3.0, 4], lat=[5.0, 6]).set_index("time").to_xarray()
    for role, own, current in (
        ("longitude", "profile_lon", "lon_uv"),
        ("latitude", "profile_lat", "lat_uv"),
    ):
        ds[own], ds[current] = (((), value, {"standard_name": role}) for value in (7.0, 8.0))
    ds = ds.assign(profile_time=ds.time.values[1], profile_id=1)
    assert open_profiles(ds).longitude == 7
    assert open_profiles(ds.assign(profile_lon=NAN, profile_lat=NAN)).longitude == 3


@pytest.mark.parametrize("between", [0, 0.5])
def test_a_profile_index_marks_the_rows_between_casts(between):
    depth = made_up.yo_yo(2)
    number = np.repeat([1, 2, 3, 4], 50)
    index = np.where(depth < 5, between and number + between, number)
    ds = open_profiles(made_up.record(depth, profile_index=index))
    assert ds.profile_index.values.tolist() == [1, 2, 3, 4]
    assert open_profiles(made_up.record(depth, profile_index=number - 1)).sizes["profile"] == 4


def test_levels_are_called_chosen_only_if_every_source_says_so(read):
    tag = made_up.argo().assign_attrs(smru_platform_code="made-up")
    fine = tag.isel(N_LEVELS=np.repeat([0, 1, 2], 40))
    assert open_profiles(tag).levels == standardize(tag).levels == "chosen"
    assert open_profiles(open_profiles(tag)).levels == "chosen"
    assert read(made_up.as_text(made_up.smru())).levels == "chosen"
    interpolated = tag.rename({name: re.sub("ADJUSTED$", "INTERP", name) for name in tag})
    interpolated = interpolated.drop_vars(["PRES", "TEMP", "PSAL"])
    for source in (made_up.argo(), fine, [tag, fine], interpolated):
        assert "levels" not in open_profiles(source).attrs
