"""Choosing the kriging prior's settings by how well they predict withheld measurements.

A probe is a withheld measurement. What conditioning alone would leave unexplained there is computed
once, for the trial and for each of its neighbours. Trying a correlation function then only means
kriging those few numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from xfpca._core.arrays import Floats, Mask, Table, significant, slices
from xfpca._core.basis import Space
from xfpca._core.covariances import Shared
from xfpca._core.curves import Curves
from xfpca._core.linalg import WIDTH, whiten
from xfpca._core.noise import Noise
from xfpca._core.posterior import by_reach, condition
from xfpca._core.threads import parallel_map
from xfpca._core.trials import Fold
from xfpca._priors.kriging import vertical
from xfpca._priors.kriging.correlation import correlate
from xfpca._priors.kriging.embedding import Embedding
from xfpca._priors.kriging.prior import KrigingPrior

#: Per trial and variable.
_PROBES = 4
#: A profile's prior covariance as a share of the anomalies', before it is known: those hold a third
#: more from the neighbours' own variance, and half as much again from the overall covariance.
_EXPECTED = 0.5
_SHRINKAGES = (0.1, 20.0, 400.0)


@dataclass(frozen=True)
class _Problems(Table):
    #: (n, 3, m + 1, m + 1) and (n, m)
    distances: Floats
    valid: Mask
    #: (n, m, P): the neighbours' residuals, and whether they reach the probe.
    residuals: Floats
    reached: Mask
    #: (n, P): the trial's residuals, their variance per unit of kriging variance, and their noise.
    target: Floats
    variance: Floats
    noise: Floats
    #: (n, P): whether there is a probe.
    present: Mask


def tune(
    space: Space, curves: Curves, noises: Sequence[Noise], folds: Sequence[Fold]
) -> KrigingPrior:
    """Choose the shrinkage under a first guess of the ranges, then the ranges."""
    embedding = Embedding(curves)
    radius, duration = embedding.radius or 1.0, embedding.duration or 1.0
    near = [3.0, (0.15 * radius) ** -2, (0.3 * duration) ** -2, 0.2]
    broad = [30.0, (5 * radius) ** -2, (15 * duration) ** -2, 0.04]
    guess = np.array([*near, *broad, 6.0])

    posed = parallel_map(
        lambda fold: _pose(space, curves[fold.learning], noises, fold, guess), folds
    )
    options = [_Problems.concatenate(parts) for parts in zip(*posed, strict=True)]
    floors = _floors(options[-1])
    losses = np.array([_loss(guess, problems, floors)[0] for problems in options])
    # The least shrinkage that does about as well as any keeps the covariance nearest the data's.
    best = int(np.argmax(losses <= losses.min() + 0.002))
    correlation = _optimise(guess, options[best], floors)
    squares, variances, noise, scatter = _loss(correlation, options[best], floors)[2].T
    scales = _scale(squares, variances, noise), _scale(scatter, np.ones(len(noise)), 0 * noise)
    return KrigingPrior.of(space, curves, correlation, _SHRINKAGES[best], *scales)


def _probes(space: Space, fold: Fold) -> tuple[Floats, Floats, Floats]:
    """Their design, (n, P, d); their values, (n, P); and their levels, (n, V, P / V)."""
    count, variables = len(fold.sites), len(space.bases)
    design = np.zeros((count, variables, _PROBES, space.size))
    values, levels = np.zeros((2, count, variables, _PROBES))
    for i, points in enumerate(fold.withheld):
        some = points.counts > 0
        offsets = points.counts[some, None] * (np.arange(_PROBES) + 0.5) / _PROBES
        picks = points.starts[some, None] + offsets.astype(int)
        levels[some, i], values[some, i] = points.levels[picks], points.values[picks]
        design[some, i, :, space.parts[i]] = space.bases[i].design(points.levels[picks])
    return design.reshape(count, -1, space.size), values.reshape(count, -1), levels


def _pose(
    space: Space, curves: Curves, noises: Sequence[Noise], fold: Fold, correlation: Floats
) -> list[_Problems]:
    """One fold's problems under each shrinkage; they share the neighbours."""
    anomalies = vertical.anomalies(space, curves, Embedding(curves))
    priors = [
        KrigingPrior(space, curves, correlation, s, 1.0, 1.0, *anomalies.covariance(s))
        for s in _SHRINKAGES
    ]
    targets, found, valid = priors[0].neighbours(fold.sites, fold.evidence)
    distances = priors[0].search.distances(targets, found).transpose(1, 0, 2, 3)
    design, values, levels = _probes(space, fold)
    noise = np.hstack([each.at(levels[:, i]) for i, each in enumerate(noises)])
    needed = np.searchsorted(space.nodes[space.downward], levels.reshape(values.shape)).clip(1)
    reached = (curves.known[found] * valid)[..., None] >= needed[:, None]
    band, mean = fold.evidence.gram()[0], priors[0].overall[0]
    used, index = np.unique(found, return_inverse=True)

    problems = []
    for prior in priors:
        (target, variance), functional = np.empty((2, *values.shape)), design.copy()
        covariance = _EXPECTED * prior.covariance
        for rows in by_reach(fold.evidence, 16):
            posterior = condition(mean[None], Shared(covariance), fold.evidence[rows])
            probes, gain = design[rows], posterior.gain
            target[rows] = values[rows] - np.einsum("npd,nd->np", probes, posterior.mean)
            cross = probes @ covariance - (probes @ gain.transpose(0, 2, 1)) @ gain
            variance[rows] = (cross * probes).sum(2) / _EXPECTED
            functional[rows] -= _times_band(cross, band[rows])
        innovations = prior.innovations_of(used)[index.reshape(found.shape)]
        residuals = innovations @ (functional @ prior.root).transpose(0, 2, 1)
        problems.append(
            _Problems(
                distances,
                valid,
                residuals,
                reached,
                target,
                variance,
                noise,
                np.any(design != 0, axis=2),
            )
        )
    return problems


def _times_band(vectors: Floats, band: Floats) -> Floats:
    result = vectors * band[:, None, 0]
    for k in range(1, WIDTH):
        result[..., :-k] += vectors[..., k:] * band[:, None, k, :-k]
        result[..., k:] += vectors[..., :-k] * band[:, None, k, :-k]
    return result


def _floors(problems: _Problems) -> Floats:
    """For each variable, an error too small to matter. It also serves as the unit."""
    errors = np.sqrt((problems.target.reshape(len(problems), -1, _PROBES) ** 2).mean(2))
    return 0.05 * np.array([np.median(e[e > 0]) if e.any() else 1.0 for e in errors.T])


def _loss(parameters: Floats, problems: _Problems, floors: Floats) -> tuple[float, Floats, Floats]:
    """The logarithm of ``typical_error``; its gradient in the logarithms of the parameters; and
    each probe's squared error, variance per unit of scale, noise, and scatter among neighbours.
    """
    blocks = [problems[rows] for rows in slices(len(problems), 64)]
    losses, gradients, squared = zip(
        *parallel_map(lambda b: _summed_loss(parameters, b, floors), blocks), strict=True
    )
    total = sum(losses) + 1e-300
    return float(2 * np.log(total)), 2 * np.sum(gradients, axis=0) / total, np.concatenate(squared)


def _summed_loss(
    parameters: Floats, problems: _Problems, floors: Floats
) -> tuple[float, Floats, Floats]:
    count, size = problems.valid.shape
    distances = np.ascontiguousarray(problems.distances.transpose(1, 0, 2, 3))
    correlations = correlate(parameters, distances, problems.valid)
    matrix, inverse = correlations.matrix, np.tile(np.eye(size), (count, 1, 1))
    whiten(np.ascontiguousarray(matrix[:, :-1, :-1]), inverse)
    weights = (inverse @ matrix[:, :-1, -1:]) * problems.reached
    whitened = (inverse @ problems.residuals) * problems.reached
    errors = (problems.target - (weights * whitened).sum(1)) * problems.present
    variances = problems.variance * (matrix[:, -1, -1:] - (weights**2).sum(1))
    scatter = (whitened**2).sum(1) / np.maximum(problems.reached.sum(1) * problems.variance, 1e-300)
    squared = np.stack([errors**2, variances, problems.noise, scatter], axis=-1)[problems.present]

    errors = errors.reshape(count, -1, _PROBES) / floors[:, None]
    squares = (errors**2).mean(2) + 1
    losses = squares**0.25 * problems.present[:, ::_PROBES]
    slopes = (0.5 * losses / squares / _PROBES / floors)[..., None] * errors
    # A prediction k' K⁻¹ y changes by (K⁻¹ y)' (dk - dK K⁻¹ k).
    transposed = inverse.transpose(0, 2, 1)
    pull = np.zeros((count, size + 1, weights.shape[2]))
    push = np.full(pull.shape, -1.0)
    pull[:, :-1], push[:, :-1] = (
        (transposed @ whitened) * slopes.reshape(count, 1, -1),
        transposed @ weights,
    )
    return losses.sum(), correlations.gradient(pull @ push.transpose(0, 2, 1)), squared


def _optimise(guess: Floats, problems: _Problems, floors: Floats) -> Floats:
    """The correlation's parameters. The fewer the trials, the nearer they stay to the guess."""
    centre, stiffness = np.log(guess), 0.5 / len(problems)

    def objective(logarithms: Floats) -> tuple[float, Floats]:
        loss, gradient, _ = _loss(np.exp(logarithms), problems, floors)
        away = logarithms - centre
        return float(100 * (loss + stiffness * away @ away)), 100 * (
            gradient + 2 * stiffness * away
        )

    found = minimize(
        objective,
        centre,
        jac=True,
        method="L-BFGS-B",
        bounds=centre[:, None] + np.array([-9, 7]),
        options={"maxfun": 20, "gtol": 0.05},
    )
    return np.array([significant(value) for value in np.exp(found.x)])


def _scale(squares: Floats, variances: Floats, noise: Floats) -> float:
    """Of greatest likelihood. Errors are capped at five standard deviations, against spikes."""
    scale = 1.0
    for _ in range(30 if len(squares) else 0):
        total = scale * variances.clip(0) + noise + 1e-300
        share = 1 - noise / total
        scale *= (share @ np.minimum(squares / total, 25) + 1e-9) / (share.sum() + 1e-9)
    return significant(max(scale, 1e-6))
