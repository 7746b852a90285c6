"""How what neighbours do not explain goes together over depth and between variables."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.spatial import KDTree

from xfpca._core.arrays import Floats, Integers, evenly
from xfpca._core.basis import Space
from xfpca._core.curves import Curves, moments
from xfpca._priors.kriging.embedding import Embedding

#: The most curves, complete and short each, that an estimate uses.
_SAMPLE = 3000
#: The depths that dives reach are rounded to so many, which saves most of the factorisations.
STEPS = 12
#: An anomaly is taken from the mean of so many complete curves.
_NEAREST = 3
#: The plain model falls off over two shares of the domain: eddies and waves displace a thick
#: layer, while intrusions, with the last share of the variance, are thin.
_THICK, _THIN, _THIN_SHARE = 0.3, 0.01, 0.2
#: Its correlation between variables is pooled over this share of the domain, and damped.
_POOLED, _DAMPED = 0.1, 0.98
#: A profile far from its neighbours departs from them along the overall modes.
_OVERALL_SHARE = 0.3
#: Floors that keep the estimate regular: on a depth's variance, as a share of its variable's mean,
#: and on the eigenvalues of the correlation between variables.
_LEAST_VARIANCE, _LEAST_EIGENVALUE = 1e-4, 0.01


def lags(space: Space) -> Floats:
    """(d, d): vertical distances between coefficients, as shares of the domain."""
    return np.abs(space.fraction[:, None] - space.fraction)


@dataclass(frozen=True, eq=False)
class Anomalies:
    """Curves less the mean of their nearest complete ones, from the top down; zero if unknown."""

    space: Space
    #: Which curves these are.
    rows: Integers
    values: Floats
    known: Integers

    def structure(
        self, curves: Curves, weights: Floats, shrinkage: float
    ) -> tuple[Floats, Floats, Floats]:
        """The standard deviation, (d,), and the estimated and the plain correlation, (d, d).

        Each coefficient is regressed on those above it, over all curves that reach it. For data
        that only ever stop short, this is the maximum-likelihood estimate. It is shrunk towards
        the plain model, which counts as ``shrinkage`` curves, or a hundred correlated predictors
        would be fitted to a few hundred curves. Wild curves are weighted down, as under a
        Student-t distribution.
        """
        space, used = self.space, weights > 0
        values, known, weights = self.values[used], self.known[used], weights[used]
        energy = (values**2 / _variance(space, values, known, weights)).sum(1) / known
        robust = 1 / (2 * np.median(energy) + energy + 1e-3)
        values = values * np.sqrt(robust / robust.mean())[:, None]
        spread = np.sqrt(_variance(space, values, known, weights))
        values *= np.sqrt(weights)[:, None] / spread

        plain = _plain_correlation(space, values)
        scatter, count = shrinkage * plain, shrinkage
        whitener, stops = np.zeros(plain.shape), np.unique(np.r_[known, space.size])[::-1]
        for stop, start in zip(stops, [*stops[1:], 0], strict=True):
            ending = values[known == stop, :stop]
            scatter = scatter[:stop, :stop] + ending.T @ ending
            count += weights[known == stop].sum()
            root = np.linalg.cholesky(scatter / count)
            whitener[start:stop, :stop] = scipy.linalg.solve_triangular(
                root, np.eye(stop)[:, start:], trans="T", lower=True, check_finite=False
            ).T
        back = np.argsort(space.downward)
        root = scipy.linalg.solve_triangular(whitener, np.eye(space.size), lower=True)[back]
        estimate = (1 - _OVERALL_SHARE) * _normalised(root @ root.T)
        complete = self.rows[used][known == space.size]
        if len(complete):
            estimate += _OVERALL_SHARE * _normalised(moments(curves.coefficients[complete])[1])
        return spread[back], _normalised(estimate), plain[np.ix_(back, back)]


def anomalies(space: Space, curves: Curves, embedding: Embedding) -> Anomalies:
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
    step = max(1, space.size // STEPS)
    known = np.where(curves.complete[rows], space.size, curves.known[rows] // step * step)
    values = (curves.coefficients[rows] - expected)[:, space.downward]
    values *= np.arange(space.size) < known[:, None]
    return Anomalies(space, rows[known > 0], values[known > 0], known[known > 0])


def _normalised(covariance: Floats) -> Floats:
    scale = np.sqrt(np.diag(covariance)) + 1e-150
    return covariance / scale / scale[:, None]


def _variance(space: Space, values: Floats, known: Integers, weights: Floats) -> Floats:
    variance = weights @ values**2 / (weights @ (np.arange(space.size) < known[:, None]) + 1e-300)
    owner = space.owner[space.downward]
    means = np.bincount(owner, variance) / np.bincount(owner)
    return np.maximum(variance, _LEAST_VARIANCE * means[owner] + 1e-30)


def _plain_correlation(space: Space, values: Floats) -> Floats:
    """A correlation between the variables that changes with depth, times one in depth."""
    order = space.downward
    owner, lag = space.owner[order], lags(space)[np.ix_(order, order)]
    members = np.eye(len(space.bases))[owner]
    # Products of coefficients at nearly the same depth, summed for each pair of variables.
    close = (values.T @ values * np.exp(-((lag / (2 * _THIN)) ** 2))) @ members
    between = np.einsum("ij,ja,jb->iab", np.exp(-lag / _POOLED), members, close, optimize=True)
    between = (between + between.transpose(0, 2, 1)) / 2
    scale = np.sqrt(np.einsum("iaa->ia", between).clip(1e-300))
    between = (_DAMPED * between / scale[:, None] / scale[..., None]).clip(-_DAMPED, _DAMPED)
    np.einsum("iaa->ia", between)[...] = 1
    sizes, axes = np.linalg.eigh(between)
    roots = (axes * np.sqrt(sizes.clip(_LEAST_EIGENVALUE))[:, None]) @ axes.transpose(0, 2, 1)
    loadings = roots[np.arange(space.size), owner]
    in_depth = (1 - _THIN_SHARE) * np.exp(-lag / _THICK) + _THIN_SHARE * np.exp(-lag / _THIN)
    return _normalised(loadings @ loadings.T) * in_depth
