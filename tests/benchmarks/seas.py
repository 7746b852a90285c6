"""The manual's tables over many seas, from a folder of files of profiles.

Each NetCDF file is one sea in standard form, with `platform`, and its credit in the attributes
`source` and `license`. The three real sample sets are added to them.
"""

import re
import time
from pathlib import Path

import gsw
import numpy as np
import xarray as xr

import xfpca

NAMES = ("temperature", "salinity")
SAMPLES = ("macquarie_seal", "kerguelen_seal", "kerguelen_argo")
PAPER = {"prior": xfpca.Kernel("100 km", shrinkage=0), "noise": "residual", "calibrate": False}
#: Withheld profiles that are scored, and the deepest that a domain goes.
SCORED, DEEPEST = 600, 1000


def load(folder):
    """By name: each sea's profiles that have a position."""
    seas = {name: xfpca.datasets.load(name) for name in SAMPLES}
    seas |= {path.stem: xr.load_dataset(path) for path in sorted(Path(folder).glob("*.nc"))}
    return {
        name: ds[list(NAMES)].isel(profile=ds.longitude.notnull().values)
        for name, ds in seas.items()
    }


def depths(ds):
    return ds.depth.where(ds.temperature.notnull() & ds.salinity.notnull()).values


def domain_of(ds):
    """From where nine profiles in ten have started, to where half of them still go."""
    depth = depths(ds)
    top = np.nanpercentile(np.fmin.reduce(depth, axis=1), 90)
    bottom = min(np.nanmedian(np.fmax.reduce(depth, axis=1)), DEEPEST)
    return int(np.ceil(top)), int(bottom // 10 * 10)


def withheld(ds, rng):
    """A third of the platforms; or of fifteen stretches of time, if there are fewer than four."""
    names, size = ds.platform.values, ds.sizes["profile"]
    if len(set(names)) < 4:
        names = np.empty(size, int)
        names[np.argsort(ds.time.values)] = np.linspace(0, 15, size, endpoint=False)
    candidates = sorted(set(names))
    lots = rng.permutation(len(candidates))
    return np.isin(names, [name for name, lot in zip(candidates, lots, strict=True) if not lot % 3])


def cut(ds, limits):
    keep = ~(ds.depth.values > limits[:, None])
    return ds.assign({name: ds[name].where(keep) for name in NAMES})


def score(out, truth, below):
    """Each variable's error and cover at the measurements under each profile's own limit."""
    depth, grid, found = depths(truth), out.depth.values, []
    scored = (depth > np.maximum(below, grid[0])[:, None]) & (depth <= grid[-1])
    for name in NAMES:
        curves, values, rows = (
            [out[name + s].values for s in ("", "_lower", "_upper")],
            truth[name].values,
            [],
        )
        for i in np.flatnonzero(scored.any(1) & ~np.isnan(curves[0]).any(1)):
            mean, lower, upper = (np.interp(depth[i, scored[i]], grid, c[i]) for c in curves)
            y = values[i, scored[i]]
            rows.append([np.sqrt(np.mean((mean - y) ** 2)), np.mean((lower <= y) & (y <= upper))])
        found.append(np.mean(rows, 0))
    return np.transpose(found)


class Study:
    """One sea, with a third of it withheld and cut at random depths."""

    def __init__(self, ds, seed):
        rng, self.domain = np.random.default_rng(seed), domain_of(ds)
        gone = withheld(ds, rng)
        self.known = ds.isel(profile=~gone)
        self.truth = ds.isel(profile=np.sort(rng.permutation(np.flatnonzero(gone))[:SCORED]))
        shares = rng.uniform(0.15, 0.8, self.truth.sizes["profile"])
        self.limits = self.domain[0] + np.ptp(self.domain) * shares
        self.options = {"depth": np.linspace(*self.domain, 400), "interval": 0.95}

    def fit(self, **settings):
        return self.known.fpca.fit(self.domain, **settings)

    def below(self, model):
        out = cut(self.truth, self.limits).fpca.reconstruct(model, **self.options)
        return score(out, self.truth, self.limits)

    def mapped(self, model, *predictors):
        names = ("longitude", "latitude", "time", *predictors)
        out = model.predict(
            **{name: self.truth[name].reset_coords(drop=True) for name in names}, **self.options
        )
        return score(out, self.truth, 0 * self.limits)


def cell(found):
    (first, second), cover = found
    return f"{first:.3f} / {second:.4f} ({100 * cover[0]:.0f} / {100 * cover[1]:.0f})"


def overview(folder, seed):
    yield "Sea", "Profiles", "Domain, m", "Below: paper", "Below: default", "Map"
    for name, ds in load(folder).items():
        study = Study(ds, seed)
        model = study.fit()
        found = study.below(study.fit(**PAPER)), study.below(model), study.mapped(model)
        domain = "{} to {}".format(*study.domain)
        yield f"`{name}`", f"{ds.sizes['profile']:,}", domain, *map(cell, found)


def sources(folder, _seed):
    yield "Sea", "Credit"
    for name, ds in load(folder).items():
        if name not in SAMPLES:
            parts = (ds.attrs[key].rstrip(".") for key in ("source", "license") if key in ds.attrs)
            yield f"`{name}`", re.sub(r";? [0-9a-f]{40}", "", "; ".join(parts))  # less a commit


def with_stand_ins(ds, seed):
    """Each profile's own steric height, give or take 3 cm, and top temperature, 0.3 K."""
    rng, grid, depth = np.random.default_rng(seed), np.linspace(*domain_of(ds), 200), depths(ds)
    lines = np.full((2, len(depth), len(grid)), np.nan)
    for line, values in zip(lines, (ds[name].values for name in NAMES), strict=True):
        for i, present in enumerate(~np.isnan(depth)):
            if present.any():
                line[i] = np.interp(grid, depth[i, present], values[i, present], np.nan, np.nan)
    place = ds.longitude.values[:, None], ds.latitude.values[:, None]
    pressure = gsw.p_from_z(-grid, place[1])
    absolute = gsw.SA_from_SP(lines[1], pressure, *place)
    density = gsw.rho_t_exact(absolute, lines[0], pressure)
    level = np.trapezoid(1 - density / np.nanmean(density, 0), grid)
    return ds.assign_coords(
        sea_level=("profile", level + rng.normal(0, 0.03, len(level)), {"units": "m"}),
        sst=("profile", lines[0, :, 0] + rng.normal(0, 0.3, len(level)), {"units": "degC"}),
    )


def predictors(folder, seed, names=("argo_gulfstream", "kerguelen_argo")):
    yield "Sea", "Below", "with predictors", "Map", "with predictors"
    for name, ds in load(folder).items():
        if name in names:
            study, told = Study(with_stand_ins(ds, seed), seed), ("sea_level", "sst")
            plain, model = study.fit(), study.fit(predictors=told)
            below = study.below(plain), study.below(model)
            yield f"`{name}`", *map(cell, (*below, study.mapped(plain), study.mapped(model, *told)))


def cost(folder, seed):
    """On the largest sea, in seconds of processor time, with as many map points as profiles."""
    name, ds = max(load(folder).items(), key=lambda pair: pair[1].sizes["profile"])
    domain, rng, size = domain_of(ds), np.random.default_rng(seed), ds.sizes["profile"]
    short = cut(ds, domain[0] + np.ptp(domain) * rng.uniform(0.15, 0.8, size))
    where = {key: ds[key].reset_coords(drop=True) for key in ("longitude", "latitude", "time")}
    times = [time.process_time()]
    model = ds.fpca.fit(domain)
    times.append(time.process_time())
    for step in (lambda: short.fpca.reconstruct(model), *[lambda: model.predict(**where)] * 2):
        step()
        times.append(time.process_time())
    fit, completion, first, again = np.diff(times)
    yield "Sea", "Fit", "Reconstruction", "First map", "Later maps", "A point, in profiles"
    yield (
        f"`{name}`",
        *(f"{x:.0f} s" for x in (fit, completion, first, again)),
        f"{again / completion:.2f}",
    )
