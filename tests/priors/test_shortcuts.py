"""The priors' fast paths against the slow ways to the same numbers."""

import numpy as np
import pytest

import xfpca
from xfpca._core.evidence import nothing
from xfpca._core.sites import on_sphere, squared_distances
from xfpca._model.model import state_of
from xfpca._priors.kernel import skeleton
from xfpca._priors.kriging.correlation import correlate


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
    distances = np.stack([squared_distances(x, x) for x in rng.normal(size=(3, 2, 6, 4))])
    parameters, sensitivity = rng.uniform(0.5, 2, 9), rng.normal(size=(2, 6, 6))
    valid = np.ones((2, 5), dtype=bool)

    def total(logarithms):
        return np.vdot(sensitivity, correlate(np.exp(logarithms), distances, valid).matrix)

    steps = [
        total(np.log(parameters) + e) - total(np.log(parameters) - e) for e in 1e-6 * np.eye(9)
    ]
    gradient = correlate(parameters, distances, valid).gradient(sensitivity)
    np.testing.assert_allclose(gradient, np.array(steps) / 2e-6, rtol=1e-5, atol=1e-6)


def test_one_factor_kriges_each_depth_from_the_dives_that_reached_it():
    dives = xfpca.datasets.simulate(200)
    prior = state_of(
        dives.fpca.fit((20, 500), n_basis=8, prior=xfpca.Kriging(), calibrate=False)
    ).prior
    sites, evidence = prior.curves.sites[5:6], nothing(prior.space, 1)
    targets, found, valid = prior.neighbours(sites, evidence)
    matrix = correlate(prior.correlation, prior.search.distances(targets, found), valid).matrix[0]
    known, innovations = prior.curves.known[found[0]], prior.innovations_of(found[0])
    assert len(set(known)) > 2

    expected = []
    for j in range(prior.space.size):
        deep = np.flatnonzero(valid[0] & (known > j))
        weights = np.linalg.solve(matrix[np.ix_(deep, deep)], matrix[deep, -1])
        expected.append(weights @ innovations[deep, j])
    (batch,) = prior.batches(sites, evidence)
    np.testing.assert_allclose(batch.mean[0], prior.overall[0] + prior.root @ expected)
