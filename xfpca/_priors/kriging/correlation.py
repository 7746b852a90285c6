"""How strongly two profiles go together, from how far apart they are in several senses."""

from dataclasses import dataclass

import numpy as np

from xfpca._core import compiled
from xfpca._core.arrays import Floats, Mask

#: The senses, in the order of ``distances``. The season is not one: a profile's shape shows it.
EAST, NORTH, TIME, SHAPE = range(4)
#: Variance of the level common to a neighbourhood, relative to that of the other terms. It is
#: large, so that the weights add up to nearly one, as in ordinary kriging.
_LEVEL = 10.0


@dataclass(frozen=True, eq=False)
class Correlations:
    """Covariances among the neighbours and the target, which comes last, in units of the nugget.

    ``parameters`` have a row for each term: its variance, and its inverse squared range in each
    sense, over which it falls off exponentially. The last row is the variance of a slope in each
    sense. It makes the kriging a local regression, which carries a profile that has no close
    neighbour.
    """

    #: (T + 1, 1 + F), or one such for each target.
    parameters: Floats
    #: (n, F, m + 1, m + 1): squared.
    distances: Floats
    #: (n, T, (m + 1)²) each: the terms, and the exponents that they fall off with.
    terms: Floats
    exponents: Floats
    #: (n, m + 1, m + 1)
    matrix: Floats

    def gradient(self, sensitivity: Floats) -> Floats:
        """Of ``Σ sensitivity * matrix``, in the logarithms of parameters that all targets share."""
        count, size = len(sensitivity), sensitivity.shape[1]
        weighted = np.empty((count, len(self.parameters), size, size))
        terms = weighted.reshape(count, -1, size**2)[:, :-1]
        np.multiply(self.terms, sensitivity.reshape(count, 1, -1), out=terms)
        gradient = np.zeros(self.parameters.shape)
        gradient[:-1, 0] = terms.sum((0, 2)) + _LEVEL * self.parameters[:-1, 0] * sensitivity.sum()
        terms /= 2 * self.exponents + 1e-9
        weighted[:, -1] = sensitivity / 2
        weighted[:, -1, -1] -= (sensitivity.sum(1) + sensitivity.sum(2)) / 2
        distances = self.distances.reshape(count, -1, size**2).transpose(0, 2, 1)
        slopes = (weighted.reshape(count, -1, size**2) @ distances).sum(0)
        gradient[:, 1:] = -self.parameters[:, 1:] * slopes
        return gradient


def correlate(parameters: Floats, distances: Floats, valid: Mask) -> Correlations:
    """Neighbours that are not ``valid``, (n, m), are made independent of all others."""
    count, senses, size = distances.shape[:3]
    scaled = parameters[..., 1:] @ distances.reshape(count, senses, -1)
    exponents, variances = scaled[:, :-1], parameters[..., :-1, :1]
    np.sqrt(exponents, out=exponents)
    terms = np.log(variances) - exponents
    np.exp(terms, out=terms)

    # Inner products about the target follow from the squared distances.
    half = scaled[:, -1].reshape(count, size, size)
    half /= 2
    matrix = (half[:, -1:, :] + _LEVEL * variances.sum(-2, keepdims=True)) + half[:, :, -1:]
    matrix -= half
    for term in terms.transpose(1, 0, 2):
        matrix += term.reshape(matrix.shape)
    matrix[:, :-1][~valid] = 0
    matrix.transpose(0, 2, 1)[:, :-1][~valid] = 0
    np.einsum("nii->ni", matrix)[...] += 1
    return Correlations(parameters, distances, terms, exponents, matrix)


def covariances(parameters: Floats, offsets: list[Floats], valid: Mask) -> Floats:
    """The matrix alone, under each target's own parameters. See :func:`distances_of`."""
    if not compiled.library():
        return correlate(parameters, distances_of(offsets), valid).matrix
    senses = np.repeat(np.arange(len(offsets)), [each.shape[2] for each in offsets])
    given = parameters, np.concatenate(offsets, axis=2), senses, valid, _LEVEL
    return compiled.run("covariances", "ntf,nmc,c,nm,->nss", *given, s=valid.shape[1] + 1)[0]


def distances_of(offsets: list[Floats]) -> Floats:
    """Squared, (n, F, m + 1, m + 1), from (n, m, c) offsets from the target in each sense."""
    count, size, _ = offsets[0].shape
    distances = np.empty((count, len(offsets), size + 1, size + 1))
    for sense, own in enumerate(offsets):
        _pairwise(own, distances[:, sense])
    return distances


def _pairwise(offsets: Floats, out: Floats) -> None:
    count, size, width = offsets.shape
    left, right = np.zeros((count, size + 1, width + 2)), np.zeros((count, width + 2, size + 1))
    left[:, :-1, :-2] = offsets
    np.multiply(offsets.transpose(0, 2, 1), -2, out=right[:, :-2, :-1])
    left[:, :-1, -2] = right[:, -1, :-1] = np.einsum("nmc,nmc->nm", offsets, offsets)
    left[..., -1] = right[:, -2] = 1
    np.matmul(left, right, out=out)
    np.abs(out, out=out)
    # Exactly, since a square root would magnify the rounding.
    np.einsum("nii->ni", out)[...] = 0
