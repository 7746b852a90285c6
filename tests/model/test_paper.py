"""The paper's estimator against its literal version, and against a published result."""

import numpy as np
import pytest
import scipy.io
import xarray as xr

import xfpca
from tests import literal
from tests.model.samples import DOMAIN, LEVELS, NAMES, blank, cut, dives, others, own_levels

SIZE, SMOOTHING = 12, 300.0
SPLINES = literal.Splines.even(DOMAIN, SIZE)
BANDWIDTHS = pytest.mark.parametrize("bandwidth", [None, 150], ids=["global", "local"])


def fit(ds, bandwidth, noise="residual"):
    prior = xfpca.Kernel(f"{bandwidth} km", shrinkage=0) if bandwidth else xfpca.Global()
    return ds.fpca.fit(
        DOMAIN, n_basis=SIZE, smoothing=SMOOTHING, noise=noise, prior=prior, calibrate=False
    )


@pytest.fixture(scope="module")
def learning():
    return dives(truth=True)


@pytest.fixture(scope="module")
def paper(learning):
    return literal.learn(learning, SPLINES, SMOOTHING)


@pytest.fixture(scope="module")
def targets():
    """Cut short, starting deep, with a hole, scattered, with one variable, without a position."""
    ds = cut(others(truth=True).isel(profile=slice(None, None, 5)), 250)
    for name in NAMES:
        ds[name].values[1, :9] = ds[name].values[2, 5:15] = np.nan
        ds[name].values[3, np.arange(50) % 9 != 3] = ds[name].values[7, 4:] = np.nan
    ds.salinity.values[8, 12:] = np.nan
    return blank(
        blank(blank(ds, 4, ["salinity"]), 5, ["temperature"]), 6, ["longitude", "latitude"]
    )


def assert_agrees(out, curves, variances, learning):
    for i, name in enumerate(NAMES):
        limits = {"rtol": 0, "atol": 1e-6 * float(learning[name].var("profile").mean()) ** 0.5}
        np.testing.assert_allclose(out[name], curves[:, i], **limits)
        np.testing.assert_allclose(out[f"{name}_variance"] ** 0.5, variances[:, i] ** 0.5, **limits)


@BANDWIDTHS
@pytest.mark.parametrize("n_modes", [5, None])
@pytest.mark.parametrize("variance", ["marginal", "curve"])
def test_means_and_bands(learning, paper, targets, bandwidth, n_modes, variance):
    out = targets.fpca.reconstruct(
        fit(learning, bandwidth), depth=LEVELS, n_modes=n_modes, variance=variance, interval=0.95
    )
    _, curves, variances = literal.complete_all(
        paper, learning, targets, LEVELS, bandwidth, n_modes=n_modes, joint=variance == "curve"
    )
    assert_agrees(out, curves, variances, learning)
    half = 1.959963985 * variances[:, 0] ** 0.5
    np.testing.assert_allclose(out.temperature_upper, curves[:, 0] + half, atol=1e-6, rtol=0)
    np.testing.assert_allclose(out.temperature_lower, curves[:, 0] - half, atol=1e-6, rtol=0)


@BANDWIDTHS
def test_predictive_variance_is_curve_plus_noise(learning, paper, targets, bandwidth):
    out = targets.fpca.reconstruct(fit(learning, bandwidth), depth=LEVELS)
    _, curves, variances = literal.complete_all(
        paper, learning, targets, LEVELS, bandwidth, joint=True
    )
    noise = [paper.noise_variance(i, LEVELS) for i in range(2)]
    assert_agrees(out, curves, variances + noise, learning)


@BANDWIDTHS
@pytest.mark.parametrize("n_modes", [5, None])
def test_scores(learning, paper, targets, bandwidth, n_modes):
    found = targets.fpca.scores(fit(learning, bandwidth), n_modes=n_modes).score.values
    expected = literal.complete_all(paper, learning, targets, LEVELS, bandwidth, n_modes=n_modes)[0]
    # The paper leaves each mode's sign open.
    np.testing.assert_allclose(np.abs(found), np.abs(expected), atol=1e-6, rtol=0)


def test_scores_times_modes_are_the_reconstruction(learning, targets):
    model = fit(learning, None)
    rebuilt = model.mean + (targets.fpca.scores(model, n_modes=5).score * model.modes).sum("mode")
    out = targets.fpca.reconstruct(model, n_modes=5)
    xr.testing.assert_allclose(rebuilt.transpose(*out.temperature.dims), out[list(NAMES)])


@BANDWIDTHS
def test_mean_modes_eigenvalues_and_covariance(learning, paper, bandwidth):
    found, weights = fit(learning, bandwidth), None
    if bandwidth:
        found = found.at(longitude=78.0, latitude=-50.0)
        places = learning.longitude.values, learning.latitude.values
        weights = literal.kernel_weights(*places, 78.0, -50.0, bandwidth)
        size = weights.sum() ** 2 / (weights**2).sum()
        assert float(found.effective_sample_size) == pytest.approx(size)
    pca, phi = paper.pca(weights), SPLINES.phi(found.mean.depth.values)
    np.testing.assert_allclose(found.eigenvalues, pca.eigenvalues, atol=1e-8)
    np.testing.assert_allclose(found.explained_variance_ratio, pca.eigenvalues / 2, atol=1e-8)
    signs = np.sign((found.modes.temperature.values[:5].T * (phi @ pca.B[:SIZE, :5])).sum(0))
    for name, part in zip(NAMES, paper.parts, strict=True):
        np.testing.assert_allclose(found.mean[name], phi @ pca.mean[part], atol=1e-7, rtol=0)
        np.testing.assert_allclose(
            found.modes[name][:5].T, signs * (phi @ pca.B[part, :5]), atol=1e-7
        )
    cross, both = phi @ pca.V[:SIZE, SIZE:] @ phi.T, np.kron(np.eye(2), phi)
    deviations = np.diag(both @ pca.V @ both.T).reshape(2, -1) ** 0.5
    covariance = found.covariance().temperature_salinity.transpose("depth", "depth_2")
    np.testing.assert_allclose(covariance, cross, atol=1e-8)
    correlation = found.correlation().temperature_salinity.transpose("depth", "depth_2")
    np.testing.assert_allclose(correlation, cross / np.outer(*deviations), atol=1e-6)
    assert (found.modes.temperature[:5].integrate("depth") > 0).all()


def test_noise_is_the_mean_squared_residual(learning, paper):
    found = fit(learning, None).noise_variance.sel(depth=paper.z)
    np.testing.assert_allclose([found[name] for name in NAMES], paper.sigma2, rtol=1e-6)


@BANDWIDTHS
def test_levels_that_differ_in_every_profile(learning, targets, bandwidth):
    rng = np.random.default_rng(0)

    def shaken(ds):
        shifts = rng.uniform(-4, 4, ds.temperature.shape) * ~np.isin(ds.depth, DOMAIN)
        return own_levels(ds, ds.depth.values + shifts)

    learning, targets = shaken(learning), shaken(targets)
    paper = literal.learn(learning, SPLINES, SMOOTHING, noise=(0.05, 0.01))
    model = fit(learning, bandwidth, noise={"temperature": 0.05, "salinity": 0.01})
    out = targets.fpca.reconstruct(model, depth=LEVELS, variance="marginal")
    expected = literal.complete_all(paper, learning, targets, LEVELS, bandwidth)
    assert_agrees(out, *expected[1:], learning)


@pytest.mark.parametrize("shift", [0, 102], ids=["plain", "across the date line"])
@pytest.mark.parametrize("n_modes", [5, None])
def test_many_targets_close_together(learning, paper, shift, n_modes):
    """So many share their kernel weights through a skeleton."""
    rng = np.random.default_rng(0)
    crowd = others().isel(profile=rng.integers(100, size=1800))
    centre = learning.longitude.median().item(), learning.latitude.median().item()
    crowd.longitude.values[:] = centre[0] + rng.uniform(-2, 2, 1800)
    crowd.latitude.values[:] = centre[1] + rng.uniform(-1, 1, 1800)
    moved = [
        ds.assign_coords(longitude=(ds.longitude + shift + 180) % 360 - 180)
        for ds in (learning, crowd)
    ]
    out = moved[1].fpca.reconstruct(
        fit(moved[0], 150), depth=LEVELS, variance="marginal", n_modes=n_modes
    )
    some = {"profile": slice(None, None, 45)}
    expected = literal.complete_all(paper, learning, crowd[some], LEVELS, 150, n_modes=n_modes)
    assert_agrees(out[some], *expected[1:], learning)


@BANDWIDTHS
def test_short_dives_are_not_learnt_from(targets, bandwidth):
    ds = dives()
    complete = ds.isel(profile=ds.temperature.sel(depth=500).notnull().values)
    short = ds.isel(profile=ds.temperature.sel(depth=480).isnull().values)
    model = fit(xr.concat([short, complete], "profile"), bandwidth)
    out = targets.fpca.reconstruct(model, depth=LEVELS, variance="marginal")
    paper = literal.learn(complete, SPLINES, SMOOTHING)
    expected = literal.complete_all(paper, complete, targets, LEVELS, bandwidth)
    assert_agrees(out, *expected[1:], complete)


def test_no_learning_profile_is_screened_out(learning, targets):
    odd = learning.copy(deep=True)
    odd.salinity.values[0, 25:] = 20
    out = targets.fpca.reconstruct(fit(odd, None), depth=LEVELS, variance="marginal")
    expected = literal.complete_all(literal.learn(odd, SPLINES, SMOOTHING), odd, targets, LEVELS)
    assert_agrees(out, *expected[1:], odd)


def test_the_result_published_with_fda_oce(real_file):
    stored = scipy.io.loadmat(real_file("GLORYS_SO_2015-12.mat"))
    depth, values = stored["Pi"].ravel().astype(float), stored["Xi"]
    ds = xr.Dataset(
        {name: (("depth", "profile"), values[..., i]) for i, name in enumerate(NAMES)},
        {"depth": ("depth", depth, {"units": "m"})},
    )
    knots = depth[0] + (depth[-1] - depth[0]) * np.tan(np.linspace(0, 1, 18)) / np.tan(1)
    model = ds.fpca.fit(knots=knots, smoothing=0, prior=xfpca.Global(), calibrate=False)
    percent = 100 * model.explained_variance_ratio.sel(mode=[1, 2, 3, 4]).values
    np.testing.assert_allclose(percent[:2], [63.04, 29.66], atol=0.005)
    np.testing.assert_allclose(percent, [63.039, 29.660, 4.532, 1.206], atol=0.0005)
