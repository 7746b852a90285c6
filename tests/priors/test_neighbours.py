"""Which curves inform a profile, and what is made of them, on simulated seas."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from tests.model.samples import fitted
from tests.priors.seas import DEPTH, SMALL, score, sea, vertical
from xfpca._model.model import state_of
from xfpca._priors.kriging import neighbours, system
from xfpca._priors.kriging.shapes import Shapes
from xfpca._priors.sea.embedding import EAST, NORTH


@pytest.fixture(scope="module")
def state():
    ds = sea(600, 0).drop_vars("time")
    ends = np.where(np.arange(600) % 12, np.random.default_rng(0).uniform(100, 470, 600), 500)
    ds = ds.where(ds.depth <= xr.DataArray(ends, dims="profile"))
    return state_of(ds.fpca.fit((0, 500), n_basis=20, prior="kriging", calibrate=False))


def seen_to(state, values, depth):
    seen = np.where(depth >= DEPTH, values, np.nan)
    return state.weigh([(DEPTH, seen)], state.prior.curves.sites[: len(values)])


def test_the_closest_curve_that_reaches_any_depth_is_a_neighbour(state):
    prior = state.prior
    decays = prior.sea.decays.copy()
    decays[..., NORTH] = decays[..., EAST] = 200.0**-2
    search = replace(prior, sea=replace(prior.sea, decays=decays))._searches[0]
    sites = replace(prior.curves.sites[:20], position=prior.curves.position[:20] + 3)
    evidence = seen_to(state, sea(20, 1).temperature.values, 100)
    found, valid = search.find(search.targets(sites, evidence))
    reach = prior.space.fraction[prior.curves.known - 1]
    assert valid.all()
    for position, chosen in zip(sites.position, found, strict=True):
        apart = np.linalg.norm(prior.curves.position - position, axis=1)
        assert len(set(chosen)) == len(chosen)
        assert reach[chosen].min() > 0.2
        for depth in (2 / 7, 4 / 7, 6 / 7, 1):
            assert np.where(reach >= depth, apart, np.inf).argmin() in chosen


def test_shapes_differ_most_next_to_the_missing_part_and_not_in_it(state):
    space, evidence = state.space, seen_to(state, 10 - DEPTH[None] / 100, 250)
    shapes = Shapes.of(space, evidence, evidence.distance(space), ~space.is_scarce)
    bumps = np.array([np.abs(space.nodes - depth) < 40 for depth in (100, 250, 400)])
    offsets = shapes.offsets(shapes.coefficients + bumps, np.arange(3)[None])[0]
    above, beside, below = (offsets**2).sum(1)
    assert beside > 10 * above > 0
    assert below == pytest.approx(0, abs=1e-20)
    assert shapes.at_stations(shapes.coefficients).min() == pytest.approx(7.5, abs=0.02)


@pytest.mark.parametrize("columns", [30, 185, 186, 1024, 1499])
def test_the_smallest_are_found_in_order(columns):
    values = np.random.default_rng(0).standard_normal((40, columns))
    values[:2] = np.sort(values[0]), -np.sort(values[1])
    np.testing.assert_array_equal(
        neighbours._smallest(values.copy(), 30), np.argsort(values)[:, :30]
    )


def test_errors_when_left_out_are_those_of_kriging_without_each():
    rng = np.random.default_rng(0)
    root, values, weights = rng.random((7, 7)), rng.random((6, 3)), rng.random(6)
    matrix, reaching = root @ root.T + np.eye(7), np.array([6, 4, 2])
    expected = np.zeros(3)
    for k, count in enumerate(reaching):
        for j in range(count):
            rest = np.delete(np.arange(count), j)
            kriging = np.linalg.solve(matrix[np.ix_(rest, rest)], matrix[rest, j])
            spread = np.sqrt(matrix[j, j] - kriging @ matrix[rest, j])
            expected[k] += weights[j] * abs(values[j, k] - kriging @ values[rest, k]) / spread
    inverse = system.inverse_root(matrix[None])
    whitened = inverse @ values * (np.arange(6)[:, None] < reaching)
    found = system._left_out(inverse, whitened, weights[None, None], reaching[None])
    np.testing.assert_allclose(found[0], expected)


def test_what_short_neighbours_show_goes_on_below_their_end(state):
    space = state.space
    known = np.array([[space.size] * 4 + [space.size // 2] * 4])
    curves = np.where(known[..., None] < space.size, 1.0, np.zeros(space.size))
    curves += 0.05 * (-1.0) ** np.arange(8)[:, None]
    matrix = 50 + np.eye(9)
    matrix[4:, 4:] += 20
    around = curves[0], np.arange(8)[None], known, np.zeros(space.size)
    solver = system.Solver(space, vertical(0.999 + 0.001 * np.eye(space.size)))
    mean = solver.solve(matrix[None], *around, np.full((1, space.size), 0.1))[0]
    assert mean.min() > 0.5


def basin(size, seed, longitude, deep):
    """Calm water, whose lower half is warmer by ``deep``; nothing above shows it."""
    ds = sea(size, seed, longitude, eddies=0.05, width=1).drop_vars("time")
    eddies = 0.05 * np.random.default_rng(seed).standard_normal((size, 1))
    values = 12 - DEPTH / 100 + eddies + deep * (DEPTH / 250 - 1).clip(0)
    values += 0.005 * np.random.default_rng(seed).standard_normal(values.shape)
    return ds.copy(data={"temperature": values}).assign_coords(latitude=ds.latitude / 8)


def test_intervals_hold_in_a_basin_that_no_learning_profile_visited():
    learning = xr.concat([basin(100, 0, 0, 0), basin(100, 1, 6, 2)], "profile")
    model = learning.fpca.fit(**SMALL, prior="kriging")
    widths = []
    for truth in (basin(50, 2, 0, 0), basin(50, 2, -8, 0.4)):
        out = truth.where(truth.depth <= 150).fpca.reconstruct(model, depth=DEPTH, interval=0.95)
        assert score(out, truth, below=400)[1] > 0.85
        widths.append(float(out.temperature_variance.sel(depth=500).mean()) ** 0.5)
    assert widths[0] < 0.05 < 0.3 < widths[1]


def test_to_predict_a_whole_variable_every_depth_of_the_other_counts():
    state = state_of(fitted("kriging"))
    space, levels = state.space, np.arange(20.0, 501)
    values = np.array([[5.0], [5.0]]) - levels / 200
    evidence = state.weigh(
        [(levels, values), (levels, values * [[1], [np.nan]])], state.prior.curves.sites[:2]
    )
    both, alone = Shapes.of(space, evidence, evidence.distance(space), ~space.is_scarce).weights > 0
    assert alone[0].sum() > 3 * both[0].sum() > 0
    assert not alone[1].any()
