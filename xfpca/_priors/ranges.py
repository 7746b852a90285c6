"""Choosing the kriging prior's settings by how well they predict withheld measurements."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from xfpca._core.arrays import Floats, Mask, Table, significant, slices
from xfpca._core.linalg import WIDTH, whiten
from xfpca._core.posterior import by_reach, condition
from xfpca._core.threads import spread
from xfpca._core.trials import Fold
from xfpca._priors._x import X
from xfpca._priors.kriging import KrigingPrior, correlations

_PROBES = 4


@dataclass(frozen=True)
class _Problems(Table):
    """Trials reduced to kriging a few numbers each, so that trying a setting is cheap.

    A probe is a withheld measurement. What conditioning alone would leave unexplained there is
    computed once for the target and for each of its neighbours.
    """

    #: (n, 3, m + 1, m + 1) and (n, m)
    distances: Floats
    valid: Mask
    #: (n, m, P): the neighbours' residuals, and whether they reach the probe.
    residuals: Floats
    reached: Mask
    #: (n, P): the target's residuals, and their variance per unit of kriging variance.
    target: Floats
    variance: Floats
    #: (n, P): whether there is a probe.
    present: Mask


def _problems(prior: KrigingPrior, fold: Fold) -> _Problems:
    space, count = prior.space, len(fold.sites)
    design = np.zeros((count, len(space.bases), _PROBES, space.size))
    values, levels = np.zeros((2, count, len(space.bases), _PROBES))
    for i, points in enumerate(fold.withheld):
        some = points.counts > 0
        picks = points.starts[some, None] + (
            points.counts[some, None] * (np.arange(_PROBES) + 0.5) / _PROBES
        ).astype(int)
        levels[some, i], values[some, i] = points.levels[picks], points.values[picks]
        design[some, i, :, space.parts[i]] = space.bases[i].design(points.levels[picks])
    design, values = design.reshape(count, -1, space.size), values.reshape(count, -1)
    needed = np.searchsorted(space.nodes[space.downward], levels.reshape(count, -1))

    targets = prior.search.targets(fold.sites, fold.evidence)
    found, valid = prior.search.find(targets, prior.correlation[:, 1:])
    mean, band = prior.overall[0], fold.evidence.gram()[0]
    target, variance, functional = np.empty(values.shape), np.empty(values.shape), design.copy()
    for rows in by_reach(fold.evidence):
        covariance = np.broadcast_to(3 * prior.covariance, (len(rows), space.size, space.size))
        posterior = condition(mean[None], covariance, fold.evidence[rows])
        target[rows] = values[rows] - np.einsum("npd,nd->np", design[rows], posterior.mean)
        gain = posterior.gain
        cross = design[rows] @ covariance - (design[rows] @ gain.transpose(0, 2, 1)) @ gain
        variance[rows] = (cross * design[rows]).sum(2) / 3
        functional[rows] -= _times_band(cross, band[rows])
    residuals = prior.innovations[found] @ (functional @ prior.root).transpose(0, 2, 1)
    reached = (prior.curves.known[found] * valid)[..., None] >= np.maximum(needed, 1)[:, None]
    distances = prior.search.distances(targets, found).transpose(1, 0, 2, 3)
    return _Problems(distances, valid, residuals, reached, target, variance, design.any(2))


def _times_band(vectors: Floats, band: Floats) -> Floats:
    result = vectors * band[:, None, 0]
    for k in range(1, WIDTH):
        result[..., :-k] += vectors[..., k:] * band[:, None, k, :-k]
        result[..., k:] += vectors[..., :-k] * band[:, None, k, :-k]
    return result


def _evaluate(
    parameters: Floats, problems: _Problems, floors: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each variable's summed loss (V,), its gradient in the log parameters (V, 2, 4), and the
    probes' squared errors over their variances.
    """
    distances = problems.distances
    count, size = problems.valid.shape
    matrix, terms, scaled = correlations(
        parameters, distances.transpose(1, 0, 2, 3), problems.valid
    )
    inverse = np.tile(np.eye(size), (count, 1, 1))
    whiten(np.ascontiguousarray(matrix[:, :-1, :-1]), inverse)
    weights = (inverse @ matrix[:, :-1, -1:]) * problems.reached
    whitened = (inverse @ problems.residuals) * problems.reached
    errors = (problems.target - (weights * whitened).sum(1)) * problems.present
    kriging_variance = matrix[:, -1, -1:] - (weights**2).sum(1)
    ratios = errors**2 / np.maximum(problems.variance * kriging_variance, 1e-300)

    errors = errors.reshape(count, len(floors), _PROBES)
    squares = (errors**2).mean(2) + floors**2
    losses = squares ** (X["power"] / 2) * problems.present[:, ::_PROBES]
    slopes = (
        (X["power"] * losses / squares / _PROBES)[..., None]
        * errors
        / floors[:, None] ** X["power"]
    )
    transposed = inverse.transpose(0, 2, 1)
    pull = (transposed @ whitened) * slopes.reshape(count, 1, -1)
    push = np.concatenate([transposed @ weights, -np.ones((count, 1, pull.shape[2]))], axis=1)
    # The loss changes by Σ sensitivity * d(matrix), over the neighbours' rows.
    terms = terms[:, :, :-1] * (pull @ push.transpose(0, 2, 1))
    gradient = np.empty(parameters.shape)
    gradient[:, 0] = terms.sum((1, 2, 3))
    terms /= np.maximum(scaled[:, :, :-1], 1e-9)
    flat = distances[:, :, :-1].reshape(count, 3, -1)
    by_range = (flat @ terms.reshape(2, count, -1).transpose(1, 2, 0)).sum(0).T
    gradient[:, 1:] = -0.5 * by_range * parameters[:, 1:]
    return (losses / floors ** X["power"]).sum(), gradient, ratios[problems.present]


def _optimise(start: Floats, guess: Floats, problems: _Problems) -> tuple[Floats, float]:
    variables = problems.target.shape[1] // _PROBES
    errors = np.sqrt((problems.target.reshape(len(problems), variables, -1) ** 2).mean(2))
    floors = 0.05 * np.array([np.median(e[e > 0]) if e.any() else 1.0 for e in errors.T])
    blocks = [problems[rows] for rows in slices(len(problems), 64)]
    ratios = []

    def objective(logarithms: Floats) -> tuple[float, Floats]:
        parameters = np.exp(logarithms).reshape(start.shape)
        losses, gradients, ratios[:] = zip(
            *spread(lambda b: _evaluate(parameters, b, floors), blocks), strict=True
        )
        away = logarithms - np.log(guess).ravel()
        total, pen = sum(losses), X["pen"] * 0.1
        return (
            100 * (np.log(total) / X["power"] + pen * away @ away),
            100 * (sum(gradients).ravel() / total / X["power"] + 2 * pen * away),
        )

    bounds = np.log(guess).reshape(-1, 1) + np.array([-9, 7])
    found = minimize(
        objective,
        np.log(start).ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"maxfun": X["iters"], "gtol": 0.05},
    )
    ratio = np.concatenate(ratios)
    return np.vectorize(significant)(np.exp(found.x).reshape(start.shape)), float(
        np.minimum(ratio, 50 * np.median(ratio)).mean()
    )


def tune(prior: KrigingPrior, folds: Sequence[Fold], error) -> KrigingPrior:
    """Alternate between the ranges, which decide who the neighbours are, and the covariance."""
    guess = prior.correlation
    for step in range(X["rounds"]):
        problems = _Problems.concatenate(
            spread(lambda fold: _problems(prior.learning_from(fold.learning), fold), folds)
        )
        correlation, ratio = _optimise(prior.correlation, guess, problems)
        prior = replace(prior, correlation=correlation).estimated(
            scale=significant(prior.scale * ratio)
        )
        if step == 0 and not X["fixnu"]:
            prior = min((prior.estimated(shrinkage=s) for s in (3.0, 30.0, 300.0)), key=error)
    return prior
