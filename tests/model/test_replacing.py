"""Saving a model replaces a model, and nothing else."""

import os
import signal
import subprocess
import sys

import pytest
import xarray as xr

import xfpca
from xfpca._model.storing import files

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


@pytest.mark.parametrize("group", ["results", None])
@pytest.mark.parametrize("name", ["study.nc", "study.zarr"])
def test_what_was_added_beside_a_model_is_never_lost(model, tmp_path, name, group):
    path, notes = tmp_path / name, xr.Dataset({"notes": ("line", [1, 2])})
    model.save(path)
    if name.endswith("nc"):
        notes.to_netcdf(path, group=group, mode="a")
    else:
        notes.to_zarr(path, group=group, mode="a", zarr_format=2)
    with pytest.raises(xfpca.XfpcaError, match="would be lost"):
        model.save(path)
    xr.testing.assert_equal(xr.load_dataset(path, group=group).notes, notes.notes)


def test_an_address_is_refused_as_one(model):
    for call in (model.save, xfpca.load_model):
        with pytest.raises(xfpca.XfpcaError, match="got the address"):
            call("memory://model.zarr")


posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and permissions")


@posix
@pytest.mark.parametrize(("name", "mode"), [("model.nc", 0o640), ("model.zarr", 0o700)])
def test_a_replaced_model_keeps_its_permissions(model, tmp_path, name, mode):
    model.save(tmp_path / name)
    (tmp_path / name).chmod(mode)
    model.save(tmp_path / name)
    assert (tmp_path / name).stat().st_mode & 0o777 == mode


@pytest.fixture
def ctrl_c():
    """A shell makes the jobs that it starts in the background ignore it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@posix
def test_ctrl_c_waits_for_the_library_and_then_ends_the_write(tmp_path, ctrl_c):
    reached = []

    def write():
        with files.replacing(tmp_path / "out.txt") as fresh:
            signal.raise_signal(signal.SIGINT)
            reached.append(fresh.write_text("whole"))

    with pytest.raises(KeyboardInterrupt):
        write()
    assert reached
    assert not list(tmp_path.iterdir())
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@posix
@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_ctrl_c_ends_a_lazy_write_between_chunks(tmp_path, name, ctrl_c):
    dask, computed = pytest.importorskip("dask.array"), []

    def chunk(block):
        computed.append(block)
        if len(computed) == 3:
            os.kill(os.getpid(), signal.SIGINT)
        return block

    values = dask.zeros(500, chunks=1).map_blocks(chunk, meta=dask.zeros(1)._meta)
    with pytest.raises(KeyboardInterrupt):
        files.write(xr.Dataset({"values": ("x", values)}), tmp_path / name)
    assert len(computed) < 500
    assert not list(tmp_path.iterdir())


THREADS_AND_THEN_SIGTERM = """
import signal
from concurrent.futures import ThreadPoolExecutor
import xfpca
from xfpca._model.storing import files

ds = xfpca.datasets.simulate(3).isel(depth=slice(0, 100, 20))
out = ds.assign(temperature_variance=ds.temperature * 0)

def job(i):
    out.fpca.to_argo(f"{i}.nc", ds)
    files.write(xfpca.open_profiles(f"{i}.nc"), f"{i}.nc", overwrite=True)

with ThreadPoolExecutor(4) as pool:
    list(pool.map(job, range(8)))
with files.replacing("0.nc") as fresh:
    fresh.write_text("half")
    signal.raise_signal(signal.SIGTERM)
"""


@posix
def test_writers_survive_threads_and_sigterm_leaves_nothing_behind(tmp_path):
    root = {"PYTHONPATH": os.path.dirname(xfpca.__path__[0])}
    command = [sys.executable, "-c", THREADS_AND_THEN_SIGTERM]
    run = subprocess.run(command, cwd=tmp_path, env=os.environ | root, timeout=120)
    assert run.returncode == -signal.SIGTERM
    assert sorted(os.listdir(tmp_path)) == [f"{i}.nc" for i in range(8)]
    assert xr.load_dataset(tmp_path / "0.nc").sizes["profile"] == 3
