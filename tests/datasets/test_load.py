import numpy as np
import pytest
import xarray as xr
from scipy.io import loadmat

from tests.datasets.samples import sample
from xfpca.datasets import NAMES


@pytest.mark.parametrize("name", [name for name in NAMES if name != "relief"])
def test_each_set_is_labelled_credited_and_can_be_saved(real_file, tmp_path, name):
    ds = sample(real_file, name)
    assert ds.temperature.attrs["units"] == "degC"
    assert ds.salinity.attrs["standard_name"] == "sea_water_practical_salinity"
    assert ("potential" in ds.temperature.attrs["standard_name"]) == name.startswith("glorys")
    assert ds.time.dtype == "datetime64[ns]"
    assert ds.depth.min() >= 0
    assert ds.attrs["acknowledgement"]
    ds.to_netcdf(tmp_path / "copy.nc")
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "copy.nc"), ds)


@pytest.mark.parametrize(
    ("name", "size", "first_day"),
    [
        ("macquarie_seal", 865, "2010-01-20"),
        ("kerguelen_seal", 740, "2012-01-31"),
        ("kerguelen_argo", 1572, "2004-11-20"),
    ],
)
def test_profile_sets(real_file, name, size, first_day):
    ds = sample(real_file, name)
    assert ds.temperature.dims == ds.depth.dims == ("profile", "level")
    assert ds.sizes["profile"] == size
    assert str(ds.time.values[0]).startswith(first_day)


def test_argo_has_float_numbers_and_depth_in_place_of_pressure(real_file):
    first = sample(real_file, "kerguelen_argo").isel(profile=0)
    file = loadmat(real_file("argo_3505.mat"))
    assert first.platform == "1900193"
    np.testing.assert_array_equal(first.temperature, file["temp"][:, 0])
    ratio = first.depth / file["pres"][:, 0]
    assert 0.98 < ratio.min() < ratio.max() < 0.995


def test_glorys_holds_the_columns_of_the_published_table(real_file):
    cube = sample(real_file, "glorys")
    assert cube.time == np.datetime64("2015-12-16T12")
    complete = cube.stack(column=["latitude", "longitude"]).dropna("column")
    table = loadmat(real_file("GLORYS_SO_2015-12.mat"))["Xi"]
    np.testing.assert_allclose(np.sort(complete.temperature), np.sort(table[..., 0]), atol=1e-6)
    assert cube.temperature.sel(latitude=-80, longitude=90).isnull().all()  # Antarctica


def test_glorys12_is_unpacked(real_file):
    file = xr.load_dataset(real_file("GLORYS_NA_2012.nc"))
    xr.testing.assert_equal(sample(real_file, "glorys12").salinity, file.so)


def test_relief_has_the_oceans_and_the_mountains_in_their_places(real_file):
    relief = sample(real_file, "relief")
    assert relief.sizes == {"latitude": 540, "longitude": 1080}
    assert "NOAA" in relief.attrs["acknowledgement"]
    elevation = relief.elevation
    assert elevation.sel(longitude=88, latitude=32, method="nearest") > 4000  # Tibet
    assert elevation.sel(longitude=-66.5, latitude=19.8, method="nearest") < -7000  # Puerto Rico
    at_sea = (elevation < 0).weighted(np.cos(np.radians(relief.latitude))).mean()
    assert 0.70 < at_sea < 0.72
