"""Long tables, types of water, scores and draws, as the command line gives them to R."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import xfpca
from tests.model.samples import fitted, others

TAGS = ["=1+1", "0012", 'a, "b"', "Hélène", "5903586", "T"]


@pytest.fixture(scope="module")
def ds():
    ds = others().isel(profile=slice(10, 70, 10)).assign_coords(platform=("profile", TAGS))
    return ds.assign(index=("profile", np.arange(6) / 10), bottom=("profile", np.full(6, 150.1)))


@pytest.fixture
def inputs(ds, run):
    ds.to_netcdf("dives.nc")
    fitted("global").save("model.nc")
    return "dives.nc --model model.nc"


@pytest.mark.parametrize("options", ["-o out.csv", "-o out.csv --chunks 4", "-o out.parquet"])
def test_reconstruct_writes_a_row_for_each_dive_and_depth(run, inputs, ds, options):
    pytest.importorskip("pyarrow" if "parquet" in options else "dask")
    done = run(f"reconstruct {inputs} {options} --depth 100 300 --keep index")
    assert (done.status, done.err) == (0, "")
    table = pd.read_parquet("out.parquet") if "parquet" in options else pd.read_csv("out.csv")
    out = ds.set_coords("index").fpca.reconstruct(fitted("global"), depth=[100, 300])
    expected = out.to_dataframe().reset_index()
    for name in ("profile", "depth", "temperature", "salinity_variance", "index", "latitude"):
        np.testing.assert_allclose(table[name], expected[name], rtol=1e-9, err_msg=name)
    guarded = TAGS if "parquet" in options else ["'=1+1", "'0012", *TAGS[2:]]
    assert table.platform.tolist()[::2] == guarded
    key = pd.read_csv("out.units.csv", index_col="column")
    assert key.index.tolist() == table.columns.tolist()
    assert key.units[["temperature", "temperature_variance"]].tolist() == ["degC", "K^2"]


def test_a_map_is_a_table_and_its_units_replace_nothing_unasked(run, inputs):
    command = (
        "map --model model.nc -o m.csv --longitude 70 71 --latitude -50 -49 --step 1 --depth 50"
    )
    Path("m.units.csv").write_text("mine")
    assert "m.units.csv exists" in run(command).err
    assert run(f"{command} --overwrite").status == 0
    table = pd.read_csv("m.csv").set_index(["longitude", "latitude"])
    expected = fitted("global").predict(longitude=71, latitude=-50, depth=50).temperature.item()
    assert (len(table), table.temperature[71, -50]) == (4, pytest.approx(expected))
    assert "only estimates" in run("derive m.csv --model model.nc -o again.csv").err


def test_columns_of_a_long_table_give_depths_and_come_through(run, inputs, ds):
    ds.to_dataframe().dropna(subset="temperature").drop(columns="platform").to_csv("long.csv")
    asked = "--quantities temperature_at salinity_mean --depth bottom --layer 20 bottom"
    done = run(
        f"derive long.csv --model model.nc {asked} --keep index --draws 4 --keep-draws -o d.csv"
    )
    assert (done.status, done.err) == (0, "")
    table = pd.read_csv("d.csv")
    assert table.draw.tolist() == [0, 1, 2, 3] * 6
    assert table["index"].tolist()[::4] == ds["index"].values.tolist()
    assert run(f"reconstruct {inputs} --depth bottom -o own.csv").status == 0
    own = pd.read_csv("own.csv")
    assert own.depth.tolist() == [150.1] * 6
    errors = table.groupby("profile").temperature_at.mean() - own.temperature
    assert (abs(errors) < 3 * own.temperature_variance**0.5).all()


def test_groups_without_profiles_have_no_row(run, inputs):
    assert run(f"derive {inputs} --by platform,index --draws 2 -o g.csv").status == 0
    assert pd.read_csv("g.csv").n_profiles.tolist() == [1] * 6


def test_types_and_scores_have_a_column_each(run, inputs, ds):
    done = run(f"classify {inputs} --n-types 2 -o types.csv --figure types.svg")
    assert (done.status, done.err) == (0, "")
    table, expected = pd.read_csv("types.csv"), ds.fpca.classify(fitted("global"), 2)
    np.testing.assert_allclose(
        table.water_type_probability_1, expected.water_type_probability[:, 1]
    )
    assert table.water_type.tolist() == [f"type_{k}" for k in expected.water_type.values]
    assert "type 1" in Path("types.svg").read_text(encoding="utf-8")
    assert run(f"scores {inputs} --n-modes 2 --interval 0.9 -o scores.csv").status == 0
    expected = ds.fpca.scores(fitted("global"), interval=0.9).score_upper.sel(mode=2)
    np.testing.assert_allclose(pd.read_csv("scores.csv").score_2_upper, expected)


def test_validate_draws_its_figure(run):
    xfpca.datasets.simulate(60, complete=0.6).sel(depth=slice(10, 300, 20)).to_netcdf("all.nc")
    study = "--domain 20 280 --n-basis 6 --no-calibrate --prior global --folds 2 --cuts 100"
    assert run(f"validate all.nc {study} --interval 0.9 --figure v.svg").status == 0
    assert "Inside the 90 % interval" in Path("v.svg").read_text(encoding="utf-8")


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_r_reads_text_as_text_and_gaps_as_missing(run, inputs):
    assert run(f"derive {inputs} --quantities isotherm_depth:30 --draws 2 -o d.csv").status == 0
    script = """
        key <- read.csv("d.units.csv", row.names = 1)
        d <- read.csv("d.csv", colClasses = key$class, fileEncoding = "UTF-8-BOM")
        cat(d$platform[5:6], class(d$platform), sum(is.na(d$isotherm_depth)))
        cat("", key["isotherm_depth", "units"])
    """
    done = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True, check=True)
    assert done.stdout == "5903586 T character 6 m"
