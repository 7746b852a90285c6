import warnings

import gsw
import numpy as np
import pytest
import xarray as xr

from tests.datasets.samples import sample
from tests.ocean.water import n2
from xfpca import Global, XfpcaWarning
from xfpca._ocean import colocate, stabilize


def in_situ(theta, salinity):
    """xarray's interpolation gives potential temperature; the instruments measure in situ."""
    p = gsw.p_from_z(-theta.depth.astype(float), theta.latitude)
    absolute = gsw.SA_from_SP(salinity, p, theta.longitude, theta.latitude)
    return gsw.pt_from_t(absolute, theta, 0, p).transpose(..., "depth")


@pytest.mark.parametrize("method", ["linear", "nearest"])
def test_a_seal_in_glorys(real_file, method):
    seal, glorys = sample(real_file, "kerguelen_seal"), sample(real_file, "glorys")
    out = colocate(seal, glorys, method=method)
    at = seal.reset_coords()[["longitude", "latitude"]]
    expected = glorys.drop_vars("time").interp(at, method=method)
    assert out.temperature[:, 0].count() == expected.temperature.isel(depth=0).count() > 0
    np.testing.assert_allclose(out.salinity, expected.salinity.transpose(..., "depth"))
    np.testing.assert_allclose(
        out.temperature, in_situ(expected.temperature, expected.salinity), atol=1e-7
    )
    assert out.temperature.attrs["standard_name"] == "sea_water_temperature"
    assert "Mercator" in out.attrs["acknowledgement"]
    assert "MEOP" not in str(out.attrs)


def test_a_float_in_a_regional_model(real_file):
    argo = xr.load_dataset(real_file("argo-7900573.nc"))
    with xr.open_dataset(real_file("ibi-argo-7900573.nc")) as model:
        out = colocate(argo, model, method="linear")
        assert set(out) == {"TEMP", "PSAL"}
        inside = out.TEMP.notnull().any("depth").values
        assert argo.TIME[inside].dt.strftime("%F").values.tolist() == ["2022-02-07"]
        dive, found = argo.isel(N_PROF=inside.argmax()), out.isel(N_PROF=inside.argmax())
        at = {"longitude": dive.LONGITUDE, "latitude": dive.LATITUDE, "time": dive.TIME}
        expected = model.interp(at)
    assert found.TEMP.count() > 30
    np.testing.assert_allclose(found.PSAL, expected.so, rtol=1e-6)
    np.testing.assert_allclose(found.TEMP, in_situ(expected.thetao, expected.so), rtol=1e-6)


@pytest.mark.parametrize(
    "file", ["GLORYS_NA_2012.nc", "global-analysis-forecast-phy-001-024_1610112405187.nc"]
)
def test_copernicus_files_as_delivered(real_file, file):
    with xr.open_dataset(real_file(file)) as cube:
        columns = cube[["thetao", "so"]].isel(time=-1).stack(profile=["latitude", "longitude"])
        columns = columns.reset_index("profile").isel(profile=slice(None, None, 7))
        out = colocate(columns, cube)
    assert columns.so.isnull().any()
    for name in ("thetao", "so"):
        np.testing.assert_array_equal(out[name], columns[name])


@pytest.mark.parametrize("name", ["macquarie_seal", "kerguelen_seal", "kerguelen_argo", "glorys"])
def test_measured_profiles_and_cubes_become_stable(real_file, name):
    ds = sample(real_file, name)
    before = n2(ds)
    out = stabilize(ds)
    assert np.nanmin(before) < 0 <= np.nanmin(n2(out))
    assert out.salinity.dims == ds.salinity.dims


@pytest.mark.parametrize("name", ["macquarie_seal", "kerguelen_seal"])
def test_reconstructed_seal_dives_become_stable(real_file, name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", XfpcaWarning)
        out = sample(real_file, name).fpca.reconstruct(
            domain=(20, 500), prior=Global(), interval=0.95
        )
    stable = stabilize(out)
    inverted = (n2(out) < 0).any(axis=1)
    assert inverted.any()
    assert np.nanmin(n2(stable)) >= 0
    np.testing.assert_array_equal(stable.salinity_max_change > 0, inverted)
    xr.testing.assert_identical(stable.salinity[~inverted], out.salinity[~inverted])
    assert not (stable.salinity_lower > stable.salinity).any()


def test_a_reconstruction_is_nearer_its_own_column_of_glorys_than_another(real_file):
    seal, glorys = sample(real_file, "kerguelen_seal"), sample(real_file, "glorys")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", XfpcaWarning)
        model = seal.fpca.fit(domain=(20, 500), prior=Global(), calibrate=False)
        out = seal.fpca.reconstruct(model)
        here, north = (
            out.fpca.jise(out.fpca.colocate(cube), model)
            for cube in (glorys, glorys.shift(latitude=-4))
        )
    assert here.dims == ("profile",)
    assert here.median() < north.median()
