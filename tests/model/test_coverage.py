"""On Gaussian data from a known model, intervals cover what they say."""

from functools import cache

import numpy as np
import pytest

import xfpca
from tests.model.samples import DOMAIN, NAMES, NOISE, cut, error, gaussian

PRIORS = {"global": xfpca.Global(), "kernel": xfpca.Kernel("300 km"), "kriging": xfpca.Kriging()}
LEARNING, TARGETS = 1500, 1000
MEASURED, CURVES = gaussian(TARGETS, seed=2)
EVERY_PRIOR = pytest.mark.parametrize("prior", PRIORS)
CALIBRATED_OR_NOT = pytest.mark.parametrize("calibrate", [False, True], ids=["plain", "calibrated"])


@cache
def fitted(prior, calibrate, spatial=0.0):
    learning = gaussian(LEARNING, seed=1, spatial=spatial)[0]
    noise = "auto" if calibrate else NOISE
    return learning.fpca.fit(
        DOMAIN, n_basis=16, noise=noise, prior=PRIORS[prior], calibrate=calibrate
    )


def covered(out, truth, name, below):
    inside = (out[f"{name}_lower"] <= truth[name]) & (truth[name] <= out[f"{name}_upper"])
    return inside.sel(depth=slice(below + 1, None))


def assert_share(shares, level):
    """Within four standard errors. Profiles are the independent units, learning ones included."""
    limit = 4 * float(shares.std()) * np.sqrt(1 / TARGETS + 1 / LEARNING)
    assert float(shares.mean()) == pytest.approx(level, abs=limit)


def check(model, below=250, level=0.95, truth=MEASURED, measured=MEASURED, **options):
    out = cut(measured, below).fpca.reconstruct(model, depth=truth.depth, interval=level, **options)
    for name in NAMES:
        assert_share(covered(out, truth, name, below).mean("depth"), level)
    return out


@EVERY_PRIOR
@CALIBRATED_OR_NOT
@pytest.mark.parametrize("level", [0.5, 0.8, 0.95, 0.99])
def test_at_every_level(prior, calibrate, level):
    check(fitted(prior, calibrate), level=level)


@EVERY_PRIOR
@CALIBRATED_OR_NOT
@pytest.mark.parametrize("below", [50, 450])
def test_at_every_cut(prior, calibrate, below):
    check(fitted(prior, calibrate), below)


@EVERY_PRIOR
@CALIBRATED_OR_NOT
def test_with_few_modes(prior, calibrate):
    check(fitted(prior, calibrate), n_modes=3)


@EVERY_PRIOR
@CALIBRATED_OR_NOT
def test_of_the_smooth_curve(prior, calibrate):
    check(fitted(prior, calibrate), truth=CURVES, variance="curve")


@EVERY_PRIOR
@CALIBRATED_OR_NOT
def test_of_salinity_from_temperature_alone(prior, calibrate):
    model = fitted(prior, calibrate)
    out = MEASURED[["temperature"]].fpca.reconstruct(model, depth=MEASURED.depth, interval=0.95)
    assert_share(covered(out, MEASURED, "salinity", 0).mean("depth"), 0.95)
    # Temperature explains 64 % of the variance, which leaves 60 % of the error.
    assert error(out, MEASURED, "salinity", 0) < 0.65 * error(model.mean, MEASURED, "salinity", 0)


@EVERY_PRIOR
@pytest.mark.parametrize("below", [100, 400])
@pytest.mark.parametrize("level", [0.8, 0.95])
def test_simultaneous_bands_hold_whole_profiles(prior, below, level):
    out = cut(MEASURED, below).fpca.reconstruct(
        fitted(prior, True), depth=MEASURED.depth, interval=level, simultaneous=True
    )
    for name in NAMES:
        assert_share(covered(out, MEASURED, name, below).all("depth"), level)


@CALIBRATED_OR_NOT
def test_kriging_uses_a_spatial_field_and_still_covers(calibrate):
    # Profiles in one field are not independent, so it takes more to know the cover as well.
    measured = gaussian(3 * TARGETS, seed=2, spatial=0.8)[0]
    out = check(fitted("kriging", calibrate, 0.8), truth=measured, measured=measured)
    plain = check(fitted("global", calibrate, 0.8), truth=measured, measured=measured)
    for name in NAMES:
        assert error(out, measured, name, 250) < 0.8 * error(plain, measured, name, 250)


def test_the_noise_that_is_chosen_is_the_true_one():
    found = fitted("global", True).noise_variance
    for name in NAMES:
        assert float(found[name].mean()) ** 0.5 == pytest.approx(NOISE[name], rel=0.1)


def test_score_variances_are_those_of_the_errors():
    model = fitted("global", False)
    part, whole = (ds.fpca.scores(model, n_modes=5) for ds in (cut(MEASURED, 150), CURVES))
    ratio = ((part.score - whole.score) ** 2 / part.score_variance).mean("profile")
    np.testing.assert_allclose(ratio, 1, atol=4 * np.sqrt(2 / TARGETS + 2 / LEARNING))
