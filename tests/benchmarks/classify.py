"""Print the tables of the manual's page on types of water.

python tests/benchmarks/classify.py            # both
python tests/benchmarks/classify.py cost       # on simulated dives, in processor time
python tests/benchmarks/classify.py accuracy   # needs the sample data
"""

import argparse
import warnings

import numpy as np
from derive import DOMAIN, STRETCHES, header, row, seconds

import xfpca

SETS = ("macquarie_seal", "kerguelen_seal", "kerguelen_argo")
#: A profile is in doubt if its likeliest type has less than this probability.
SURE = 0.95


def accuracy():
    """A third of the floats, or of the stretches of time, at a time is withheld and cut short."""
    header("Set", "Profiles", "Same type", "In doubt", "Stated", "Found", "Scores in 90 %")
    rng = np.random.default_rng(0)
    for name in SETS:
        ds = xfpca.datasets.load(name).sortby("time")
        depth = ds.depth.where(ds.temperature.notnull() & ds.salinity.notnull())
        whole = ((depth.min("level") <= DOMAIN[0]) & (depth.max("level") >= DOMAIN[1])).values
        blocks = np.unique(ds.platform, return_inverse=True)[1]
        if not blocks.any():
            blocks = np.arange(len(blocks)) * STRETCHES // len(blocks)
        stated, found, covered = [], [], []
        for fold in range(3):
            model = ds.isel(profile=blocks % 3 != fold).fpca.fit(DOMAIN)
            tested = ds.isel(profile=whole & (blocks % 3 == fold))
            short = tested.fpca.truncate(rng.uniform(90, 400, tested.sizes["profile"]))
            for each, kept in ((short, stated), (tested, found)):
                kept.append(each.fpca.classify(model, 4).water_type_probability.values)
            truth = tested.fpca.scores(model, n_modes=3).score
            scores = short.fpca.scores(model, n_modes=3, interval=0.9)
            covered.append((scores.score_lower <= truth) & (truth <= scores.score_upper))
        stated, found = np.concatenate(stated), np.concatenate(found)
        doubtful = np.flatnonzero(stated.max(1) < SURE)
        likeliest = doubtful, stated[doubtful].argmax(1)
        row(
            f"`{name}`",
            len(stated),
            f"{100 * np.mean(stated.argmax(1) == found.argmax(1)):.0f} %",
            len(doubtful),
            *(f"{each[likeliest].mean():.2f}" for each in (stated, found)),
            f"{100 * np.concatenate(covered).mean():.0f} %",
        )


def cost():
    header("Prior", "Time over that of `reconstruct`", "With learning 4 types", "With choosing")
    ds = xfpca.datasets.simulate(5000)
    ds.isel(profile=[0]).fpca.classify(ds.isel(profile=slice(300)).fpca.fit(DOMAIN), 2)  # Imports.
    for prior in ("global", "kriging"):
        model = ds.fpca.fit(DOMAIN, prior=prior)
        unit = min(seconds(ds.fpca.reconstruct, model) for _ in range(3))
        first = [seconds(ds.fpca.classify, model, n_types) for n_types in (4, None)]
        later = min(seconds(ds.fpca.classify, model, 4) for _ in range(3))
        row(prior, *(f"{taken / unit:.1f}" for taken in (later, *first)))


TABLES = {"accuracy": accuracy, "cost": cost}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", nargs="?", choices=list(TABLES))
    chosen = parser.parse_args().table
    warnings.simplefilter("ignore", xfpca.XfpcaWarning)
    for table in [chosen] if chosen else TABLES:
        TABLES[table]()
        print()
