"""How the kriging ties one depth to another, on made-up neighbours and anomalies."""

import numpy as np
import pytest

from tests.model.samples import fitted
from xfpca._core.basis import Basis, Space
from xfpca._core.curves import Curves
from xfpca._model.model import state_of
from xfpca._priors.kriging.system import Solver
from xfpca._priors.kriging.vertical import Anomalies

BASIS = Basis(np.linspace(0, 500, 38))
ONE, TWO = Space((BASIS,)), Space((BASIS, BASIS))


def structure(values):
    """From (n, 2 K) anomalies of two variables."""
    count, known = len(values), np.full(len(values), TWO.size)
    curves = Curves(*[known] * 4, coefficients=values, known=known, first=known)
    anomalies = Anomalies(TWO, np.arange(count), values[:, TWO.downward], known)
    return anomalies.structure(curves, np.ones(count), 100.0)


def test_the_plain_model_has_the_sign_that_couples_the_variables_at_each_depth():
    rng, sign = np.random.default_rng(0), np.where(BASIS.nodes < 250, 1, -1)
    first = rng.standard_normal((300, BASIS.size))
    plain = structure(np.c_[first, sign * first + 0.2 * rng.standard_normal(first.shape)])[2]
    coupling = np.diag(plain, BASIS.size)
    assert coupling[3] > 0.8 > -0.8 > coupling[-4]


def test_a_wild_curve_does_not_set_the_spread():
    values = np.random.default_rng(0).standard_normal((200, TWO.size))
    values[0] *= 50
    assert structure(values)[0].mean() == pytest.approx(1, abs=0.1)


def test_a_short_dive_is_carried_on_below_its_end():
    prior = state_of(fitted("kriging")).prior
    seen = (prior.space.fraction < 0.5) * 1.0
    anomaly = seen * (prior.space.owner == 0)
    carried = prior.solver.continued(anomaly[None], seen[None])[0, prior.space.parts[0]]
    below = carried[seen[prior.space.parts[0]] == 0]
    assert 1 > below[0] > 0.3
    assert below[0] > below[-1]


def solve(matrix, curves, known, distance=1.0):
    solver, ones = Solver(ONE, np.eye(ONE.size)), np.ones((1, ONE.size))
    around = curves, np.arange(len(curves))[None], np.array([known]), 0 * ones[0]
    return [each[0] for each in solver.solve(matrix[None], *around, ones, distance * ones)]


def test_a_thin_layer_that_one_neighbour_has_is_not_copied_in_full():
    """The target lies beyond the neighbours, so kriging gives the first a large weight."""
    curves, place = np.zeros((8, ONE.size)), np.r_[0:0.08:8j, -0.3]
    curves[0, 20] = 1
    matrix = 1e3 + 1e5 * np.outer(place, place) + np.eye(9)
    near, far = (solve(matrix, curves, [ONE.size] * 8, distance)[0] for distance in (0, 1))
    assert far[20] < 0.75 * near[20]
    assert far.sum() == pytest.approx(near.sum(), rel=0.05)


def test_distant_curves_that_agree_exactly_do_not_narrow_what_only_they_reach():
    place = np.r_[np.linspace(5, 6, 16), np.linspace(0, 0.01, 16), 0]
    matrix = 100 * np.exp(-np.abs(place[:, None] - place)) + 1e4 + np.eye(33)
    spread = solve(matrix, np.zeros((32, ONE.size)), [ONE.size] * 16 + [ONE.size // 2] * 16)[1]
    assert spread[0] < 0.1 < 0.9 < spread[-1]
