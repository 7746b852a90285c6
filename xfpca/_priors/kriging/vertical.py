"""The covariance, over depth and variables, of what neighbours do not explain."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.spatial import KDTree

from xfpca._core.arrays import Floats, Integers, evenly
from xfpca._core.basis import Space
from xfpca._core.curves import Curves, moments
from xfpca._priors.kriging.embedding import Embedding

#: The most curves, complete and short each, that the estimate uses.
_SAMPLE = 3000
_NEAREST = 3


@dataclass(frozen=True, eq=False)
class Anomalies:
    """Curves less the mean of their nearest complete ones, from the top down; zero if unknown."""

    space: Space
    values: Floats
    known: Integers
    #: (d, d): the covariance of the complete curves themselves.
    overall: Floats

    def covariance(self, shrinkage: float) -> tuple[Floats, Floats]:
        """Their covariance, (d, d); and how large each innovation is for it, (d,), usually 1.

        Each coefficient is regressed on those above it, over all curves that reach it. For data
        that only ever stop short, this is the maximum-likelihood estimate. It is shrunk towards a
        plain model that counts as ``shrinkage`` curves, or a hundred correlated predictors would
        be fitted to a few hundred curves. Some of the overall covariance is added, since a profile
        far from its neighbours departs from them along the overall modes.
        """
        size, known = self.space.size, self.known
        seen = np.arange(size) < known[:, None]
        spread = np.sqrt(_variance(self.space, self.values, known))
        values = self.values / spread
        scatter = shrinkage * _plain_correlation(self.space, values)
        whitener = np.zeros((size, size))
        count, stops = shrinkage, np.unique(known)[::-1]
        for stop, start in zip(stops, [*stops[1:], 0], strict=True):
            ending = values[known == stop, :stop]
            scatter = scatter[:stop, :stop] + ending.T @ ending
            count += len(ending)
            root = np.linalg.cholesky(scatter / count)
            whitener[start:stop, :stop] = scipy.linalg.solve_triangular(
                root, np.eye(stop)[:, start:], trans="T", lower=True, check_finite=False
            ).T
        order = self.space.downward
        root = scipy.linalg.solve_triangular(whitener, np.eye(size), lower=True) * spread[:, None]
        covariance = root[np.argsort(order)] @ root[np.argsort(order)].T
        local, overall = map(self.space.total_variance, (covariance, self.overall))
        covariance += 0.5 * np.min(local / np.maximum(overall, local / 4)) * self.overall

        root = np.linalg.cholesky(covariance[np.ix_(order, order)])
        innovations = scipy.linalg.solve_triangular(root, self.values.T, lower=True).T * seen
        squares = (innovations**2).sum(0) / seen.sum(0)
        squares /= np.mean(local / self.space.total_variance(covariance))
        return covariance, np.maximum(squares, 1e-6)


def anomalies(space: Space, curves: Curves, embedding: Embedding) -> Anomalies:
    """Wild curves are weighted down, as under a Student-t distribution."""
    complete = np.flatnonzero(curves.complete)
    rows = np.r_[evenly(complete, _SAMPLE), evenly(np.flatnonzero(~curves.complete), _SAMPLE)]
    if embedding.radius + embedding.duration and len(complete) > 3 * _NEAREST:
        tree = KDTree(embedding.standardised(curves.sites[complete]), balanced_tree=False)
        near = complete[tree.query(embedding.standardised(curves.sites[rows]), _NEAREST + 1)[1]]
        others = near != rows[:, None]
        others &= others.cumsum(1) <= _NEAREST
        expected = curves.coefficients[near[others].reshape(len(rows), -1)].mean(1)
    else:
        expected = curves.coefficients[complete].mean(0)
    # In steps of four, which saves most of the factorisations.
    known = np.where(curves.complete[rows], space.size, curves.known[rows] // 4 * 4)
    values = (curves.coefficients[rows] - expected)[:, space.downward]
    values *= np.arange(space.size) < known[:, None]
    energy = (values**2 / _variance(space, values, known)).sum(1) / known
    weights = 1 / (2 * np.median(energy) + energy + 1e-3)
    return Anomalies(
        space,
        values * np.sqrt(weights / weights.mean())[:, None],
        known,
        moments(curves.coefficients[evenly(complete, _SAMPLE)])[1],
    )


def _variance(space: Space, values: Floats, known: Integers) -> Floats:
    variance = (values**2).sum(0) / (np.arange(space.size) < known[:, None]).sum(0)
    owner = space.owner[space.downward]
    means = np.bincount(owner, variance) / np.bincount(owner)
    return np.maximum(variance, 1e-4 * means[owner] + 1e-30)


def _plain_correlation(space: Space, values: Floats) -> Floats:
    """One correlation between the variables, times one in depth: a broad part and a fine one."""
    owner, depth = space.owner[space.downward], space.fraction[space.downward]
    lag = np.abs(depth[:, None] - depth)
    members = np.eye(len(space.bases))[owner]
    between = members.T @ (values.T @ values * np.exp(-((lag / 0.02) ** 2))) @ members
    between *= 0.95 / (np.sqrt(np.outer(np.diag(between), np.diag(between))) + 1e-300)
    np.fill_diagonal(between, 1)
    return between[owner][:, owner] * (0.75 * np.exp(-lag / 0.3) + 0.25 * np.exp(-lag / 0.01))
