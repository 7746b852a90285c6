"""Print the tables of the manual's page on accuracy.

    python tests/benchmarks/accuracy.py            # all of them
    python tests/benchmarks/accuracy.py salinity   # some
    python tests/benchmarks/accuracy.py seas --folder FOLDER

All need the sample data. "seas", "sources", "predictors" and "cost" need a folder of files
too, which seas.py describes.
"""

import argparse
import warnings

import numpy as np
import seas

import xfpca

DOMAIN, CUT = (20, 500), 250
NAMES = ("temperature", "salinity")
SETS = ("macquarie_seal", "kerguelen_seal", "kerguelen_argo")
PLAIN = {"noise": "residual", "calibrate": False}
PRIORS = {
    "paper, 100 km": {"prior": xfpca.Kernel("100 km", shrinkage=0), **PLAIN},
    "paper, global": {"prior": xfpca.Global(), **PLAIN},
    "default": {"prior": "auto"},
}


def header(*cells):
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def percent(values):
    return " / ".join(f"{100 * float(value):.0f}" for value in values)


def summary(study):
    """For each prior: the errors, and in brackets what the 95 % intervals cover."""
    means = study.sel(level=0.95).mean(["profile", "cut"])
    for prior in study.prior.values:
        one = means.sel(prior=prior)
        errors = f"{float(one.temperature_error):.3f} / {float(one.salinity_error):.4f}"
        yield f"{errors} ({percent(one[f'{name}_coverage'] for name in NAMES)})"


def at_measurements(out, truth, name, below):
    """Errors at the measurements below a depth, and whether each is inside its interval."""
    depth, values = truth.depth.values, truth[name].values
    depth = np.where((depth > below) & (depth <= DOMAIN[1]) & ~np.isnan(values), depth, np.nan)
    mean, lower, upper = (
        np.array(
            [
                np.interp(z, out.depth, curve)
                for z, curve in zip(depth, out[key].values, strict=True)
            ]
        )
        for key in (name, f"{name}_lower", f"{name}_upper")
    )
    errors = mean - values
    scored = ~np.isnan(errors).all(1)
    inside = np.where(np.isnan(errors), np.nan, (lower <= values) & (values <= upper))
    return np.sqrt(np.nanmean(errors[scored] ** 2, 1)), inside[scored]


def folds(ds):
    """Learning and test sets of five random folds."""
    fold = np.random.default_rng(0).permutation(ds.sizes["profile"]) % 5
    return [(ds.isel(profile=fold != k), ds.isel(profile=fold == k)) for k in range(5)]


def errors():
    header("Withheld", "Set", *PRIORS)
    for label in ("at random", "in blocks", "14 % complete"):
        for name in SETS:
            options = {
                "at random": {},
                "in blocks": {"split": "platform" if "argo" in name else "time"},
                "14 % complete": {"complete_share": 0.14},
            }[label]
            ds = xfpca.datasets.load(name)
            study = ds.fpca.cross_validate(domain=DOMAIN, cuts=[CUT], priors=PRIORS, **options)
            row(label, f"`{name}`", *summary(study))


def levels():
    wanted = (0.5, 0.8, 0.95, 0.99)
    header("Set", "Cut", *(f"{100 * level:.0f} %" for level in wanted), "95 % band")
    for name in SETS:
        pairs = [(train.fpca.fit(DOMAIN), test) for train, test in folds(xfpca.datasets.load(name))]
        for cut in (70, CUT, 410):

            def inside(variable, pairs=pairs, cut=cut, **options):
                outs = (
                    (test.fpca.truncate(cut).fpca.reconstruct(m, **options), test)
                    for m, test in pairs
                )
                return np.vstack([at_measurements(*pair, variable, cut)[1] for pair in outs])

            cells = [
                percent(np.nanmean(inside(v, interval=p), 1).mean() for v in NAMES) for p in wanted
            ]
            whole = (
                np.nanmin(inside(v, interval=0.95, simultaneous=True), 1).mean() for v in NAMES
            )
            row(f"`{name}`", f"{cut} m", *cells, percent(whole))


def salinity():
    header("Salinity from", "Error", "95 % interval covers")
    found = {"the local mean": [], "temperature to 250 m": [], "temperature to 500 m": []}
    for train, test in folds(xfpca.datasets.load("kerguelen_argo")):
        model = train.fpca.fit(DOMAIN)
        kernel = train.fpca.fit(DOMAIN, prior=xfpca.Kernel(), calibrate=False)
        local = kernel.at(longitude=test.longitude, latitude=test.latitude).mean
        outs = [
            local.assign(salinity_lower=local.salinity, salinity_upper=local.salinity),
            *(
                test[["temperature"]].fpca.truncate(cut).fpca.reconstruct(model, interval=0.95)
                for cut in (CUT, 500)
            ),
        ]
        for results, out in zip(found.values(), outs, strict=True):
            error, inside = at_measurements(out, test, "salinity", DOMAIN[0])
            results.append(np.c_[error, np.nanmean(inside, 1)])
    for label, results in found.items():
        error, cover = np.vstack(results).mean(0)
        row(label, f"{error:.4f}", "" if "mean" in label else f"{percent([cover])} %")


def borrowed():
    header("Completed", "From", "Error", "95 % interval covers", "Flagged")
    argo, seal = (xfpca.datasets.load(name) for name in ("kerguelen_argo", "kerguelen_seal"))
    third = np.argsort(np.argsort(argo.time.values)) * 3 // argo.sizes["profile"]
    early, late = argo.isel(profile=third == 0), argo.isel(profile=third == 2)
    month = argo.time.dt.month.values
    summer, winter = argo.isel(profile=month <= 3), argo.isel(profile=np.isin(month, (7, 8, 9)))
    north = seal.isel(profile=(seal.latitude > -60).values)
    for what, truth, source, learning in (
        ("The floats' first third", early, "their last third", late),
        ("The same without dates", early.drop_vars("time"), "their last third", late),
        ("The floats in January to March", summer, "July to September", winter),
        ("`kerguelen_seal` north of 60°S", north, "the floats", argo),
    ):
        out = truth.fpca.truncate(CUT).fpca.reconstruct(learning.fpca.fit(DOMAIN), interval=0.95)
        (first, second), inside = zip(
            *(at_measurements(out, truth, v, CUT) for v in NAMES), strict=True
        )
        cover = percent(np.nanmean(each, 1).mean() for each in inside)
        flagged = f"{percent([(out.status != 0).mean()])} %"
        row(what, source, f"{first.mean():.3f} / {second.mean():.4f}", cover, flagged)


def cube():
    header("Set", "Error", "95 % interval covers", "Its median half-width")
    model = xfpca.datasets.load("glorys").fpca.fit(DOMAIN)
    for name in SETS:
        ds = xfpca.datasets.load(name)
        with warnings.catch_warnings(action="ignore", category=xfpca.XfpcaWarning):
            out = ds.fpca.truncate(CUT).fpca.reconstruct(model, interval=0.95)
        (first, second), inside = zip(
            *(at_measurements(out, ds, v, CUT) for v in NAMES), strict=True
        )
        deep = out.sel(depth=slice(CUT, None))
        widths = " / ".join(f"{float((deep[f'{v}_upper'] - deep[v]).median()):.2g}" for v in NAMES)
        cover = percent(np.nanmean(each, 1).mean() for each in inside)
        row(f"`{name}`", f"{first.mean():.3f} / {second.mean():.4f}", cover, widths)


TABLES = {table.__name__: table for table in (errors, levels, salinity, borrowed, cube)}
FROM_FOLDER = {
    "seas": seas.overview,
    "sources": seas.sources,
    "predictors": seas.predictors,
    "cost": seas.cost,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES | FROM_FOLDER)}")
    parser.add_argument("--folder", help="of NetCDF files, one for each sea")
    parser.add_argument("--seed", type=int, default=0, help="of what is withheld from those")
    options = parser.parse_args()
    chosen = options.tables or [*TABLES, *(FROM_FOLDER if options.folder else ())]
    if unknown := sorted(set(chosen) - set(TABLES | FROM_FOLDER)):
        parser.error(f"unknown tables {unknown}")
    if set(chosen) & set(FROM_FOLDER) and not options.folder:
        parser.error(f"{', '.join(FROM_FOLDER)} need --folder")
    for table in chosen:
        print(f"\n{table}\n")
        if table in TABLES:
            TABLES[table]()
            continue
        rows = FROM_FOLDER[table](options.folder, options.seed)
        header(*next(rows))
        for cells in rows:
            row(*cells)
