"""The covariance, over depth and variables, of what neighbours do not explain."""

import numpy as np
import scipy.linalg
from scipy.spatial import KDTree

from xfpca._core.arrays import Floats, Integers
from xfpca._core.basis import Space
from xfpca._core.curves import Curves
from xfpca._priors._x import X
from xfpca._priors.embedding import Embedding

_SAMPLE = 4000


def local_anomalies(curves: Curves, rng_seed: int = 0) -> tuple[Floats, Integers]:
    """Curves less the mean of their nearest complete ones; and how much of each is known."""
    rows = np.concatenate(
        [
            some[:: 1 + len(some) // _SAMPLE]
            for some in (np.flatnonzero(curves.complete), np.flatnonzero(~curves.complete))
        ]
    )
    embedding, complete = Embedding(curves), np.flatnonzero(curves.complete)
    coefficients = curves.coefficients
    if not embedding.radius + embedding.duration or len(complete) < 3 * X["knear"]:
        return coefficients[rows] - coefficients[complete].mean(0), curves.known[rows]

    def points(some: Integers) -> Floats:
        place, time = embedding(curves.sites[some])
        return np.hstack([place / (embedding.radius or 1), 0.3 * time / (embedding.duration or 1)])

    tree = KDTree(points(complete), balanced_tree=False)
    near = complete[tree.query(points(rows), X["knear"] + 1)[1]]
    others = near != rows[:, None]
    others &= others.cumsum(1) <= X["knear"]
    near = near[others].reshape(len(rows), -1)
    return coefficients[rows] - coefficients[near].mean(1), curves.known[rows]


def estimate(space: Space, anomalies: Floats, known: Integers, shrinkage: float) -> Floats:
    """Their covariance, to which each curve contributes down to the depth it reached.

    Each coefficient is regressed on those above it, over all curves that reach it; for data that
    only ever stop short this is the maximum-likelihood estimate. It is shrunk towards a plain
    model, exponential in depth, that counts as ``shrinkage`` curves. Without that, a hundred
    correlated predictors would be fitted to a few hundred curves. Wild curves are weighted down,
    as under a Student-t distribution.
    """
    order, size = space.downward, space.size
    seen = np.arange(size) < known[:, None]
    anomalies = anomalies[:, order] * seen
    variance = _floored(space, (anomalies**2).sum(0) / seen.sum(0))
    energy = (anomalies**2 / variance).sum(1) / known
    weights = 1 / (X["robust"] * np.median(energy) + energy + 1e-12)
    anomalies *= np.sqrt(weights / weights.mean())[:, None]

    variance = _floored(space, (anomalies**2).sum(0) / seen.sum(0))
    anomalies /= np.sqrt(variance)
    scatter = shrinkage * _plain_correlation(space, anomalies, seen)
    regression, unexplained = np.eye(size), np.empty(size)
    count, stops = shrinkage, np.unique(known)[::-1]
    for stop, start in zip(stops, [*stops[1:], 0], strict=True):
        ending = anomalies[known == stop, :stop]
        scatter = scatter[:stop, :stop] + ending.T @ ending
        count += len(ending)
        root = np.linalg.cholesky(scatter)
        pivots = np.diag(root)[start:]
        rows = scipy.linalg.solve_triangular(root, np.eye(stop)[:, start:], trans="T", lower=True)
        regression[start:stop, :stop] = (rows * pivots).T
        unexplained[start:stop] = pivots**2 / count
    root = scipy.linalg.solve_triangular(regression, np.diag(np.sqrt(unexplained)), lower=True)
    root = (root * np.sqrt(variance)[:, None])[np.argsort(order)]
    return root @ root.T


def _floored(space: Space, variance: Floats) -> Floats:
    owner = space.owner[space.downward]
    means = np.bincount(owner, variance) / np.bincount(owner)
    return np.maximum(variance, 1e-4 * means[owner] + 1e-30)


def _plain_correlation(space: Space, anomalies: Floats, seen: Floats) -> Floats:
    """Exponential in depth, times one correlation between variables at the same depth."""
    owner, depth = space.owner[space.downward], space.fraction[space.downward]
    lag = np.abs(depth[:, None] - depth)
    members = np.eye(len(space.bases))[owner]
    close = np.exp(-((lag / 0.02) ** 2))
    between = members.T @ (anomalies.T @ anomalies * close) @ members
    between /= np.sqrt(np.outer(np.diag(between), np.diag(between))) + 1e-300
    np.fill_diagonal(between, 1 / 0.95)
    return 0.95 * between[owner][:, owner] * np.exp(-lag / X["ell"]) + 1e-6 * np.eye(len(lag))
