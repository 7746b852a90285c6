"""fetch, fit, reconstruct and validate, on simulated dives."""

import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xfpca
from xfpca._cli import steps

QUICK = "--domain 20 500 --n-basis 6 --no-calibrate --prior global"


@pytest.fixture(scope="module")
def dives():
    return xfpca.datasets.simulate(150, complete=0.6).sel(depth=np.arange(20, 501, 20))


@pytest.fixture(autouse=True)
def _input_file(dives, tmp_path):
    dives.to_netcdf(tmp_path / "dives.nc")


def assert_refused(result, message, status=1):
    assert result.status == status
    (line,) = result.err.splitlines()
    assert line.startswith("xfpca: error: ")
    assert message in line


def test_the_module_runs_and_passes_on_its_status():
    done = subprocess.run([sys.executable, "-m", "xfpca", "frob"], capture_output=True, text=True)
    assert done.returncode == 2
    assert "reconstruct" in done.stderr


@pytest.mark.parametrize(
    "command", ["", "demo", "fetch", "fit", "reconstruct", "derive", "map", "validate"]
)
def test_help(run, command):
    result = run(f"{command} --help")
    assert (result.status, result.err) == (0, "")
    assert result.out.startswith(f"usage: xfpca {command}")


def test_version(run):
    assert run("--version").out.split() == ["xfpca", version("xfpca")]


def test_fit_then_reconstruct_gives_what_python_gives(run):
    fitted = run(f"fit dives.nc -o model.nc {QUICK}")
    assert (fitted.status, fitted.err) == (0, "")
    assert "Read 150 profiles from dives.nc" in fitted.out
    assert "90 complete" in fitted.out
    done = run("reconstruct '*ves.nc' --model model.nc -o out.nc --depth-step 60 --interval 0.9")
    assert "Wrote out.nc: temperature, salinity of 150 profiles on 9 levels" in done.out
    ds = xfpca.open_profiles("dives.nc")
    model = ds.fpca.fit((20, 500), n_basis=6, calibrate=False, prior=xfpca.Global())
    expected = ds.fpca.reconstruct(model, depth=range(20, 501, 60), interval=0.9)
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), expected)

    lazy = run("reconstruct dives.nc --model model.nc -o out.zarr --depth 80 --chunks 40 -q")
    assert (lazy.status, lazy.out, lazy.err) == (0, "", "")
    xr.testing.assert_allclose(xr.load_dataset("out.zarr").salinity, expected.salinity[:, [1]])

    run("reconstruct dives.nc --model model.nc -o half.nc --depth 80 --variables temperature")
    half = xr.load_dataset("half.nc")
    assert (half.salinity_variance > expected.salinity_variance[:, [1]]).all()


def test_the_papers_estimator_has_a_name(run):
    run("fit dives.nc -o model.nc --n-basis 6 --prior paper --bandwidth 300")
    model = xfpca.load_model("model.nc")
    assert model.prior == xfpca.Kernel(300, shrinkage=0)
    assert "(residual)" in repr(model)


def test_a_table_with_its_own_names_and_ambiguous_dates(run, dives):
    table = dives.to_dataframe().reset_index().dropna(subset="temperature")
    table["date"] = [f"{1 + n % 12:02}/{1 + n // 13:02}/2020" for n in table["profile"]]
    table = table.rename(columns={"depth": "how far", "temperature": "warmth"})
    table[["profile", "date", "how far", "warmth"]].to_csv("t.csv", index=False, sep="\t")
    command = rf"reconstruct t.csv -o out.nc {QUICK} --names 'depth=how far' temperature=warmth"
    command += r" --units temperature=degC --separator '\t'"
    assert_refused(run(command), "--dayfirst or --no-dayfirst")
    assert run(f"{command} --dayfirst").status == 0
    assert xr.load_dataset("out.nc").time[1] == np.datetime64("2020-01-02")


def test_a_warning_is_one_line_even_when_quiet(run):
    Path("broken.nc").write_bytes(Path("dives.nc").read_bytes()[:500])
    assert_refused(run(f"fit dives.nc broken.nc -o model.nc {QUICK}"), "broken.nc")
    result = run(f"fit dives.nc broken.nc -o model.nc {QUICK} --skip-unreadable --quiet")
    assert (result.status, result.out) == (0, "")
    (line,) = result.err.splitlines()
    assert line.startswith("xfpca: warning: Cannot read broken.nc")


def test_validate_prints_what_it_saves(run):
    result = run(f"validate dives.nc {QUICK} --cuts 100 300 --split platform --folds 2 -o cv.nc -q")
    assert result.status == 0
    study = xr.load_dataset("cv.nc").sel(prior="global", cut=300, level=0.95)
    assert "split='platform'" in study.history
    prior, cut, jise, error, share, *_ = result.out.splitlines()[-1].split()
    assert (prior, cut) == ("global", "300")
    expected = [
        study.jise.median(),
        (study.temperature_error**2).mean() ** 0.5,
        100 * study.temperature_coverage.mean(),
    ]
    np.testing.assert_allclose([float(jise), float(error), float(share)], expected, rtol=5e-3)


def test_fetch_prints_the_paths_alone(run, real_file):
    paths = [real_file(f"argo_{number}.mat") for number in (3505, 3506)]
    assert run("fetch kerguelen_argo").out.splitlines() == [str(p.absolute()) for p in paths]


def test_an_output_is_replaced_only_when_asked(run):
    Path("model.nc").write_text("mine")
    assert_refused(run(f"fit dives.nc -o model.nc {QUICK}"), "--overwrite")
    assert_refused(run("fit dives.nc -o model.nc --domain 20 900 --overwrite"), "900")
    assert Path("model.nc").read_text() == "mine"
    assert run(f"fit dives.nc -o model.nc {QUICK} --overwrite").status == 0
    assert xfpca.load_model("model.nc").prior == xfpca.Global()
    assert sorted(os.listdir()) == ["dives.nc", "model.nc"]


def test_an_output_that_appears_during_the_work_is_kept(run, monkeypatch):
    def read(*args, **options):
        Path("model.nc").write_text("mine")
        return xfpca.open_profiles(*args, **options)

    monkeypatch.setattr(steps, "open_profiles", read)
    assert_refused(run(f"fit dives.nc -o model.nc {QUICK}"), "exists")
    assert Path("model.nc").read_text() == "mine"


@pytest.mark.parametrize(
    "arguments",
    [
        "dives.nc -o ./dives.nc",
        "'*.nc' -o dives.nc",
        ". -o dives.nc",
        "dives.nc -o link.nc",
        "dives.nc -o model.nc --model model.nc",
        "store.zarr -o store.zarr/inner.nc",
    ],
)
def test_an_input_is_never_overwritten(run, arguments):
    Path("link.nc").symlink_to("dives.nc")
    Path("model.nc").touch()
    Path("store.zarr").mkdir()
    Path("store.zarr/zarr.json").touch()
    before = Path("dives.nc").read_bytes()
    assert_refused(run(f"reconstruct {arguments} --overwrite"), "inputs are never overwritten")
    assert Path("dives.nc").read_bytes() == before


@pytest.mark.parametrize(
    ("command", "message", "status"),
    [
        ("fit absent.nc -o m.nc", "No file matches", 1),
        ("fit dives.nc -o nowhere/m.nc", "no folder", 1),
        ("validate dives.nc -o scores.csv", "-o scores.nc", 1),
        ("fit dives.nc -o m.nc --prior global --bandwidth 50", "belongs to a kernel", 1),
        ("reconstruct dives.nc -o o.nc --model m.nc", "no model at", 1),
        ("reconstruct dives.nc -o o.nc --model dives.nc", "model", 1),
        ("reconstruct dives.nc -o o.nc --model m.nc --n-basis 9", "--n-basis cannot", 1),
        ("reconstruct dives.nc -o o.nc --simultaneous", "--interval", 1),
        ("reconstruct dives.nc -o o.nc --domain 20 500 --depth 600", "within the domain", 1),
        ("reconstruct dives.nc -o o.nc --domain 20 500 --depth-step 1e-9", "at most", 1),
        ("reconstruct dives.nc -o o.nc --interval 95", "such as 0.95", 2),
        ("fit dives.nc -o m.nc --names depth", "depth=z", 2),
        ("fit dives.nc", "-o", 2),
        ("fetch seal", "kerguelen_seal", 2),
        ("demo -o dives.nc", "folder", 1),
    ],
)
def test_mistakes_are_refused_before_anything_is_read(run, command, message, status):
    result = run(command)
    assert_refused(result, message, status)
    assert result.out == ""
    assert os.listdir() == ["dives.nc"]


@pytest.mark.parametrize(
    ("fault", "message", "status"),
    [
        (KeyError("x"), "--traceback", 1),
        (MemoryError(), "--chunks", 1),
        (KeyboardInterrupt(), "Interrupted", 130),
    ],
)
def test_the_unforeseen_is_one_line_too(run, monkeypatch, fault, message, status):
    def fail(*args, **options):
        raise fault

    monkeypatch.setattr(steps, "open_profiles", fail)
    assert_refused(run("fit dives.nc -o m.nc"), message, status)


def test_a_traceback_can_be_had(run):
    with pytest.raises(xfpca.XfpcaError, match="No file"):
        run("fit absent.nc -o m.nc --traceback")
