"""Real profiles, cubes and file layouts, end to end."""

import warnings

import numpy as np
import pytest
import xarray as xr

import xfpca
from tests.model.samples import NAMES, assert_same, assert_usable

pytestmark = pytest.mark.filterwarnings("ignore::xfpca.XfpcaWarning")

SETS = {
    "macquarie_seal": "ct64-M001-09_prof.nc",
    "kerguelen_seal": "ct84-744-12_prof.nc",
    "kerguelen_argo": "argo_3505.mat",
}
QUICK = {"n_basis": 8, "prior": xfpca.Global()}


def at_measurements(out, ds):
    """The result at each of the Dataset's own levels; NaN outside the domain."""
    depth = ds.depth.broadcast_like(ds.temperature).transpose("profile", ...)

    def interpolate(array):
        rows = zip(depth.values, array.values, strict=True)
        return depth.copy(data=[np.interp(z, out.depth, y, np.nan, np.nan) for z, y in rows])

    return xr.Dataset({name: interpolate(x) for name, x in out.items() if "depth" in x.dims})


@pytest.mark.parametrize("name", SETS)
def test_the_default_on_a_sample_set(real_file, name):
    """One profile in five is cut at 250 m before the two lines run."""
    real_file(SETS[name])
    truth = xfpca.datasets.load(name)[list(NAMES)]
    tested = xr.DataArray(np.arange(truth.sizes["profile"]) % 5 == 0, dims="profile")
    hidden = tested & (truth.depth > 250)
    ds = truth.where(~hidden)
    out = ds.fpca.reconstruct(domain=(20, 500), interval=0.95)
    assert_usable(out)
    assert (out.status != 3).mean() > 0.95
    assert -2.5 < out.temperature.min() < out.temperature.max() < 20
    assert 32 < out.salinity.min() < out.salinity.max() < 36

    found = at_measurements(out, truth)
    plain = at_measurements(ds.fpca.reconstruct(domain=(20, 500), prior=xfpca.Global()), truth)
    for variable in NAMES:
        errors = abs(found[variable] - truth[variable])
        assert errors.where(~hidden).median() < 0.03 * truth[variable].std()
        assert (
            errors.where(hidden).mean()
            < abs(plain[variable] - truth[variable]).where(hidden).mean()
        )
        half = found[f"{variable}_upper"] - found[variable]
        assert 0.9 < (errors < half).where(hidden & errors.notnull()).mean() < 0.99


def load_cube(real_file, name):
    files = {"glorys": "GLORYS_2015-12_SO_sub10.RData", "glorys12": "GLORYS_NA_2012.nc"}
    path = real_file(files.get(name, name))
    return xfpca.datasets.load(name) if name in files else xr.load_dataset(path)


@pytest.mark.parametrize(
    "name",
    ["glorys", "glorys12", "GLORYS_NA_2012.nc", "ibi-argo-7900573.nc",
     "global-analysis-forecast-phy-001-024_1610112405187.nc"],
)  # fmt: skip
def test_a_cube_comes_back_as_a_cube(real_file, name, tmp_path):
    cube = load_cube(real_file, name)
    cube = cube.isel(time=slice(2), missing_dims="ignore") if "time" in cube.dims else cube
    model = cube.fpca.fit(n_basis=min(cube.sizes["depth"], 30), prior=xfpca.Global())
    names = list(model.mean)
    levels = cube.depth.sel(depth=slice(*model.domain[names[0]]))
    out = cube.fpca.reconstruct(model, depth=levels)
    assert_usable(out, names)
    land = cube[names[0]].sel(depth=levels).isnull().all("depth")
    assert ((out.status == 3) == land).all()
    for variable in names:
        assert out[variable].dims == cube[variable].dims
        assert out[variable].shape == cube[variable].sel(depth=levels).shape
        errors = np.abs(out[variable].values - cube[variable].sel(depth=levels).values)
        assert np.nanmedian(errors) < 0.1 * cube[variable].std()
    out.to_netcdf(tmp_path / "out.nc")
    assert_same(xr.load_dataset(tmp_path / "out.nc"), out)


LAYOUTS = {
    "ct148-936-18_lr1_prof.nc": 20,
    "ct148-936-18_hr1_prof.nc": 20,
    "ft23-F781-18_excerpt.nc": 35,
    "ctd_ct149_dm.csv": 100,
    "argo-7900573.nc": 10,
    "argopy_points.csv": 27,
    "erddap_argo_rows.nc": 3,
    "wod_ind199105_ctd.nc": 133,
    "glider_dsg_cr-single.nc": 17,
    "argo_sample_test.nc": 100,
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_file_completes_itself_however_it_is_opened(real_file, name, tmp_path):
    path = real_file(name)
    ds = xfpca.open_profiles(path)
    out = ds.fpca.reconstruct(n_basis=12)
    assert out.status.size == LAYOUTS[name]
    assert (out.status != 3).mean() > 0.8
    assert_usable(out, [name for name in NAMES if name in ds])
    errors = abs(at_measurements(out, ds).temperature - ds.temperature)
    assert errors.median() < 0.1 * ds.temperature.std()
    out.to_netcdf(tmp_path / "out.nc")
    if path.suffix == ".nc":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            opened = xr.load_dataset(path)
        direct, expected = (x.fpca.reconstruct(**QUICK) for x in (opened, ds))
        # Generic layouts keep the file's own names.
        for found, wanted in zip(direct.values(), expected.values(), strict=True):
            np.testing.assert_allclose(found, wanted, rtol=1e-6)


@pytest.mark.parametrize(
    "name",
    ["ct144-084BAT2-14_lr1_prof.nc", "IMOS_AATAMS-SATTAG_TSP_20090208T184000Z_Q9900180_FV00.nc"],
)
def test_a_file_of_one_profile_takes_another_files_model(real_file, name):
    model = xfpca.open_profiles(real_file(SETS["macquarie_seal"])).fpca.fit((20, 500), **QUICK)
    ds = xfpca.open_profiles(real_file(name))
    out = ds.fpca.reconstruct(model)
    assert np.isfinite(out.salinity).all()
    assert_same(xr.load_dataset(real_file(name)).fpca.reconstruct(model), out)
    with pytest.raises(xfpca.XfpcaError, match=r"reconstruct\(model\)"):
        ds.fpca.reconstruct(variables="temperature")


def test_the_same_dives_at_two_resolutions_agree(real_file):
    sparse, dense = (
        xfpca.open_profiles(real_file(f"ct148-936-18_{x}1_prof.nc")) for x in ("lr", "hr")
    )
    model = dense.fpca.fit(n_basis=20, prior=xfpca.Global())
    first, second = (ds.fpca.reconstruct(model).temperature for ds in (sparse, dense))
    assert abs(first - second).median() < 0.1 * dense.temperature.std()
