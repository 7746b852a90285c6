"""A prior from the neighbours in space, time and shape.

Ordered from the surface down, a curve is a sequence of innovations: what each coefficient adds to
all that lies above it. Each innovation is kriged from the neighbours that reached its depth, so a
short dive informs exactly the depths it saw. With the neighbours sorted deepest first, those sets
are nested, and one Cholesky factor of their correlations solves the kriging at every depth.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy.linalg

from xfpca._core.arrays import Floats, Integers, Mask, slices
from xfpca._core.basis import Space
from xfpca._core.covariances import Rescaled
from xfpca._core.curves import Curves
from xfpca._core.evidence import Evidence, nothing
from xfpca._core.linalg import band_of_product, whiten
from xfpca._core.posterior import by_reach
from xfpca._core.sites import Sites
from xfpca._priors.base import Batch, Prior
from xfpca._priors.kriging import vertical
from xfpca._priors.kriging.correlation import correlate, inverse_ranges
from xfpca._priors.kriging.embedding import Embedding
from xfpca._priors.kriging.neighbours import Search, Targets

#: The usual disagreement between neighbours counts as this many of them.
_USUAL = 3.0


@dataclass(frozen=True, eq=False)
class KrigingPrior(Prior):
    #: (9,): see :class:`Correlations`.
    correlation: Floats
    #: The shrinkage of the local anomalies' covariance, and the nugget's as a multiple of that.
    shrinkage: float
    scale: float
    #: That multiple as it shows among the neighbours, on average.
    scatter: float
    #: (d, d) and (d,): that covariance, and the usual square of each innovation under it.
    covariance: Floats
    squares: Floats

    @classmethod
    def of(
        cls,
        space: Space,
        curves: Curves,
        correlation: Floats,
        shrinkage: float,
        scale: float,
        scatter: float,
    ) -> Self:
        estimate = vertical.anomalies(space, curves, Embedding(curves)).covariance(shrinkage)
        return cls(space, curves, correlation, shrinkage, scale, scatter, *estimate)

    def learning_from(self, curves: Mask) -> Self:
        return self.of(
            self.space,
            self.curves[curves],
            self.correlation,
            self.shrinkage,
            self.scale,
            self.scatter,
        )

    @cached_property
    def root(self) -> Floats:
        """(d, d): from innovations, in downward order, to coefficients."""
        order = self.space.downward
        root = scipy.linalg.cholesky(self.covariance[np.ix_(order, order)], lower=True)
        return root[np.argsort(order)]

    @cached_property
    def _bands(self) -> Floats:
        columns = self.root.T[:, None]
        return band_of_product(columns, columns)

    @cached_property
    def _whitener(self) -> Floats:
        order = self.space.downward
        inverse = scipy.linalg.solve_triangular(self.root[order], np.eye(len(order)), lower=True)
        return np.ascontiguousarray(inverse[:, np.argsort(order)].T)

    def innovations_of(self, rows: slice | Integers) -> Floats:
        """(..., d), zero where unknown."""
        innovations = (self.curves.coefficients[rows] - self.overall[0]) @ self._whitener
        innovations *= np.arange(self.space.size) < self.curves.known[rows, None]
        return innovations

    @cached_property
    def _innovations(self) -> Floats:
        innovations = np.empty(self.curves.coefficients.shape)
        for rows in slices(len(innovations), 4096):
            innovations[rows] = self.innovations_of(rows)
        return innovations

    @cached_property
    def search(self) -> Search:
        return Search(self.space, self.curves, *self.overall)

    def neighbours(self, sites: Sites, evidence: Evidence) -> tuple[Targets, Integers, Mask]:
        targets = self.search.targets(sites, evidence)
        return targets, *self.search.find(targets, inverse_ranges(self.correlation))

    @cached_property
    def _pooling(self) -> Floats:
        """(d, d): averages over innovations at about the same depth, mostly of one variable."""
        owner, depth = (x[self.space.downward] for x in (self.space.owner, self.space.fraction))
        same = np.where(owner[:, None] == owner, 1.0, 0.3)
        weights = same * np.exp(-np.abs(depth[:, None] - depth) / 0.04)
        return weights / weights.sum(0)

    def batches(self, sites: Sites, evidence: Evidence) -> Iterator[Batch]:
        targets, found, valid = self.neighbours(sites, evidence)
        for rows in by_reach(evidence):
            distances = self.search.distances(targets[rows], found[rows])
            matrix = correlate(self.correlation, distances, valid[rows]).matrix
            mean, variance = self._krige(matrix, found[rows], valid[rows])
            covariance = Rescaled(self.root, self._bands, variance)
            yield Batch(rows, self.overall[0] + mean @ self.root.T, covariance)

    def _krige(self, matrix: Floats, found: Integers, valid: Mask) -> tuple[Floats, Floats]:
        """The mean and variance of each innovation, (n, d)."""
        size = self.space.size
        right = np.empty((*found.shape, size + 1))
        right[..., :size], right[..., size] = self._innovations[found], matrix[:, -1, :-1]
        whiten(np.ascontiguousarray(matrix[:, :-1, :-1]), right)
        whitened, weights = right[..., :size], right[:, None, :, size]
        reached = (np.arange(size) < (self.curves.known[found] * valid)[..., None]) * 1.0
        whitened *= reached
        mean = (weights @ whitened)[:, 0]

        # Where the closest neighbours disagree more than usual, so will this profile.
        diagonal = np.einsum("nii->ni", matrix)[:, None]
        apart = diagonal[..., :-1] + diagonal[..., -1:] - 2 * matrix[:, -1:, :-1]
        closeness = (apart.min(2, keepdims=True) / apart) ** 2
        explained, count = (np.concatenate([weights**2, closeness], 1) @ reached).transpose(1, 0, 2)
        squares = (closeness @ np.square(whitened, out=whitened))[:, 0] / (
            self.scatter * self.squares
        )
        local = (_USUAL + squares @ self._pooling) / (_USUAL + count @ self._pooling)
        return mean, self.scale * (diagonal[..., -1] - explained) * local

    def effective_size(self, sites: Sites) -> Floats:
        sizes = np.empty(len(sites))
        for rows in slices(len(sites), 256):
            targets, found, valid = self.neighbours(
                sites[rows], nothing(self.space, len(sizes[rows]))
            )
            matrix = correlate(
                self.correlation, self.search.distances(targets, found), valid
            ).matrix
            weights = np.linalg.solve(matrix[:, :-1, :-1], matrix[:, :-1, -1:])[..., 0]
            sizes[rows] = 1 / (weights**2).sum(1)
        return sizes.clip(1, len(self.curves))
