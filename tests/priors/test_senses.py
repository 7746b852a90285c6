"""Each thing that kriging goes by, in a simulated sea where nothing else shows the deep water."""

from dataclasses import replace

import numpy as np
import pytest

from tests.priors.seas import DEPTH, SMALL, completed, sea
from xfpca._model.model import state_of
from xfpca._priors.sea.embedding import NORTH

DEEP = (DEPTH / 250 - 1).clip(0)


def days(ds):
    return ds.time.values.astype(float) / 8.64e13


def hidden(size, seed, signal):
    """The top is one random number, and the lower half is warmer by ``signal(ds, top)``."""
    ds, rng = sea(size, seed), np.random.default_rng(seed + 100)
    top = rng.uniform(-1, 1, size)
    values = 12 - DEPTH / 100 + top[:, None] + signal(ds, top)[:, None] * DEEP
    return ds.copy(data={"temperature": values + 0.01 * rng.standard_normal(values.shape)})


def fitted(ds):
    return ds.fpca.fit(**SMALL, prior="kriging", calibrate=False)


@pytest.mark.parametrize(
    "signal",
    [
        lambda ds, _: np.sin(2 * ds.longitude.values),
        lambda ds, _: np.sin(2 * ds.latitude.values),
        lambda ds, _: np.sin(days(ds) / 80),
    ],
    ids=["east", "north", "time"],
)
def test_the_sense_that_matters_is_found_and_used(signal):
    model = fitted(hidden(400, 0, signal))
    assert completed(hidden(100, 1, signal), model)[0] < 0.1


def test_the_likest_curve_is_a_neighbour_wherever_it_is():
    ds = hidden(400, 0, lambda _, top: top)
    ds.temperature[0] += 2 * np.exp(-DEPTH / 200)
    state = state_of(fitted(ds))
    twin = np.abs(state.prior.curves.time - days(ds)[0]).argmin()
    seen = np.tile(ds.temperature[0].where(ds.depth <= 300) + 0.01, (50, 1))
    search, sites = state.prior._searches[0], state.prior.curves.sites[::8]
    found = search.find(search.targets(sites, state.weigh([(DEPTH, seen)], sites)))[0]
    assert (found == twin).any(1).all()


def test_a_dive_without_a_position_is_placed_along_its_track():
    ds = sea(300, 0).assign_coords(platform=("profile", ["seal"] * 300))
    ds = ds.assign_coords(longitude=("profile", days(ds) / 100), latitude=0 * ds.latitude)
    prior = state_of(fitted(ds)).prior
    sites = prior.curves.sites[100:200]
    lost = replace(sites, position=np.nan * sites.position, time=sites.time + 0.1)
    embedding = prior.deep.embedding
    known, guessed = (embedding(each)[:, embedding.axes <= NORTH] for each in (sites, lost))
    assert np.linalg.norm(known - guessed, axis=1).max() < 1


def test_a_profile_unlike_any_other_follows_the_trend_in_shape():
    state = state_of(fitted(hidden(300, 0, lambda _, top: 2 * top)))
    warm = np.tile(np.where(DEPTH <= 150, 12 - DEPTH / 100 + 3, np.nan), (20, 1))
    sites = state.prior.curves.sites[:20]
    (batch,) = state.prior.batches(sites, state.weigh([(DEPTH, warm)], sites))
    # At the bottom the trend gives 16 degC, and no learning profile has more than 10.
    assert ((batch.mean[:, -1] > 13) & (batch.mean[:, -1] < 16)).all()


def test_smooth_curves_keep_their_own_correlation_and_rough_ones_the_plain():
    smooth = sea(300, 0, eddies=1.5).drop_vars("time")
    smooth.temperature.values = smooth.temperature.rolling(
        depth=3, center=True, min_periods=1
    ).mean()
    assert state_of(smooth.fpca.fit((0, 500), n_basis=15, calibrate=False)).prior.vertical.smooth
    rough = smooth.isel(profile=slice(60)).copy(deep=True)
    rough.temperature.values = np.random.default_rng(0).normal(size=(60, len(DEPTH))).cumsum(1)
    assert not state_of(rough.fpca.fit((0, 500), n_basis=15, calibrate=False)).prior.vertical.smooth
