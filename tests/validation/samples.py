"""Small simulated sets whose structure is known."""

import numpy as np
import xarray as xr

import xfpca

DOMAIN = (20, 500)
DEPTH = np.arange(0.0, 521, 4)
QUICK = {"n_basis": 12, "calibrate": False}


def water(count=80, seed=0, memory=0.0, depth=DEPTH):
    """Gaussian profiles from four platforms. ``memory`` correlates each with the one before."""
    rng = np.random.default_rng(seed)
    orders = np.arange(8)
    amplitudes = rng.standard_normal((count, 2, len(orders)))
    for row in range(1, count):
        amplitudes[row] = memory * amplitudes[row - 1] + np.sqrt(1 - memory**2) * amplitudes[row]
    shapes = np.cos(np.pi * orders[:, None] * depth / 520) / (1 + orders[:, None]) ** 1.5
    fields = amplitudes @ shapes + 0.02 * rng.standard_normal((count, 2, len(depth)))
    dims = ("profile", "depth")
    hours = np.arange(count) * np.timedelta64(6, "h")
    return xr.Dataset(
        {
            "temperature": (dims, 2 + 3 * np.exp(-depth / 90) + fields[:, 0], {"units": "degC"}),
            "salinity": (dims, 34 + 0.1 * (fields[:, 1] - fields[:, 0]), {"units": "1"}),
        },
        {
            "depth": ("depth", depth, {"units": "m", "positive": "down"}),
            "longitude": ("profile", rng.uniform(70, 74, count), {"units": "degrees_east"}),
            "latitude": ("profile", rng.uniform(-52, -49, count), {"units": "degrees_north"}),
            "time": ("profile", np.datetime64("2020-01-01", "ns") + hours),
            "platform": ("profile", [f"seal {4 * row // count}" for row in range(count)]),
        },
    )


def on_own_levels(ds, keep):
    """Only the levels that a (profile, depth) mask marks, packed to the left."""
    order = np.argsort(~keep, axis=1, kind="stable")[:, : keep.sum(1).max()]

    def packed(array):
        values = np.take_along_axis(np.where(keep, array.values, np.nan), order, axis=1)
        return ("profile", "level"), values, array.attrs

    variables = {name: packed(ds[name]) for name in ds.data_vars}
    return ds.drop_dims("depth").assign(variables).assign_coords(depth=packed(ds.depth))


def relayed(ds, bottoms, count=12):
    """As a tag sends a dive: its ends, then the levels that straight lines miss by most."""
    depth, keep = ds.depth.values, np.zeros(ds.temperature.shape, dtype=bool)
    for chosen, values, bottom in zip(keep, ds.temperature.values, bottoms, strict=True):
        last = np.flatnonzero(depth <= bottom)[-1]
        chosen[[0, last]] = True
        for _ in range(count - 2):
            miss = np.abs(values - np.interp(depth, depth[chosen], values[chosen]))
            chosen[miss[:last].argmax()] = True
    return on_own_levels(ds, keep)


def as_cube(ds):
    """The first 60 profiles as a (depth, latitude, longitude) grid."""
    variables = {
        name: (
            ("depth", "latitude", "longitude"),
            array.values[:60].T.reshape(-1, 6, 10),
            array.attrs,
        )
        for name, array in ds.data_vars.items()
    }
    places = {"latitude": -55.0 + np.arange(6), "longitude": 70.0 + np.arange(10)}
    return xr.Dataset(variables, {"depth": ds.depth, **places})


def quick_model(ds, **options):
    return ds.fpca.fit(DOMAIN, **{"prior": xfpca.Global(), **QUICK, **options})
