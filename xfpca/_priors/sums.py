"""Weighted sums of 1, of the curves and of their products, from which local moments follow."""

import functools
from dataclasses import dataclass

import numpy as np

from xfpca._core.arrays import Floats, Integers, slices
from xfpca._core.covariances import Covariances
from xfpca._core.linalg import WIDTH


@functools.lru_cache(maxsize=4)
def _packing(size: int) -> Integers:
    """Where each entry of a symmetric matrix lies in its upper triangle, taken row by row."""
    index, upper = np.zeros((size, size), dtype=np.intp), np.triu_indices(size)
    index[upper] = index.T[upper] = np.arange(len(upper[0]))
    return index


class Sums:
    """One packed row of sums for each row of weights.

    Only the upper triangle of the products is formed, a slab of curves at a time. Rows from
    ``precise`` on are known to matter little, and are summed in single precision at twice the speed.
    """

    def __init__(self, coefficients: Floats, weights: Floats, precise: int | None = None) -> None:
        importance = np.abs(weights).sum(0)
        self.centre = importance @ coefficients / importance.sum()
        size = coefficients.shape[1] + 1
        width, starts = size * (size + 1) // 2, np.diagonal(_packing(size))
        self._weights = weights[:precise], weights[len(weights[:precise]) :].astype(np.float32)
        self._sums = [np.zeros((len(w), width), w.dtype) for w in self._weights]
        step = min(max(16, 2**21 // width), len(coefficients))
        for rows, sums in zip(self._weights, self._sums, strict=True):
            products = np.empty((width, step), rows.dtype)
            for slab in slices(len(coefficients) if len(rows) else 0, step):
                curves = np.ones((size, slab.stop - slab.start), rows.dtype)
                curves[1:] = (coefficients[slab] - self.centre).T
                out = products[:, : curves.shape[1]]
                for i, start in enumerate(starts):
                    np.multiply(curves[i], curves[i:], out=out[start : start + size - i])
                sums += rows[:, slab] @ out.T

    def combined(self, terms: Floats | None = None) -> Floats:
        """The packed rows, or the combinations of them that ``terms`` give."""
        precise, rough = self._sums
        if terms is None:
            return precise
        packed = terms[:, : len(precise)] @ precise
        packed += terms[:, len(precise) :].astype(np.float32) @ rough
        return packed

    def pack(self, mean: Floats, covariance: Floats) -> Floats:
        first = np.r_[1, mean - self.centre]
        return (np.outer(first, first) + np.pad(covariance, (1, 0)))[np.triu_indices(len(first))]


@dataclass(frozen=True, eq=False)
class Packed(Covariances):
    """Covariances from packed sums whose weights add up to one."""

    packed: Floats
    #: Coefficients in a curve.
    size: int

    @property
    def mean(self) -> Floats:
        """Relative to the centre of the sums."""
        return self.packed[:, 1 : self.size + 1]

    def rows(self, splines: slice) -> Floats:
        rows = self.packed.take(_packing(self.size + 1)[1:, 1:][splines], axis=1, mode="wrap")
        rows -= np.einsum("ni,nj->nij", self.mean[:, splines], self.mean)
        return rows

    def band(self) -> Floats:
        band, index = (
            np.zeros((len(self.packed), WIDTH, self.size)),
            _packing(self.size + 1)[1:, 1:],
        )
        for k in range(WIDTH):
            kept = self.size - k
            band[:, k, :kept] = (
                self.packed[:, np.diagonal(index, k)] - self.mean[:, k:] * self.mean[:, :kept]
            )
        return band
