"""Made-up records that go down and up, and the checks on whatever is called a profile."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.readers.made_up import NAN, record, yo_yo
from xfpca import Global, XfpcaError, XfpcaWarning, open_profiles
from xfpca._readers import standardize


def path(*corners, speed=1.0, heave=0.0):
    """Depths along straight lines between the corners."""
    legs = [
        np.linspace(a, b, int(abs(b - a) / speed), endpoint=False)
        for a, b in itertools.pairwise(corners)
    ]
    depth = np.concatenate([*legs, [corners[-1]]])
    return np.abs(depth + heave * np.sin(np.arange(depth.size) / 1.3))


def rows_of(ds):
    """The rows of the record that each profile holds."""
    return [np.rint((t[~np.isnan(t)] - 5) * 1000).astype(int) for t in ds.temperature.values]


def as_ragged(table):
    ds = table.rename_axis("obs").to_xarray().drop_vars("obs")
    ds["count"] = "trajectory", [len(table)], {"sample_dimension": "obs"}
    return ds.assign(name=("trajectory", ["glider"], {"cf_role": "trajectory_id"}))


FORMS = {
    "moored": lambda t: t.assign(latitude=-40.0, longitude=10.0),
    "no position": lambda t: t,
    "no time": lambda t: t.drop(columns="time"),
    "drifting": lambda t: t.assign(latitude=np.round(t.index / 7000, 2), longitude=10.0),
    "slow clock": lambda t: t.assign(time=t.time.dt.floor("10min")),
    "one label": lambda t: t.assign(station="A"),
    "a label for each dive": lambda t: t.assign(dive=t.index // 100),
    "heights": lambda t: t.assign(depth=-t.depth),
    "indexed by time": lambda t: t.set_index("time").to_xarray(),
    "with a spare dimension": lambda t: t.set_index("time").to_xarray().expand_dims(z=1, axis=1),
    "ragged trajectory": as_ragged,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_series_is_cut_at_its_turning_points(form):
    source = FORMS[form](record(yo_yo()))
    ds = open_profiles(source)
    np.testing.assert_array_equal(rows_of(ds), np.arange(1000).reshape(20, 50))
    assert "".join(ds.direction.values) == "DA" * 10
    if isinstance(source, xr.Dataset):
        xr.testing.assert_equal(standardize(source), ds)
        assert standardize(source, along="time") is source


def test_cutting_can_be_switched_off():
    with pytest.warns(XfpcaWarning, match="1 profile goes down and up again"):
        assert open_profiles(record(yo_yo()), cut=False).temperature.shape == (1, 1000)


def test_rows_in_any_order_and_two_platforms_at_once():
    table = pd.concat([record(yo_yo(2), platform=name) for name in "ab"])
    ds = open_profiles(table.sample(frac=1, random_state=0))
    assert sorted(ds.platform.values) == list("aaaabbbb")
    assert {(rows.min(), rows.max()) for rows in rows_of(ds)} == {
        (n, n + 49) for n in (0, 50, 100, 150)
    }
    np.testing.assert_array_equal(ds.direction == "D", [r.min() % 100 == 0 for r in rows_of(ds)])
    np.testing.assert_array_equal(ds.time, table.time.values[[r.min() for r in rows_of(ds)]])


@pytest.mark.parametrize(
    ("depth", "bottoms"),
    [
        (path(0, 300, 0, 300, 0, speed=0.3, heave=1.5), [300] * 4),
        (path(0, 40, 0, 900, 0, 60, 0), [40, 40, 900, 900, 60, 60]),
        (path(0, 500, 420, 480, 400, 0), [500, 500]),
        (path(2000, 2400, 2000, 2400), [2400] * 3),
        (path(0.2, 4, 0.2, 4, speed=0.1), [4] * 3),
        (np.tile(path(0, 200), 3), [200] * 3),
        (np.tile(path(200, 0), 3), [200] * 3),
        (np.where(np.arange(401) == 50, 900, path(0, 200, 0)), [900, 200]),
        (np.where(np.arange(401) % 3 == 1, NAN, path(0, 200, 0)), [200, 200]),
    ],
    ids=["heave", "seal", "wandering", "deep", "shallow", "down", "up", "spike", "gaps"],
)
def test_what_counts_as_a_turn(depth, bottoms):
    ds = open_profiles(record(depth, "5s"))
    np.testing.assert_allclose(ds.depth.max("level"), bottoms, atol=3)
    assert ds.temperature.count() > 0.97 * np.isfinite(depth).sum()


SOAKS = {
    "brought back up": (np.r_[path(0, 10, speed=0.2), [10] * 60, path(10, 1, speed=0.5)], 1),
    "held on the way": (np.r_[path(0, 10), [10] * 150], 10),
    "held at the surface": (np.full(150, 1.0), 1),
}


@pytest.mark.parametrize("soak", SOAKS)
@pytest.mark.parametrize("upcast", [True, False])
def test_the_soak_is_left_out(soak, upcast):
    soaking, start = SOAKS[soak]
    depth = np.r_[soaking, path(start, 100, *[1] * upcast, speed=0.5)]
    depth = depth + np.random.default_rng(0).normal(0, 0.05, depth.size)
    ds = open_profiles(record(depth, cast=1).drop(columns="time"))
    assert "".join(ds.direction.values) == "DA"[: 1 + upcast]
    assert abs(rows_of(ds)[0][0] - len(soaking)) < 16  # fewer are taken for a slow start
    assert "belong to no profile" in ds.reading_report


def test_raw_casts_give_the_waters_salinity():
    rng = np.random.default_rng(0)
    depth = np.r_[path(0, 10, speed=0.25), path(10, 1, 100, 1)]
    filling = np.minimum(np.arange(depth.size) / 40, 1)
    casts = (
        pd.DataFrame({"cast": n, "depth": depth, "salinity": (35 + x - depth / 500) * filling})
        for n, x in enumerate(rng.normal(0, 0.1, 20))
    )
    table = pd.concat(casts)
    table["salinity"] += rng.normal(0, 0.002, len(table))
    out = open_profiles(table).fpca.reconstruct(domain=(2, 98), n_basis=8, prior=Global())
    assert abs(out.salinity[:, 0].mean() - 35) < 0.1


def test_rests_between_casts_are_left_out():
    cast = path(0, 100)
    ds = open_profiles(record(np.tile(np.r_[cast, [100] * 50, cast[::-1], [0] * 50], 2)))
    assert ds.sizes["profile"] == 4
    assert ds.temperature.count("level").max() <= len(cast) + 6


@pytest.mark.parametrize("timed", [True, False])
def test_rows_without_a_number_belong_to_no_profile(timed):
    depth = yo_yo()
    number = np.where((depth < 5) | (depth > 495), NAN, np.repeat(np.arange(1, 21), 50))
    table = record(depth, PROFILE_NUMBER=number)
    ds = open_profiles(table if timed else table.drop(columns="time").to_xarray())
    assert ds.temperature.shape == (20, 48)
    assert "Dropped 40 rows" in ds.reading_report


def test_a_whole_station_without_a_number_stays():
    table = record([1.0, 2, 3] * 2, station=[7] * 3 + [NAN] * 3)
    table["time"] = np.repeat(table.time.values[:2], 3)
    assert open_profiles(table).temperature.shape == (2, 3)


def test_positions_are_carried_between_fixes_and_across_the_date_line():
    table = record(np.r_[0, yo_yo(2), 0], longitude=NAN, latitude=NAN)
    table.loc[[0, 201], ["longitude", "latitude"]] = [[179.9, 10], [-179.899, 10.201]]
    ds = open_profiles(table)
    assert ds.latitude[0] == 10
    np.testing.assert_allclose(ds.latitude[1:3], [10.051, 10.101])
    np.testing.assert_allclose(ds.longitude[1:3], [179.951, -179.999])
    assert "Placed 2 profiles between the nearest fixes" in ds.reading_report


def test_a_distant_or_bad_fix_is_not_carried():
    table = record(yo_yo(), "5min", longitude=NAN, latitude=NAN, position_qc=1)
    table.loc[[0, 999], ["longitude", "latitude", "position_qc"]] = [[1, 2, 1], [3, 4, 4]]
    ds = open_profiles(table)
    np.testing.assert_array_equal(ds.latitude, [2] * 6 + [NAN] * 14)


def test_stations_with_a_time_on_every_row_are_told_apart_by_their_positions():
    table = record([5.0, 20, 50] * 3, latitude=np.repeat([1.0, 2, 3], 3), longitude=0.0)
    assert open_profiles(table).latitude.values.tolist() == [1, 2, 3]


def test_stations_that_share_no_depths_are_told_apart_too():
    table = record([0.0, 10, 20, 500, 600, 700], latitude=np.repeat([1.0, 2], 3), longitude=0.0)
    assert open_profiles(table.drop(columns="time")).latitude.values.tolist() == [1, 2]


def test_rows_out_of_order_are_not_cut_into_scraps():
    table = record(np.random.default_rng(0).permutation(np.arange(200.0)))
    with pytest.raises(XfpcaError, match="cannot be grouped"):
        open_profiles(table)
    assert open_profiles(table.assign(cast=1).drop(columns="time")).temperature.shape == (1, 200)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (
            record(100 + np.sin(np.arange(300) / 2), "1h"),
            "1 profile has measurements more than two days",
        ),
        (
            record(np.tile([5.0, 9], 150), cast=np.arange(300) // 2),
            "150 profiles have only one or two",
        ),
        (record(np.tile([5.0, 90], 20), cast=1), "goes down and up again"),
        (record(np.arange(9.0), latitude=np.arange(9.0), longitude=0.0), "100 km apart"),
        (
            xr.Dataset(
                {name: (("profile", "level"), [yo_yo(1)] * 2) for name in ("depth", "oxygen")}
            ),
            "2 profiles go down and up again",
        ),
    ],
    ids=["days", "scraps", "aliased", "scattered", "array"],
)
def test_an_unlikely_profile_is_never_returned_in_silence(source, message):
    with pytest.warns(XfpcaWarning, match=message):
        open_profiles(source)
