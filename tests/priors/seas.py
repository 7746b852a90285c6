"""Simulated seas whose true fields are known, small enough to fit in a second or two."""

from functools import cache

import numpy as np
import xarray as xr

from xfpca._priors.kriging.vertical import Vertical

DOMAIN = (0, 500)
DEPTH = np.arange(0.0, 501.0, 25)
SMALL = {"domain": DOMAIN, "n_basis": 7}
SHAPES = np.cos(np.pi * np.arange(4)[:, None] * DEPTH / 500) / (1 + np.arange(4)[:, None])


def climate(latitude):
    """The long-term mean: a zonal front."""
    return 12 - DEPTH / 100 + 3 * np.tanh((np.asarray(latitude)[..., None] + 40) / 2)


def seasons(days):
    return 2 * np.cos(2 * np.pi * np.asarray(days)[..., None] / 365.2425) * np.exp(-DEPTH / 60)


def sea(size, seed, longitude=20, eddies=0.5, width=8):
    """Temperature over four years: climate, seasons, and eddies that no two profiles share."""
    rng = np.random.default_rng(seed)
    east, north = longitude + rng.uniform(0, width, size), rng.uniform(-44, -36, size)
    days = rng.uniform(0, 1461, size)
    values = climate(north) + seasons(days) + eddies * rng.standard_normal((size, 4)) @ SHAPES
    values += 0.02 * eddies * rng.standard_normal(values.shape)
    time = np.datetime64("1970", "ns") + (days * 86400).astype("m8[s]")
    return xr.Dataset(
        {"temperature": (("profile", "depth"), values, {"units": "degC"})},
        {
            "depth": ("depth", DEPTH, {"units": "m", "positive": "down"}),
            "longitude": ("profile", east),
            "latitude": ("profile", north),
            "time": ("profile", time),
            "platform": ("profile", [f"{longitude}-{n}" for n in rng.integers(12, size=size)]),
        },
    )


@cache
def kriged():
    """The default model of one such sea, made once for all the tests."""
    return sea(250, 0).fpca.fit(**SMALL)


def score(out, truth, below=-1):
    """The root-mean-square error below a depth, and the share inside the interval."""
    out, truth = (x.sel(depth=DEPTH[below < DEPTH]) for x in (out, truth.temperature))
    inside = (out.temperature_lower <= truth) & (truth <= out.temperature_upper)
    return float(np.sqrt(((out.temperature - truth) ** 2).mean())), float(inside.mean())


def completed(truth, model, below=150):
    out = truth.where(truth.depth <= below).fpca.reconstruct(model, depth=DEPTH, interval=0.9)
    return score(out, truth, below)


def mapped(truth, model, **options):
    """A map at the places and times of these profiles."""
    names = {"longitude", "latitude", "time"} & set(truth.coords)
    where = {name: truth[name].reset_coords(drop=True) for name in sorted(names)}
    return model.predict(**where | {"depth": DEPTH, "interval": 0.9} | options)


def vertical(correlation):
    """One regime, whose anomalies have this correlation and a spread of one."""
    ones = np.ones((1, len(correlation)))
    return Vertical(ones, ones, correlation[None], correlation[None], smooth=False)
