"""Print the tables of the manual's page on quantities.

    python tests/benchmarks/derive.py                   # all of them
    python tests/benchmarks/derive.py cost --scale 0.2  # some, with a fifth of the profiles

"cost" is on simulated dives, in processor time. The others need the sample data.
"""

import argparse
import time
import tracemalloc
import warnings

import numpy as np

import xfpca

DOMAIN = (20, 500)
SETS = ("macquarie_seal", "kerguelen_argo")
USUAL = ["mixed_layer_depth", "heat_content", "steric_height", "temperature_minimum"]
OTHERS = ["freshwater_content", "isotherm_depth:2.5", "isopycnal_depth:27.2"]
#: The depth lies below every cut.
HABITAT = ["temperature_at:400", "density_at:400", "temperature_mean", "density_mean"]
EXTREMES = ["stratification_maximum", "winter_water", "subsurface_maximum"]
#: To the tables' units, where those are not the result's.
SCALES = {"heat_content": 1e-6, "steric_height": 1e3, "stratification_maximum": 1e6}
#: Metres: where dives are cut to test the extremes, and the widest mean step of a dense profile.
CUT, DENSE = 70, 3.5
DRAWS, GROUP, STRETCHES = 200, 30, 15


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    row(*cells)
    row(*["---"] * len(cells))


def seconds(function, *arguments, **options):
    start = time.process_time()
    function(*arguments, **options)
    return time.process_time() - start


def seconds_and_peak(function, *arguments, **options):
    tracemalloc.start()
    taken = seconds(function, *arguments, **options)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return taken, most / 1e6


def cost(scale):
    count = round(200 * scale)
    ds = xfpca.datasets.simulate(max(10 * count, 2000))
    model = ds.fpca.fit(DOMAIN)
    many = ds.isel(profile=slice(10 * count))
    few = many.isel(profile=slice(None, None, 10))
    few.isel(profile=[0]).fpca.derive(model, USUAL, by="platform")  # Caches are filled once.

    some = few.isel(profile=slice(None, None, 3))
    header("Quantities", "Time over that of the draws", "With `by=`, over joint draws")
    draws = [seconds(some.fpca.sample, model, DRAWS, joint=joint) for joint in (False, True)]
    own = {"mean": lambda d: d.temperature.mean("depth")}
    sets = {"The first four": USUAL, "All": USUAL + OTHERS + HABITAT + EXTREMES, "A function": own}
    for label, asked in sets.items():
        times = [seconds(some.fpca.derive, model, asked, by=by) for by in (None, "time.day")]
        row(label, *(f"{ours / theirs:.2f}" for ours, theirs in zip(times, draws, strict=True)))
    each, joint = 1e3 * draws[0] / some.sizes["profile"], draws[1] / draws[0]
    print(f"\nDraws take {each:.0f} ms a profile; joint ones {joint:.2f} times that.\n")

    header("`by`", f"Time, {10 * count} over {count} profiles", "Peak MB of each")
    for by in (None, "time.day"):
        runs = [
            seconds_and_peak(each.fpca.derive, model, USUAL[:2], by=by, n_draws=20)
            for each in (few, many)
        ]
        times, peaks = zip(*runs, strict=True)
        row(by, f"{times[1] / times[0]:.1f}", f"{peaks[0]:.0f}, {peaks[1]:.0f}")


def profiles(scale):
    header("Set", "Quantity", "Bias", "Mean error", "90 % cover")
    for name in SETS:
        study = xfpca.datasets.load(name).fpca.cross_validate(
            DOMAIN,
            priors="auto",
            n_folds=3,
            quantities=USUAL + HABITAT,
            levels=0.9,
            max_profiles=round(150 * scale),
        )
        scores(name, study)


def extremes(scale):
    """Over the water that was cut off, so that no extreme is one that the dive had measured."""
    header("Set", "Quantity", "Bias", "Mean error", "90 % cover")
    argo = xfpca.datasets.load("kerguelen_argo")
    levels = ((argo.depth > DOMAIN[0]) & (argo.depth < DOMAIN[1])).sum("level")
    dense = argo.isel(profile=(levels > np.ptp(DOMAIN) / DENSE).values)
    for name, ds in ((SETS[0], xfpca.datasets.load(SETS[0])), ("dense kerguelen_argo", dense)):
        study = ds.fpca.cross_validate(
            DOMAIN,
            priors="auto",
            n_folds=3,
            cuts=CUT,
            quantities=EXTREMES,
            layer=(CUT, DOMAIN[1]),
            levels=0.9,
            max_profiles=round(200 * scale),
        )
        scores(name, study)


def scores(name, study):
    for quantity in (key.removesuffix("_bias") for key in study if key.endswith("_bias")):
        bias, error, cover = (
            float(study[f"{quantity}_{score}"].mean()) for score in ("bias", "error", "coverage")
        )
        unit = SCALES.get(quantity, 1)
        row(name, quantity, f"{unit * bias:+.2g}", f"{unit * error:.2g}", f"{100 * cover:.0f} %")


def means(scale):
    """A third of the platforms, or of the stretches of time, at a time is cut at random depths."""
    header(
        "Set",
        "Groups",
        *(f"{kind}: {x}" for kind in ("Joint", "Independent") for x in ("rms", "within 1.96")),
    )
    levels, rng = np.linspace(*DOMAIN, 97), np.random.default_rng(0)
    for name in SETS:
        ds = xfpca.datasets.load(name).sortby("time")
        blocks = np.unique(ds.platform, return_inverse=True)[1]
        if not blocks.any():
            blocks = np.arange(len(blocks)) * STRETCHES // len(blocks)
        truth = np.array(
            [
                mean_of(*pair, levels)
                for pair in zip(ds.depth.values, ds.temperature.values, strict=True)
            ]
        )
        scaled = []
        for fold in range(3):
            tested = (
                np.isfinite(truth) & (blocks % 3 == fold) & (ds.salinity.count("level") > 5).values
            )
            short = ds.fpca.truncate(np.where(tested, rng.uniform(90, 400, len(blocks)), np.inf))
            model = short.fpca.fit(DOMAIN)
            for block in np.unique(blocks[tested]):
                rows = np.flatnonzero(tested & (blocks == block))
                for group in np.array_split(rows, -(-len(rows) // GROUP)):
                    if len(group) >= 10:
                        some = short.isel(profile=group)
                        scaled.append(
                            [
                                standardised(
                                    truth[group].mean(),
                                    some.fpca.sample(
                                        model, round(100 * scale), block, depth=levels, joint=joint
                                    ),
                                )
                                for joint in (True, False)
                            ]
                        )
        cells = [
            (f"{np.sqrt(np.mean(z**2)):.2f}", f"{100 * np.mean(abs(z) < 1.96):.0f} %")
            for z in np.transpose(scaled)
        ]
        row(name, len(scaled), *cells[0], *cells[1])


def mean_of(depth, values, levels):
    """Of straight lines between the measurements; NaN unless they span the levels."""
    known = np.isfinite(depth + values)
    lines = (
        np.interp(levels, depth[known], values[known], np.nan, np.nan) if known.any() else np.nan
    )
    return np.mean(lines)


def standardised(truth, draws):
    drawn = draws.temperature.mean(["depth", "profile"])
    return float((truth - drawn.mean()) / drawn.std())


TABLES = {"profiles": profiles, "extremes": extremes, "means": means, "cost": cost}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(TABLES)}")
    parser.add_argument("--scale", type=float, default=1.0)
    args = parser.parse_args()
    if unknown := set(args.tables) - set(TABLES):
        parser.error(f"no such table: {', '.join(unknown)}")
    warnings.simplefilter("ignore", xfpca.XfpcaWarning)
    for table in args.tables or TABLES:
        TABLES[table](args.scale)
        print()
