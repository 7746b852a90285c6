"""Choosing the kriging's ranges by how well they predict withheld measurements.

A probe is a withheld measurement. What conditioning alone would leave unexplained there is computed
once, for the trial and for each of its neighbours. Trying a correlation function then only means
kriging those few numbers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import minimize

from xfpca._core.arrays import Floats, Integers, Mask, Table, significant, slices
from xfpca._core.basis import Space
from xfpca._core.covariances import Blended
from xfpca._core.linalg import WIDTH
from xfpca._core.posterior import by_reach, condition
from xfpca._core.threads import parallel_map
from xfpca._core.trials import Fold
from xfpca._priors.kriging.correlation import EAST, NORTH, correlate, distances_of
from xfpca._priors.kriging.embedding import RESOLUTION
from xfpca._priors.kriging.system import inverse_root

if TYPE_CHECKING:
    from xfpca._priors.kriging.prior import KrigingPrior

#: Per trial and variable.
PROBES = 4
#: A profile's prior standard deviation as a share of the anomalies', before it is known: those
#: hold the neighbours' errors too, and take no help from shape.
_EXPECTED = 0.6
#: Errors below this share of the median are too small to matter.
_NEGLIGIBLE = 0.05
#: In trials: the pull of each logarithm towards the first guess, and of a term's ranges east and
#: north towards each other. The fewer the trials, the more these count.
_STIFFNESS, _ISOTROPY = 0.5, 0.5
#: Past this distance from the guess, the pull on a logarithm grows no further.
_SLACK = 1.5
#: How far a logarithm may move from the guess, down and up.
_REACH = (-9, 7)
#: Evaluations of the loss. The last ones gain less than a thousandth.
_STEPS = 16
#: Candidates are compared on so many folds. A later one is taken if it lowers the error by this
#: share; a smaller gain does not hold up.
_COMPARED, _MARGIN = 2, 0.03
#: Trials whose loss is worked out together: few enough to stay in the processor's cache.
_BLOCK = 96
#: A neighbour reaches a probe if it determines each spline that has more than this value there.
_NEEDED = 0.1
#: Trials that are conditioned together; each holds a whole gain matrix.
_POSED = 24
#: The search ends when no logarithm changes the loss by more than this, in percent.
_FLAT = 0.05


@dataclass(frozen=True)
class Problems(Table):
    #: (n,): the regime of each trial.
    home: Integers
    #: (n, F, m + 1, m + 1) and (n, m)
    distances: Floats
    valid: Mask
    #: (n, m, P): the neighbours' residuals, and whether they reach the probe.
    residuals: Floats
    reached: Mask
    #: (n, P): the trial's residuals, and whether there is a probe.
    target: Floats
    present: Mask


def choose(
    candidates: Callable[[Mask, slice], Sequence["KrigingPrior"]],
    guess: Floats,
    folds: Sequence[Fold],
) -> tuple[int, Floats]:
    """The best of the candidates that learn from a fold's curves, and then its parameters."""

    def posed(which: slice, some: Sequence[Fold]) -> list[list[Problems]]:
        return parallel_map(lambda fold: _pose(candidates(fold.learning, which), fold), some)

    compared = posed(slice(None), folds[:_COMPARED])
    losses = _compare(guess, [Problems.concatenate(each) for each in zip(*compared, strict=True)])
    best = int(np.argmax(losses <= losses.min() + _MARGIN))
    rest = posed(slice(best, best + 1), folds[_COMPARED:])
    problems = Problems.concatenate([each[best] for each in compared] + [one for (one,) in rest])
    del compared, rest
    return best, _optimise_each(guess, problems)


def _probes(space: Space, fold: Fold) -> tuple[Floats, Floats]:
    """Their design, (n, P, d), and their values, (n, P)."""
    count, variables = len(fold.sites), len(space.bases)
    design = np.zeros((count, variables, PROBES, space.size))
    values = np.zeros((count, variables, PROBES))
    for i, points in enumerate(fold.withheld):
        some = points.counts > 0
        offsets = points.counts[some, None] * (np.arange(PROBES) + 0.5) / PROBES
        picks = points.starts[some, None] + offsets.astype(int)
        values[some, i] = points.values[picks]
        design[some, i, :, space.parts[i]] = space.bases[i].design(points.levels[picks])
    return design.reshape(count, -1, space.size), values.reshape(count, -1)


def _pose(priors: Sequence["KrigingPrior"], fold: Fold) -> list[Problems]:
    """One fold's problems under each prior; they share the neighbours."""
    space, curves, evidence = priors[0].space, priors[0].curves, fold.evidence
    targets, found, valid = priors[0].neighbours(fold.sites, evidence)
    shapes, band = curves.coefficients[found], evidence.gram()[0]
    # Single precision halves the memory, and is ample for choosing ranges to two digits.
    distances: Any = distances_of(priors[0].search.offsets(targets, found)).astype(np.float32)
    design, values = _probes(space, fold)
    rank = np.argsort(space.downward) + 1
    needed = (rank * ((design > _NEEDED) | evidence.touched[:, None])).max(2)
    known = curves.known[found] * valid
    needed = np.minimum(needed, known.max(1, keepdims=True)).clip(1)
    reached = known[..., None] >= needed[:, None]
    centre = shapes[:, : max(1, found.shape[1] // 2)].mean(1)
    shapes -= centre[:, None]
    home, present = targets.regimes.argmax(1), np.any(design != 0, axis=2)

    problems = []
    for prior in priors:
        target, functional = np.empty(values.shape), design.copy()
        for rows in by_reach(evidence, _POSED):
            weights, probes = targets.regimes[rows], design[rows]
            spread = _EXPECTED * np.exp(weights @ np.log(prior.usual))
            covariance = Blended(prior.correlations, weights, spread)
            posterior = condition(centre[rows], covariance, evidence[rows])
            target[rows] = values[rows] - np.einsum("npd,nd->np", probes, posterior.mean)
            cross, gain = covariance.times(probes), posterior.gain()
            cross -= (probes @ gain.mT) @ gain
            functional[rows] -= _times_band(cross, band[rows])
        residuals = shapes @ functional.transpose(0, 2, 1)
        problems.append(Problems(home, distances, valid, residuals, reached, target, present))
    return problems


def _times_band(vectors: Floats, band: Floats) -> Floats:
    result = vectors * band[:, None, 0]
    for k in range(1, WIDTH):
        result[..., :-k] += vectors[..., k:] * band[:, None, k, :-k]
        result[..., k:] += vectors[..., :-k] * band[:, None, k, :-k]
    return result


def _compare(guess: Floats, options: Sequence[Problems]) -> Floats:
    """Each option's loss under the regimes' first guesses. Every trial counts the same."""
    losses = np.zeros(len(options))
    for regime, parameters in enumerate(guess):
        if len(rows := np.flatnonzero(options[0].home == regime)):
            own = [problems[rows] for problems in options]
            losses += [len(rows) * loss(parameters, each, _floors(own[-1]))[0] for each in own]
    return losses / len(options[0])


def _optimise_each(guess: Floats, problems: Problems) -> Floats:
    """Each regime's parameters, from its first guess and its own trials."""
    found = parallel_map(
        lambda regime: _optimise(guess[regime], problems[problems.home == regime]),
        range(len(guess)),
    )
    return np.array(found)


def _optimise(guess: Floats, problems: Problems) -> Floats:
    if not len(problems):
        return guess
    free, floors = guess > 0, _floors(problems)
    centre = np.log(guess, where=free, out=np.zeros(guess.shape))

    def objective(steps: Floats) -> tuple[float, Floats]:
        away = np.zeros(guess.shape)
        away[free] = steps
        value, gradient = loss(guess * np.exp(away), problems, floors)
        skew = away[:, 1 + EAST] - away[:, 1 + NORTH]
        bend = np.sqrt(1 + (away / _SLACK) ** 2)
        pull = _STIFFNESS * away / bend
        pull[:, [1 + EAST, 1 + NORTH]] += _ISOTROPY * np.c_[skew, -skew]
        penalty = 2 * _STIFFNESS * _SLACK**2 * (bend - 1).sum() + _ISOTROPY * skew @ skew
        value += penalty / len(problems)
        # In percent, which makes the first step about the right length.
        return 100 * value, 100 * (gradient + 2 * pull / len(problems))[free]

    highest = np.full(guess.shape, float(_REACH[1]))
    places = slice(1 + EAST, 2 + NORTH)
    highest[:, places] = (-2 * np.log(RESOLUTION[0]) - centre[:, places]).clip(0, _REACH[1])
    found = minimize(
        objective,
        np.zeros(free.sum()),
        jac=True,
        method="L-BFGS-B",
        bounds=[(_REACH[0], limit) for limit in highest[free]],
        options={"maxfun": _STEPS, "gtol": _FLAT},
    )
    parameters = np.zeros(guess.shape)
    parameters[free] = [significant(value) for value in np.exp(centre[free] + found.x)]
    return parameters


def _floors(problems: Problems) -> Floats:
    """For each variable, an error too small to matter. It also serves as the unit."""
    errors = np.sqrt((problems.target.reshape(len(problems), -1, PROBES) ** 2).mean(2))
    return _NEGLIGIBLE * np.array([np.median(e[e > 0]) if e.any() else 1.0 for e in errors.T])


def loss(parameters: Floats, problems: Problems, floors: Floats) -> tuple[float, Floats]:
    """The logarithm of ``typical_error``, and its gradient in the logarithms of the parameters."""
    blocks = [problems[rows] for rows in slices(len(problems), _BLOCK)]
    losses, gradients = zip(
        *parallel_map(lambda b: _summed_loss(parameters, b, floors), blocks), strict=True
    )
    total = sum(losses) + 1e-300
    return float(2 * np.log(total)), 2 * np.sum(gradients, axis=0) / total


def _summed_loss(parameters: Floats, problems: Problems, floors: Floats) -> tuple[float, Floats]:
    count, size = problems.valid.shape
    correlations = correlate(parameters, problems.distances.astype(float), problems.valid)
    inverse = inverse_root(correlations.matrix)
    weights = (inverse @ correlations.matrix[:, :-1, -1:]) * problems.reached
    whitened = (inverse @ problems.residuals) * problems.reached
    errors = (problems.target - (weights * whitened).sum(1)) * problems.present

    errors = errors.reshape(count, -1, PROBES) / floors[:, None]
    squares = (errors**2).mean(2) + 1
    losses = squares**0.25 * problems.present[:, ::PROBES]
    slopes = (0.5 * losses / squares / PROBES / floors)[..., None] * errors
    # A prediction k' K⁻¹ y changes by (K⁻¹ y)' (dk - dK K⁻¹ k).
    transposed = inverse.transpose(0, 2, 1)
    pull = np.zeros((count, size + 1, weights.shape[2]))
    push = np.full(pull.shape, -1.0)
    pull[:, :-1], push[:, :-1] = (
        (transposed @ whitened) * slopes.reshape(count, 1, -1),
        transposed @ weights,
    )
    return losses.sum(), correlations.gradient(pull @ push.transpose(0, 2, 1))
