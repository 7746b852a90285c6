"""The priors' fast paths against the slow ways to the same numbers."""

import numpy as np
import pytest

import xfpca
from xfpca._core.evidence import nothing
from xfpca._core.sites import Sites, on_sphere, squared_distances
from xfpca._model.model import state_of
from xfpca._priors.kernel import skeleton
from xfpca._priors.kriging import fields
from xfpca._priors.kriging.correlation import correlate, covariances
from xfpca._priors.kriging.system import Solver, reached_by


@pytest.mark.parametrize(
    "place", [(70, -50), (180, 0), (0, 88)], ids=["south", "date line", "pole"]
)
def test_a_skeleton_gives_the_kernel_anywhere(place):
    rng = np.random.default_rng(0)
    points = on_sphere(*(np.add(place, rng.uniform(-1.5, 1.5, (1200, 2)))).T)
    others = on_sphere(*(np.add(place, rng.uniform(-8, 2, (500, 2)))).T)
    found = skeleton.find(points, 100)
    exact = skeleton.kernel(points, others, 100)
    assert len(found.chosen) < 200
    np.testing.assert_allclose(found.combinations @ exact[found.chosen], exact, atol=1e-8, rtol=0)


def test_points_far_apart_have_no_skeleton():
    assert skeleton.find(on_sphere(np.arange(300.0), np.zeros(300)), 100) is None


def test_the_gradient_of_the_correlations():
    rng = np.random.default_rng(1)
    distances = np.stack([squared_distances(x, x) for x in rng.normal(size=(4, 2, 6, 4))], 1)
    parameters, sensitivity = rng.uniform(0.5, 2, (3, 5)), rng.normal(size=(2, 6, 6))
    valid = np.ones((2, 5), dtype=bool)

    def total(logarithms):
        return np.vdot(sensitivity, correlate(np.exp(logarithms), distances, valid).matrix)

    steps = [
        total(np.log(parameters) + e) - total(np.log(parameters) - e)
        for e in 1e-6 * np.eye(15).reshape(15, 3, 5)
    ]
    gradient = correlate(parameters, distances, valid).gradient(sensitivity)
    np.testing.assert_allclose(gradient.ravel(), np.array(steps) / 2e-6, rtol=1e-5, atol=1e-6)


def test_one_factor_kriges_each_depth_from_the_dives_that_reached_it():
    dives = xfpca.datasets.simulate(200)
    prior = state_of(
        dives.fpca.fit((20, 500), n_basis=8, prior=xfpca.Kriging(), calibrate=False)
    ).prior
    sites, evidence = prior.curves.sites[5:6], nothing(prior.space, 1)
    targets, found, valid = prior.neighbours(sites, evidence)
    curves, known = prior.curves.coefficients, prior.curves.known[found] * valid
    matrix = covariances(prior.parameters[:1], prior.search.offsets(targets, found), valid)
    centre = curves[found[known == prior.space.size]].mean(0)
    assert len(set(prior.curves.known[found[0]])) > 2

    expected = []
    columns = reached_by(prior.space, known[0]).T, (curves[found[0]] - centre).T
    for reached, anomalies in zip(*columns, strict=True):
        deep = np.flatnonzero(reached)
        weights = np.linalg.solve(matrix[0][np.ix_(deep, deep)], matrix[0, deep, -1])
        expected.append(weights @ anomalies[deep])
    # Without a correlation in depth, no dive says anything below its end.
    solver = Solver(prior.space, np.eye(prior.space.size), by_depth=False)
    mean, _ = solver.solve(matrix, curves, found, known, 0 * centre, prior.usual, targets.distance)
    np.testing.assert_allclose(mean[0], centre + expected)


def test_the_ranges_of_a_simulated_field_are_found():
    rng = np.random.default_rng(2)
    position = on_sphere(rng.uniform(0, 10, 250), rng.uniform(-5, 5, 250))
    sites = Sites(position, rng.uniform(0, 1000, 250), np.full(250, ""), np.empty((250, 0)))
    distances = fields.Frame(sites).distances(sites, sites)
    guess = fields.first_guess(450, 290)
    true = guess.copy()
    true[fields.REGIONAL] = 30, 1500.0**-2, 100.0**-2, 0, 0
    root = np.linalg.cholesky(fields.covariance(true, distances) + np.eye(250))
    found = fields.estimate(guess, distances, root @ rng.normal(size=(250, 40)))
    east, north = found[fields.REGIONAL, [fields.EAST, fields.NORTH]] ** -0.5
    assert east > 3 * north
