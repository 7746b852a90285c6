"""Real files of the formats that need rules of their own, against values read without xfpca."""

import gsw
import numpy as np
import pytest
import xarray as xr

from xfpca import XfpcaError, open_profiles
from xfpca._readers import standardize

pytestmark = pytest.mark.filterwarnings("ignore:.*(All|Most) of the .* was dropped")
CFPOINT = "000545_CFPOINT_77AR2009_00052_H09_V0.nc"
XBTS = "netCDF_vertical_profiles_xbt_with_fall_rate_and_instruments.nc"
HAUL = "IMOS_SOOP-FishSOOP_TP_20240310T094642Z_FV00_786.nc"
T68 = 1.00024
# The number of profiles; the first one's longitude, latitude and time; a temperature at a level.
FILES = {
    "D4902337_219.nc": (1, None, None, (4.573, 992.16, "dbar")),
    "R6903247_001.nc": (1, None, None, None),
    "GL_PR_PF_5906438.nc": (34, None, None, None),
    "SD5903586_001.nc": (1, None, None, None),
    "cora_1950.nc": (8, (18.5167, 61.0333), None, None),
    "gtspp_1264095.nc": (1, (5.2333, -19.45), "2000-01-31T02:00", (7.1, 512, "m")),
    "a03_hy1.csv": (124, (-8.5263, 36.8758), "1993-09-23T22:22", (16.5035 / T68, 8.4, "dbar")),
    "a03_3_00001_ct1.csv": (1, (-8.5263, 36.8758), "1993-09-23T22:22", (12.9603, 185, "dbar")),
    "18HU2010014_00003_00001_ct1.csv": (
        1,
        (-52.5945, 47.5483),
        "2010-05-13T18:34",
        (3.1347 / T68, 3, "dbar"),
    ),
    "cchdo_bottles.nc": (17, (-110.1883, 8.0733), None, (4.7798, 1000.8, "dbar")),
    "ctd.cnv": (
        1,
        (-63 - 38.633 / 60, 44 + 41.056 / 60),
        "2003-10-15T11:38:38",
        (2.9194 / T68, 44.141, "dbar"),
    ),
    "dPIRX003.cnv": (1, (-38 - 0.11 / 60, 12 + 40.46 / 60), "2008-04-02T18:52:30", None),
    "SK287_CTD05.cnv": (1, (80.478, -2.4452), None, (28.9404, 0.811, "m")),
    "XBT.EDF": (1, (-39 - 52.742 / 60, -19 - 43.049 / 60), "2010-10-09T20:13:44", (23.21, 0, "m")),
    "itp99grd0000.dat": (1, (-145.0856, 77.884), "2016-10-01T22:02:03", (0.7927, 524, "dbar")),
    "Murphy-20150809T135508Z_rt.nc": (
        1,
        (-88.9924, 27.061),
        "2015-08-09T13:55:45",
        (30.0197, 23.91, "m"),
    ),
    "p0050001_20080606.nc": (2, (-8.274, 61.4149), None, (10.022, 51.4, "m")),
    "seaglider_og1.nc": (20, (-66.0919, 18.5856), None, None),
    "unit_345_20231112T000000_R.nc": (1, None, "2023-11-12T10:10:16", None),
    "dfo-eva035-20190718.nc": (22, None, None, None),
    HAUL: (2, None, None, (8.517, 533.44, "m")),
    "StationProfile.nc": (290, (-124.175, 44.6517), None, None),
    CFPOINT: (1, None, "2009-01-20T13:10", (6.01, 83, "m")),
    XBTS: (21, (142.9653, -45.939), None, (5.2, 953.6, "m")),
    "000545_ODV_77AR2009_00095_H09_V0.txt": (1, (11.163, 58.2655), None, (5.84, 62, "m")),
    "00563439_ODV_withBOM.txt": (1, None, None, (9.5892, 88, "m")),
}
COUNTS = {
    "D4902337_219.nc": ("temperature", 501),
    "R6903247_001.nc": ("temperature", 201),
    "SD5903586_001.nc": ("oxygen", 60),
    "cora_1950.nc": ("temperature", 19),
    "ctd.cnv": ("temperature", 181),
    "00563439_ODV_withBOM.txt": ("temperature", 88),
    HAUL: ("temperature", 511),
    "p0050001_20080606.nc": ("temperature", 53),
}


@pytest.mark.parametrize("name", FILES)
def test_profiles_places_and_values(real_file, name):
    count, position, time, sample = FILES[name]
    ds = open_profiles(real_file(name))
    first = ds.isel(profile=0)
    assert ds.sizes["profile"] == count
    if position:
        np.testing.assert_allclose([first.longitude, first.latitude], position, atol=1e-4, rtol=0)
    if time:
        assert abs(first.time - np.datetime64(time)) < np.timedelta64(1, "s")
    if sample:
        value, level, unit = sample
        depth = -gsw.z_from_p(level, first.latitude.item()) if unit == "dbar" else level
        there = first.temperature.values[np.abs(first.depth.values - depth) < 0.02]
        assert np.abs(there - value).min() < 6e-5
    if name in COUNTS:
        assert ds[COUNTS[name][0]].count() == COUNTS[name][1]


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning", "ignore:this date/calendar")
@pytest.mark.parametrize("name", [n for n in FILES if n.endswith(".nc") and "gtspp" not in n])
def test_the_same_from_a_dataset_that_xarray_has_opened(real_file, name):
    ds = open_profiles(real_file(name), variables="temperature")
    with xr.open_dataset(real_file(name), decode_timedelta=False) as opened:
        xr.testing.assert_allclose(open_profiles(opened, variables="temperature"), ds)
        standard = standardize(opened)
        if "reading_report" in standard.attrs:
            np.testing.assert_allclose(standard.temperature, ds.temperature)
            xr.testing.assert_allclose(standard.time, ds.time)


def test_the_other_sampling_schemes_come_on_request(real_file):
    assert open_profiles(real_file("R6903247_001.nc"), schemes="all").sizes["profile"] == 6
    assert open_profiles(real_file("GL_PR_PF_5906438.nc"), schemes="all").oxygen.count() > 2000


def test_sea_bird_columns(real_file):
    path = real_file("dPIRX003.cnv")
    first, second = open_profiles(path), open_profiles(path, names={"temperature": "t190C"})
    assert first.sizes["level"] == 349
    assert np.isnan(first.temperature[0, -1])
    assert second.temperature[0, -1] == 7.819
    assert open_profiles(real_file("SK287_CTD05.cnv")).salinity[0, -1] == 18.8553


def test_the_ctds_salinity_is_read_and_not_the_bottles(real_file):
    assert open_profiles(real_file("cchdo_bottles.nc")).salinity[0, 0] == 33.4881
    assert open_profiles(real_file("a03_hy1.csv")).salinity[0, 0] == 36.1384


def test_a_seagliders_depths_are_its_ctds(real_file):
    path = real_file("p0050001_20080606.nc")
    depth = open_profiles(path).depth.values
    with xr.open_dataset(path, decode_cf=False) as stored:
        np.testing.assert_array_equal(depth[~np.isnan(depth)], stored.ctd_depth)


def test_model_layers_are_refused(real_file):
    with pytest.raises(XfpcaError, match="layer's number"):
        open_profiles(real_file("hycom.gdp.h.nc"))
