"""A prior from the neighbours in space, time and shape.

Ordered from the surface down, a curve is a sequence of innovations: what each coefficient adds to
all that lies above it. Each innovation is kriged from the neighbours that reached its depth, so a
short dive informs exactly the depths it saw. With the neighbours sorted deepest first, those sets
are nested, and one Cholesky factor of their correlations solves the kriging at every depth.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.linalg

from xfpca._core.arrays import Floats, Integers, Mask, pieces, slices
from xfpca._core.curves import Curves
from xfpca._core.evidence import Evidence, nothing
from xfpca._core.linalg import whiten
from xfpca._core.posterior import by_reach
from xfpca._core.sites import Sites
from xfpca._priors import vertical
from xfpca._priors._x import X
from xfpca._priors.base import GROUP_SIZE, Batch, Prior
from xfpca._priors.neighbours import Search


def correlations(
    parameters: Floats, distances: Floats, valid: Mask
) -> tuple[Floats, Floats, Floats]:
    """Covariances among neighbours and target, (n, m + 1, m + 1), in units of the nugget.

    Each row of ``parameters`` is one exponential term: its variance, then its inverse squared
    ranges in space, time and shape. The terms and their scaled distances are returned too.
    """
    scaled = (parameters[:, 1:] @ distances.reshape(3, -1)).reshape(-1, *distances.shape[1:])
    np.sqrt(scaled, out=scaled)
    terms = np.log(parameters[:, :1, None, None]) - scaled
    np.exp(terms, out=terms)
    total = terms.sum(0)
    total[:, :-1][~valid] = 0
    total.transpose(0, 2, 1)[:, :-1][~valid] = 0
    np.einsum("nii->ni", total)[...] = 1 + parameters[:, 0].sum()
    return total, terms, scaled


@dataclass(frozen=True, eq=False)
class KrigingPrior(Prior):
    #: (2, 4): the near and the broad term; see :func:`correlations`.
    correlation: Floats
    #: (d, d): the covariance of the nugget.
    covariance: Floats
    #: How that was estimated: the shrinkage, and the factor on the local anomalies' covariance.
    shrinkage: float
    scale: float

    def learning_from(self, curves: Mask) -> Self:
        return replace(self, curves=self.curves[curves]).estimated()

    def estimated(self, **changes: float) -> Self:
        """With the covariance estimated afresh, after any changes to how that is done."""
        prior = replace(self, **changes)  # type: ignore[arg-type]
        anomalies = vertical.local_anomalies(prior.curves)
        covariance = vertical.estimate(prior.space, *anomalies, prior.shrinkage)
        return replace(prior, covariance=prior.scale * covariance)

    @cached_property
    def root(self) -> Floats:
        """(d, d): from innovations, in downward order, to coefficients."""
        order = self.space.downward
        return np.linalg.cholesky(self.covariance[np.ix_(order, order)])[np.argsort(order)]

    @cached_property
    def innovations(self) -> Floats:
        """(N, d), zero where unknown."""
        curves, order = self.curves, self.space.downward
        inverse = scipy.linalg.solve_triangular(self.root[order], np.eye(len(order)), lower=True)
        inverse = np.ascontiguousarray(inverse[:, np.argsort(order)].T)
        innovations = np.empty(curves.coefficients.shape)
        for rows in slices(len(curves), 4096):
            innovations[rows] = (curves.coefficients[rows] - self.overall[0]) @ inverse
            innovations[rows] *= np.arange(len(order)) < curves.known[rows, None]
        return innovations

    @cached_property
    def search(self) -> Search:
        mean, covariance = self.overall
        return Search(self.space, self.curves, mean, self.space.spread(covariance))

    @cached_property
    def _pooling(self) -> Floats:
        """(d, d): averages over innovations of the same variable at about the same depth."""
        owner, depth = (x[self.space.downward] for x in (self.space.owner, self.space.fraction))
        same = np.where(owner[:, None] == owner, 1.0, 0.3)
        weights = same * np.exp(-np.abs(depth[:, None] - depth) / X["lsmooth"])
        return weights / weights.sum(0)

    def groups(self, sites: Sites) -> list[Integers]:
        return pieces(np.arange(len(sites)), min(GROUP_SIZE // 2, max(256, len(sites) // 4)))

    def batches(self, sites: Sites, evidence: Evidence) -> Iterator[Batch]:
        targets = self.search.targets(sites, evidence)
        found, valid = self.search.find(targets, self.correlation[:, 1:])
        for rows in by_reach(evidence):
            distances = self.search.distances(targets[rows], found[rows])
            mean, variance = self._krige(distances, found[rows], valid[rows])
            covariance = (self.root * variance[:, None]).reshape(-1, self.space.size) @ self.root.T
            yield Batch(
                rows,
                self.overall[0] + mean @ self.root.T,
                covariance.reshape(len(rows), -1, self.space.size),
            )

    def _krige(self, distances: Floats, found: Integers, valid: Mask) -> tuple[Floats, Floats]:
        """The mean and variance of each innovation, (n, d)."""
        size = self.space.size
        matrix = correlations(self.correlation, distances, valid)[0]
        right = np.empty((*found.shape, size + 1))
        right[..., :size], right[..., size] = self.innovations[found], matrix[:, -1, :-1]
        whiten(np.ascontiguousarray(matrix[:, :-1, :-1]), right)
        whitened, weights = right[..., :size], right[:, None, :, size]
        reached = (np.arange(size) < (self.curves.known[found] * valid)[..., None]) * 1.0
        whitened *= reached
        mean = (weights @ whitened)[:, 0]

        # Where the neighbours disagree more than the model expects, so will this profile.
        closeness = matrix[:, -1:, :-1] - 0
        gaps = matrix[:, -1, -1, None, None] - closeness
        closeness = (gaps.min(2, keepdims=True) / gaps) ** X["ldecay"]
        sums = np.concatenate([weights**2, closeness], axis=1) @ reached
        np.square(whitened, out=whitened)
        squares = (closeness @ whitened)[:, 0]
        local = (X["lvar"] + squares @ self._pooling) / (X["lvar"] + sums[:, 1] @ self._pooling)
        return mean, (matrix[:, -1, -1, None] - sums[:, 0]) * local

    def effective_size(self, sites: Sites) -> Floats:
        sizes = [np.zeros(0)]
        for rows in slices(len(sites), 256):
            targets = self.search.targets(sites[rows], nothing(self.space, rows.stop - rows.start))
            found, valid = self.search.find(targets, self.correlation[:, 1:])
            matrix = correlations(self.correlation, self.search.distances(targets, found), valid)[0]
            weights = np.linalg.solve(matrix[:, :-1, :-1], matrix[:, :-1, -1:])[..., 0]
            # What the neighbours' weights leave over goes to the mean of all complete curves.
            rest = (1 - weights.sum(1)) ** 2 / self.curves.complete.sum()
            sizes.append(1 / ((weights**2).sum(1) + rest))
        return np.concatenate(sizes).clip(1, len(self.curves))


def start(space, curves: Curves) -> KrigingPrior:
    """A first guess, from the extent of the data alone."""
    prior = KrigingPrior(
        space, curves, np.ones((2, 4)), np.eye(space.size), X["fixnu"] or 30.0, 1.0
    )
    embedding = prior.search.embedding
    radius, duration = embedding.radius or 1.0, embedding.duration or 1.0
    correlation = np.array(
        [
            [3.0, (0.15 * radius) ** -2, (0.3 * duration) ** -2, 0.1],
            [10.0, (3 * radius) ** -2, (10 * duration) ** -2, 0.05],
        ]
    )
    return replace(prior, correlation=correlation).estimated(scale=0.3)
