"""Stacks of prior covariance matrices, formed only as far as they are needed.

Conditioning reads the rows of the splines that have measurements, and the band. For a short dive
that is a small part of the matrix.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from xfpca._core.arrays import Floats
from xfpca._core.linalg import band_of


class Covariances(ABC):
    """``n`` symmetric (d, d) matrices, or one that all profiles share."""

    @abstractmethod
    def rows(self, splines: slice) -> Floats:
        """(n, rows, d)"""

    @abstractmethod
    def band(self) -> Floats:
        """(n, 4, d)"""

    def full(self) -> Floats:
        return self.rows(slice(None))


@dataclass(frozen=True, eq=False)
class Shared(Covariances):
    matrix: Floats

    def rows(self, splines: slice) -> Floats:
        return self.matrix[None, splines]

    def band(self) -> Floats:
        return band_of(self.matrix[None])


@dataclass(frozen=True, eq=False)
class Rescaled(Covariances):
    """``root diag(variances) root'``, for one (d, d) root and (n, d) variances."""

    root: Floats
    #: (d, 4, d): the band of each column's product with itself.
    bands: Floats
    variances: Floats

    def rows(self, splines: slice) -> Floats:
        # The root is triangular but for the order of its rows, so upper rows are short.
        used = np.flatnonzero(self.root[splines].any(0))[-1] + 1
        left = self.root[splines, :used] * self.variances[:, None, :used]
        return (left.reshape(-1, used) @ self.root[:, :used].T).reshape(*left.shape[:2], -1)

    def band(self) -> Floats:
        return np.tensordot(self.variances, self.bands, 1)
