"""How strongly the innovations of two profiles go together."""

from dataclasses import dataclass

import numpy as np

from xfpca._core.arrays import Floats, Mask

#: Variance of the level common to a neighbourhood, relative to that of the other terms. It is
#: large, so that the neighbours set the level and not the overall mean.
_LEVEL = 10.0


@dataclass(frozen=True, eq=False)
class Correlations:
    """Covariances among the neighbours and the target, which comes last, in units of the nugget.

    Two exponential terms, a near and a broad one, each fall off with distance in space, time and
    shape together. A third is linear in shape: it makes the kriging a local regression, which
    carries a profile that has no close neighbour.

    ``parameters`` are, for each exponential term, its variance and its inverse squared ranges in
    space, time and shape; then the variance of the linear term.
    """

    parameters: Floats
    #: (3, n, m + 1, m + 1): squared, in space, time and shape.
    distances: Floats
    #: (2, n, m + 1, m + 1) each: the exponential terms, and their scaled distances.
    terms: Floats
    scaled: Floats
    #: (n, m + 1, m + 1)
    matrix: Floats

    def gradient(self, sensitivity: Floats) -> Floats:
        """Of ``Σ sensitivity * matrix``, in the logarithms of the parameters."""
        exponential = self.parameters[:8].reshape(2, 4)
        weighted = (self.terms * sensitivity).reshape(2, -1)
        gradient = np.empty((2, 4))
        gradient[:, 0] = weighted.sum(1) + _LEVEL * exponential[:, 0] * sensitivity.sum()
        weighted /= np.maximum(self.scaled.reshape(2, -1), 1e-9)
        gradient[:, 1:] = -0.5 * exponential[:, 1:] * (weighted @ self.distances.reshape(3, -1).T)
        linear = np.vdot(sensitivity, _products(self.distances[2]))
        return np.r_[gradient.ravel(), self.parameters[8] * linear]


def inverse_ranges(parameters: Floats) -> Floats:
    """(2, 3): squared, of the near and the broad term, in space, time and shape."""
    return parameters[:8].reshape(2, 4)[:, 1:]


def _products(squared: Floats) -> Floats:
    """Inner products about the target, from squared distances."""
    return (squared[:, -1:, :] + squared[:, :, -1:] - squared) / 2


def correlate(parameters: Floats, distances: Floats, valid: Mask) -> Correlations:
    """Neighbours that are not ``valid``, (n, m), are made independent of all others."""
    variances = parameters[[0, 4]]
    scaled = (inverse_ranges(parameters) @ distances.reshape(3, -1)).reshape(
        2, *distances.shape[1:]
    )
    np.sqrt(scaled, out=scaled)
    terms = np.log(variances)[:, None, None, None] - scaled
    np.exp(terms, out=terms)
    matrix = parameters[8] * _products(distances[2])
    matrix += terms[0]
    matrix += terms[1]
    matrix += _LEVEL * variances.sum()
    matrix[:, :-1][~valid] = 0
    matrix.transpose(0, 2, 1)[:, :-1][~valid] = 0
    np.einsum("nii->ni", matrix)[...] += 1
    return Correlations(parameters, distances, terms, scaled, matrix)
