"""The covariance in space and time of the sea at one depth, and its estimate from the curves.

It is a sum of terms. Each has a variance, in units of the nugget's, and an inverse squared range
east, north, in time and in season. A term with no range in time is part of the climate.
"""

import numpy as np
import scipy.linalg
from scipy.optimize import minimize
from scipy.special import i0e

from xfpca._core.arrays import Floats, significant
from xfpca._core.sites import EARTH_RADIUS, YEAR, Sites

#: The first two terms are Gaussian and the others exponential.
BROAD, SEASONAL, REGIONAL, EDDIES, SLOW = range(5)
VARIANCE, EAST, NORTH, TIME, SEASON = range(5)
#: Each term's variance and ranges until the data say otherwise: in radii and durations of the data,
#: and in season as a chord of the year's unit circle, at which the annual harmonic dominates.
_GUESS = np.array(
    [
        [30, 2.6, 1.3, np.inf, np.inf],
        [3, 3, 2.2, np.inf, 2],
        [1.5, 0.8, 0.6, np.inf, np.inf],
        [3, 0.22, 0.16, 0.11, np.inf],
        [0.7, 1.8, 1.2, 1, np.inf],
    ]
)
#: Variance of the mean level, relative to that of the other terms.
_LEVEL = 5.0
#: km and days: past these, more data say nothing new about the size of eddies and fronts.
_WIDEST, _LONGEST = 500.0, 400.0
#: Days, root-mean-square. Over a shorter period, seasons cannot be told from the passing of time.
_SEASONS = 90.0
#: The pull of each logarithm towards the first guess, in units of twice the log-likelihood.
#: A float drifts with its water, so the likelihood alone overrates how long eddies last.
_STIFFNESS = 1.0
#: Evaluations of the likelihood. Later ones no longer change a map.
_STEPS = 14
#: How far a logarithm may move from the first guess.
_REACH = 6


def first_guess(radius: float, duration: float) -> Floats:
    """(T, 5), for data of this extent. Ranges are longer east than north, as in most seas."""
    guess = np.zeros((len(_GUESS), SEASON + 1))
    guess[:, VARIANCE] = _GUESS[:, VARIANCE]
    guess[:, [EAST, NORTH]] = (np.clip(radius, 1, _WIDEST) * _GUESS[:, [EAST, NORTH]]) ** -2
    if duration:
        guess[:, TIME] = (min(duration, _LONGEST) * _GUESS[:, TIME]) ** -2
    guess[:, SEASON] = _GUESS[:, SEASON] ** -2
    guess[SEASONAL] *= duration > _SEASONS
    return guess


class Frame:
    """Coordinates east and north about a meridian, which hold at the poles and the date line."""

    def __init__(self, learning: Sites) -> None:
        middle = np.nan_to_num(learning.position).mean(0)
        self._meridian = np.arctan2(middle[1], middle[0])
        self._epoch = learning.time[learning.dated].mean() if learning.dated.any() else 0.0

    def _coordinates(self, sites: Sites) -> list[Floats]:
        x, y, z = np.nan_to_num(sites.position).T
        turned = (x + 1j * y) * np.exp(-1j * self._meridian)
        time = np.where(sites.dated, sites.time, self._epoch)
        angle = 2 * np.pi * time / YEAR
        return [
            np.c_[turned.imag, np.abs(turned) - turned.real],
            np.c_[EARTH_RADIUS * np.arctan2(z, np.abs(turned))],
            np.c_[time],
            np.c_[np.cos(angle), np.sin(angle)],
        ]

    def distances(self, a: Sites, b: Sites) -> Floats:
        """(4, n, m), squared. Differences are exact, since a square root magnifies rounding."""
        distances = np.zeros((SEASON, len(a), len(b)))
        for out, here, there in zip(
            distances, self._coordinates(a), self._coordinates(b), strict=True
        ):
            for first, second in zip(here.T, there.T, strict=True):
                difference = first[:, None] - second
                out += np.square(difference, out=difference)
        return distances


def _terms(parameters: Floats, distances: Floats) -> tuple[Floats, Floats]:
    """(T, n, m): each term, and the exponent that it falls off with."""
    exponents = np.tensordot(parameters[:, 1:], distances, 1)
    np.sqrt(exponents[REGIONAL:], out=exponents[REGIONAL:])
    terms = np.negative(exponents)
    np.exp(terms, out=terms)
    terms *= parameters[:, VARIANCE, None, None]
    return terms, exponents


def total(parameters: Floats) -> float:
    """The variance of one profile."""
    return float((1 + _LEVEL) * parameters[:, VARIANCE].sum() + 1)


def covariance(parameters: Floats, distances: Floats) -> Floats:
    """(n, m), without the nugget."""
    return _terms(parameters, distances)[0].sum(0) + _LEVEL * parameters[:, VARIANCE].sum()


def of_climate(parameters: Floats, distances: Floats) -> Floats:
    """The same between the long-term mean at some places, and profiles."""
    lasting = parameters.copy()
    lasting[:, VARIANCE] *= (lasting[:, TIME] == 0) * i0e(2 * lasting[:, SEASON])
    lasting[:, SEASON] = 0
    return _terms(lasting, distances)[0].sum(0) + _LEVEL * parameters[:, VARIANCE].sum()


def estimate(guess: Floats, distances: Floats, values: Floats) -> Floats:
    """The parameters of greatest likelihood for (n, q) values, whose columns all share them."""
    free, (count, columns) = guess > 0, values.shape
    # All variances rising together is one change, a smaller nugget, and is pulled back as one.
    together = (np.nonzero(free)[1] == VARIANCE) / free[:, VARIANCE].sum()
    pull = _STIFFNESS * (np.eye(free.sum()) - np.outer(together, (together > 0) - together))

    def objective(steps: Floats) -> tuple[float, Floats]:
        parameters = guess.copy()
        parameters[free] *= np.exp(steps)
        terms, exponents = _terms(parameters, distances)
        matrix = terms.sum(0) + _LEVEL * parameters[:, VARIANCE].sum() + np.eye(count)
        root = scipy.linalg.cholesky(matrix, lower=True, check_finite=False)
        inverse = scipy.linalg.lapack.dpotri(root, lower=True)[0]
        inverse += np.tril(inverse, -1).T
        weighted = inverse @ values
        scale = np.vdot(weighted, values) / (count * columns) + 1e-300
        sensitivity = inverse - weighted @ weighted.T / (scale * columns)

        terms *= sensitivity
        gradient = np.empty(guess.shape)
        gradient[:, VARIANCE] = terms.sum((1, 2))
        gradient[:, VARIANCE] += _LEVEL * parameters[:, VARIANCE] * sensitivity.sum()
        terms[REGIONAL:] /= 2 * exponents[REGIONAL:] + 1e-9
        gradient[:, 1:] = -parameters[:, 1:] * np.tensordot(terms, distances, ((1, 2), (1, 2)))
        value = count * np.log(scale) + 2 * np.log(np.diag(root)).sum() + steps @ pull @ steps
        # A tenth makes the first step about the right length.
        return 0.1 * value, 0.1 * (gradient[free] + 2 * pull @ steps)

    found = minimize(
        objective,
        np.zeros(free.sum()),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-_REACH, _REACH)] * free.sum(),
        options={"maxfun": _STEPS},
    )
    parameters = guess.copy()
    parameters[free] = [significant(value) for value in guess[free] * np.exp(found.x)]
    return parameters
