"""Print the tables of the manual's page on maps.

    python tests/benchmarks/maps.py                   # all of them
    python tests/benchmarks/maps.py cost --scale 0.2  # some, with a fifth of the points

"cost" is on simulated dives, in processor time. The others need the sample data.
"""

import argparse

import numpy as np
import xarray as xr
from derive import DOMAIN, header, row, seconds, seconds_and_peak
from scipy.spatial import KDTree

import xfpca
from xfpca._core.sites import on_sphere

SETS = ("kerguelen_argo", "macquarie_seal")
ASKED = ["mixed_layer_depth", "heat_content", "steric_height"]
#: To the table's units: m, MJ/m² and mm.
SCALES = (1, 1e-6, 1e3)
#: Profiles in a box; the km that a day counts as in finding them; and the stretches of time that
#: stand for platforms where those are few.
BOX, SPEED, STRETCHES = 25, 3, 15


def places(ds):
    return {name: ds[name].reset_coords(drop=True) for name in ("longitude", "latitude", "time")}


def cost(scale):
    side = round(14 * scale**0.5)
    ds = xfpca.datasets.simulate(2000, without_position=0)
    model, few = ds.fpca.fit(DOMAIN), ds.isel(profile=slice(None, None, 2000 // side**2))
    day = ds.time.values[0]

    def grid(times):
        longitude, latitude = np.linspace(72, 85, side * times), np.linspace(-53, -47, side)
        return {"longitude": longitude, "latitude": latitude, "time": day}

    few.isel(profile=[0]).fpca.derive(model, ASKED)  # Caches are filled once.
    model.derive(ASKED, longitude=[75], latitude=-50, over="longitude")
    profile = seconds(few.fpca.derive, model, ASKED) / few.sizes["profile"]
    header("Call", "A point, over a profile", "Ten times the points: time", "Peak memory")
    for label, over in (("`derive`", None), ("With `over=`", ["longitude", "latitude"])):
        small, large = (seconds(model.derive, ASKED, **grid(n), over=over) for n in (1, 10))
        # Memory grows until the batches are full, so its grids are larger, and have few draws.
        brief = {"over": over, "n_draws": 2}
        peaks = [seconds_and_peak(model.derive, ASKED, **grid(n), **brief)[1] for n in (3, 30)]
        times = f"{large / (10 * side**2) / profile:.2f}", f"{large / small:.1f}"
        row(label, *times, f"{peaks[0]:.0f} to {peaks[1]:.0f} MB")


def folds(name, count):
    """The located profiles, and a fold for each: by platform, or by stretch of time."""
    ds = xfpca.datasets.load(name)
    ds = ds.isel(profile=ds.longitude.notnull() & ds.time.notnull()).sortby("time")
    blocks = np.unique(ds.platform, return_inverse=True)[1]
    if blocks.max() < STRETCHES:
        blocks = np.arange(len(blocks)) * STRETCHES // len(blocks)
    return ds, np.random.default_rng(0).permutation(blocks.max() + 1)[blocks] % count


def boxes(ds):
    days = (ds.time - ds.time[0]).values / np.timedelta64(1, "D")
    points = np.c_[on_sphere(ds.longitude.values, ds.latitude.values), SPEED * days]
    left, rng = np.arange(len(points)), np.random.default_rng(0)
    while len(left) >= BOX:
        box = left[KDTree(points[left]).query(points[rng.choice(left)], BOX)[1]]
        left = np.setdiff1d(left, box)
        yield box


def quantities(scale):
    """The truth is what ``ds.fpca.derive`` finds in a withheld profile that spans the domain."""
    header("Set", "Quantity", "Bias", "Mean error", "In 90 %", "Means of 25")
    for name in SETS:
        ds, fold = folds(name, 3)
        truths, outs, scores = [], [], []
        for k in range(3):
            model = ds.isel(profile=fold != k).fpca.fit(DOMAIN)
            held = ds.isel(profile=(fold == k) & (ds.depth.max("level") >= DOMAIN[1]))
            held = held.isel(profile=slice(round(scale * held.sizes["profile"])))
            truths.append(held.fpca.derive(model, ASKED, n_draws=20)[ASKED])
            outs.append(model.derive(ASKED, **places(held), interval=0.9))
            for box in boxes(held):
                mean = model.derive(ASKED, **places(held.isel(profile=box)), over="profile")
                errors = mean[ASKED] - truths[-1].isel(profile=box).mean()
                scores.append([errors[q] / np.sqrt(mean[f"{q}_variance"]) for q in ASKED])
        truth, out = xr.concat(truths, "profile"), xr.concat(outs, "profile")
        for q, unit, score in zip(ASKED, SCALES, np.transpose(scores), strict=True):
            error = unit * (out[q] - truth[q])
            inside = (out[f"{q}_lower"] <= truth[q]) & (truth[q] <= out[f"{q}_upper"])
            sizes = f"{error.median():+.2g}", f"{abs(error).mean():.3g}"
            row(name, q, *sizes, f"{100 * inside.mean():.0f} %", f"{np.mean(score**2) ** 0.5:.2f}")


def climatology(scale):
    """Two halves of the platforms each give the month's mean at some profiles' places."""
    header("Set", "Temperature", "Salinity")
    for name in SETS:
        ds, half = folds(name, 2)
        some = ds.isel(profile=slice(None, None, round(4 / scale)))
        where = places(some) | {"time": None, "month": some.time.dt.month}
        first, second = (
            ds.isel(profile=half == k).fpca.fit(DOMAIN).predict(**where, variance="mean")
            for k in range(2)
        )
        squares = (
            (first[v] - second[v]) ** 2 / (first[f"{v}_variance"] + second[f"{v}_variance"])
            for v in ("temperature", "salinity")
        )
        row(name, *(f"{np.sqrt(each.mean()):.2f}" for each in squares))


TABLES = {"cost": cost, "quantities": quantities, "climatology": climatology}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    parser.add_argument("--scale", type=float, default=1.0)
    args = parser.parse_args()
    for table in args.tables or TABLES:
        with xfpca.set_options(threads=1):
            TABLES[table](args.scale)
        print()
