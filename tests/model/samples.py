"""Simulated profiles and the models fitted to them, each made once for all the tests."""

from functools import cache

import numpy as np
import pint
import pint_xarray  # noqa: F401
import xarray as xr

import xfpca

NAMES = ("temperature", "salinity")
DOMAIN = (20, 500)
LEVELS = np.arange(20.0, 501.0, 20)
PRIORS = {"global": xfpca.Global(), "kernel": xfpca.Kernel("200 km"), "kriging": xfpca.Kriging()}
QUICK = {"domain": DOMAIN, "n_basis": 10, "prior": xfpca.Global(), "calibrate": False}


@cache
def _simulated(truth):
    ds = xfpca.datasets.simulate(500, seed=3, complete=0.5, without_position=0.1, truth=truth)
    return ds.sel(depth=np.arange(10, 501, 10)).astype(float)


def dives(truth=False):
    """400 dives to learn from, every 10 m; half reach 500 m."""
    return _simulated(truth).isel(profile=np.arange(500) % 5 > 0).copy(deep=True)


def others(truth=False):
    """100 further dives of the same seals."""
    return _simulated(truth).isel(profile=slice(None, None, 5)).copy(deep=True)


@cache
def fitted(prior):
    return dives().fpca.fit(DOMAIN, n_basis=10, prior=PRIORS[prior])


def cut(ds, depth):
    return ds.where(ds.depth <= depth)


def blank(ds, rows, names=NAMES):
    """A copy in which these profiles lack these variables or coordinates."""
    ds = ds.copy(deep=True)
    for name in names:
        ds[name].values[rows] = np.datetime64("NaT", "ns") if name == "time" else np.nan
    return ds


def own_levels(ds, depth=None):
    """The same measurements with depth as a (profile, level) coordinate."""
    depth = np.tile(ds.depth.values, (ds.sizes["profile"], 1)) if depth is None else depth
    coordinate = ("profile", "level"), depth, ds.depth.attrs
    return ds.drop_vars("depth").rename_dims(depth="level").assign_coords(depth=coordinate)


@cache
def _registry():
    """pint's own units, and the two of CF that positions carry; the global one is left alone."""
    registry = pint.UnitRegistry(force_ndarray_like=True)
    registry.define("degrees_east = degree")
    registry.define("degrees_north = degree")
    return registry


def quantify(ds):
    return ds.pint.quantify(unit_registry=_registry())


def error(out, truth, name, below):
    """The mean over profiles of the root-mean-square error below a depth."""
    difference = (out[name] - truth[name]).sel(depth=slice(below + 1, None))
    return float(np.sqrt((difference**2).mean("depth")).mean())


def assert_same(found, expected, tolerance=1e-6):
    """Each variable's numbers agree to a share of its spread, whatever the labels say."""
    assert set(found.data_vars) == set(expected.data_vars)
    for name, array in expected.data_vars.items():
        spread = np.nanstd(array.values) if array.dtype.kind == "f" and array.count() else 0
        np.testing.assert_allclose(
            found[name].transpose(*array.dims).values,
            array.values,
            rtol=1e-12,
            atol=tolerance * spread,
            err_msg=name,
        )


def assert_usable(out, names=NAMES):
    """Profiles with data are finite, with variances that are not negative; the others are NaN."""
    empty = out.status == 3
    for name in names:
        variance = out[f"{name}_variance"]
        assert (np.isfinite(out[name]) != empty).all()
        assert ((np.isfinite(variance) & (variance >= 0)) != empty).all()
    assert (np.isfinite(out.novelty) != empty).all()


NOISE = {"temperature": 0.05, "salinity": 0.005}


def gaussian(size, seed, spatial=0.0):
    """Measurements and their smooth curves, from a Gaussian model with white noise.

    Eight cosines in depth are shared by both variables and eight are salinity's own. ``spatial``
    is the share of their variance that is a fixed random field with a range of about 100 km.
    """
    rng, fixed = np.random.default_rng(seed), np.random.default_rng(0)
    depth = np.arange(20.0, 501.0, 10)
    longitude, latitude = rng.uniform(70, 80, size), rng.uniform(-53, -47, size)
    days = rng.uniform(0, 60, size)
    place = np.stack([71 * longitude, 111 * latitude], axis=1) / 100
    phases = place @ fixed.standard_normal((2, 200)) + fixed.uniform(0, 2 * np.pi, 200)
    field = np.cos(phases) @ fixed.standard_normal((200, 16)) / 10
    scores = spatial**0.5 * field + (1 - spatial) ** 0.5 * rng.standard_normal((size, 16))
    order = np.arange(8)[:, None]
    shapes = np.cos(np.pi * order * (depth - 20) / 480) / (1 + order) ** 1.5
    shared, own = scores[:, :8] @ shapes, scores[:, 8:] @ shapes
    dims = "profile", "depth"
    curves = xr.Dataset(
        {
            "temperature": (dims, 6 - depth / 200 + shared, {"units": "degC"}),
            "salinity": (dims, 34 + depth / 1000 - 0.08 * shared + 0.06 * own, {"units": "1"}),
        },
        {
            "depth": ("depth", depth, {"units": "m", "positive": "down"}),
            "longitude": ("profile", longitude),
            "latitude": ("profile", latitude),
            "time": ("profile", np.datetime64("2020", "ns") + (days * 86400).astype("m8[s]")),
        },
    )
    measured = curves.copy(deep=True)
    for name, deviation in NOISE.items():
        measured[name].values += deviation * rng.standard_normal(shared.shape)
    return measured, curves
