"""Saving a model replaces a model, and nothing else."""

import pytest
import xarray as xr

import xfpca

DIVES = xr.Dataset({"temperature": ("depth", [3.0, 2.0])})


@pytest.fixture(scope="module")
def model():
    ds = xfpca.datasets.simulate(60).isel(depth=slice(9, None, 10))
    return ds.fpca.fit((20, 300), n_basis=8, prior=xfpca.Global(), calibrate=False)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("dives.zarr", lambda path: DIVES.to_zarr(path, zarr_format=2)),
        ("dives.zarr", lambda path: DIVES.to_zarr(path, zarr_format=3, consolidated=False)),
        ("dives.zarr", lambda path: DIVES.to_zarr(path, group="tag", zarr_format=2)),
        ("dives.nc", DIVES.to_netcdf),
        ("dives.csv", DIVES.to_dataframe().to_csv),
    ],
)
def test_measurements_are_never_replaced(model, tmp_path, name, write):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    write(tmp_path / name)
    before = contents()
    with pytest.raises(xfpca.XfpcaError, match="not a readable model"):
        model.save(tmp_path / name)
    assert contents() == before


def test_an_empty_file_or_folder_is_taken(model, tmp_path):
    (tmp_path / "model.nc").touch()
    (tmp_path / "model.zarr").mkdir()
    for path in list(tmp_path.iterdir()):
        model.save(path)
        assert xfpca.load_model(path).domain == model.domain
