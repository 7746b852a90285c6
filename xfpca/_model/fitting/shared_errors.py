"""Learning how far errors are shared, from runs of learning profiles that are withheld together.

The trials need only the fitted curves. So they are run when joint draws are first asked for, or the
model is saved, and a fit that needs neither does not pay for them.
"""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.special import ndtri

from xfpca._core.arrays import Floats, Integers, Mask, group_by, pieces
from xfpca._core.basis import Space
from xfpca._core.curves import Curves
from xfpca._core.design import curve_at
from xfpca._core.linalg import square_root
from xfpca._core.sharing import Sharing, Surroundings, pick
from xfpca._core.threads import one_blas_thread, parallel_map
from xfpca._model.state import State
from xfpca._priors.base import GlobalPrior
from xfpca._priors.prediction import predictions

#: Ranges run from a few steps along a track, if that is under the first of these shares of the
#: learning set's extent, to the second, at which a field is common to all of it.
_STEPS, _EXTENTS = 2.0, (0.02, 3.0)
#: Ranges this many times apart make any exponential in between; their number bounds the cost.
_RATIO, _MOST_RANGES = 5.0, 6
#: A metre and a second: smaller extents are rounding.
_LEAST_KM, _LEAST_DAYS = 1e-3, 1e-5
#: A third of the platforms go at a time; if those are too few, a third of so many stretches.
_FOLDS, _STRETCHES = 3, 15
#: Trials of one fold in the withheld blocks, and in gaps between profiles that stay.
_APART, _AMONG = 160, 80
#: Trials come in runs of consecutive profiles, so that many pairs are close. Where some stay, the
#: gaps are of this many profiles.
_RUN, _GAP = 32, 3
#: Trials end between these shares of the domain.
_CUTS = (0.1, 0.9)
#: The fields' joint strength and the screening until trials say otherwise, and the pull back to
#: them in units of deviance.
_STRENGTH, _SCREENING, _PULL = 1.4, 0.8, 0.1
#: Variance of noise added to the standardised errors. Without it the differences between the
#: closest profiles would decide, and it is averages that matter.
_BLUR = 1.0
#: The search ends when the deviance gains about a tenth, which no result would show.
_STOP = {"maxfun": 30, "ftol": 1e-4}
#: A weaker field, with under a hundredth of the variance of a profile's own noise, is dropped.
_WEAKEST = 0.1
#: A deep profile has noise of its own, so it never takes all of a field away.
_MOST_SCREENING = 0.95

_LEARNT: WeakKeyDictionary[State, Sharing] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class _Fold:
    #: (n, V): the error of each variable's mean over depth, in standard deviations.
    errors: Floats
    #: (V, n, n): their correlations if the profiles shared all their random numbers.
    overlap: Floats
    #: (F, n, n), zero on the diagonal; and (n, F).
    correlations: NDArray[np.float32]
    nearness: Floats


def sharing_of(state: State) -> Sharing:
    """The one that was saved with the model, or else the one that its curves give."""
    if state.sharing is not None:
        return state.sharing
    if state not in _LEARNT:
        _LEARNT[state] = _learn(state)
    return _LEARNT[state]


def downward_root(space: Space, covariance: Floats) -> Floats:
    """(n, d, d): a square root whose columns are what each depth adds to all that lies above it.

    A column thus means the same in profiles of any length, which lets them share its random number.
    """
    order = space.downward
    return square_root(covariance[:, order][:, :, order])[:, np.argsort(order)]


@one_blas_thread()
def _learn(state: State) -> Sharing:
    guess = _first_guess(state.prior.curves)
    if isinstance(state.prior, GlobalPrior):  # It learns nothing from what is nearby.
        guess = replace(guess, screening=0.0)
    folds = parallel_map(lambda plan: _try(state, guess, *plan), _plans(state.prior.curves))
    return _fitted(guess, folds) if folds else guess


def _first_guess(curves: Curves) -> Sharing:
    along_tracks = np.argsort(curves.platform, kind="stable")
    distances = _ranges(curves.position[along_tracks], _LEAST_KM)
    durations = _ranges(curves.time[along_tracks, None], _LEAST_DAYS)
    fields = [(km, days, 0) for km in distances for days in durations]
    fields += [(np.inf, days, 1) for days in durations]
    km, days, private = np.array(fields).T
    return Sharing(km, days, private, np.full(len(km), _STRENGTH / len(km) ** 0.5), _SCREENING)


def _ranges(points: Floats, least: float) -> Floats:
    """For (n, c) coordinates in the order in which they were visited."""
    points = points[~np.isnan(points[:, 0])]
    extent = np.sqrt(points.var(0).sum()) if len(points) else 0.0
    if extent < least:
        return np.array([np.inf])
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    shortest = min(_STEPS * np.median(steps[steps > 0]), _EXTENTS[0] * extent)
    count = np.log(_EXTENTS[1] * extent / shortest) / np.log(_RATIO) + 1
    return np.geomspace(shortest, _EXTENTS[1] * extent, min(round(count), _MOST_RANGES))


def _plans(curves: Curves) -> list[tuple[Integers, Mask, Floats]]:
    """For each fold: the curves tried, those learnt from, and where the first are cut."""
    rng = np.random.default_rng(0)
    # Platforms are numbered by first appearance, so that their names do not matter.
    _, first, index = np.unique(curves.platform, return_index=True, return_inverse=True)
    blocks = np.argsort(np.argsort(first))[index]
    if len(first) <= _FOLDS:
        blocks = blocks * _STRETCHES + np.arange(len(curves)) * _STRETCHES // len(curves)
        blocks = np.unique(blocks, return_inverse=True)[1]
    folds = rng.permutation(blocks.max() + 1)[blocks] % _FOLDS
    complete = np.flatnonzero(curves.complete)
    runs = [run for rows in group_by(blocks[complete]) for run in pieces(complete[rows], _RUN)]
    shuffled = np.concatenate([runs[i] for i in rng.permutation(len(runs))])
    plans = []
    for k in range(_FOLDS):
        among = shuffled[folds[shuffled] == (k + 1) % _FOLDS][:_AMONG]
        among = among[np.arange(len(among)) % (_GAP + 1) > 0]
        rows, learning = np.r_[shuffled[folds[shuffled] == k][:_APART], among], folds != k
        learning[among] = False
        if len(rows) > 1 and curves.complete[learning].sum() > 2:
            plans.append((rows, learning, rng.uniform(*_CUTS, len(rows))))
    return plans


def _try(state: State, guess: Sharing, rows: Integers, learning: Mask, cuts: Floats) -> _Fold:
    space, prior = state.space, state.prior.learning_from(learning)
    truth, sites = state.prior.curves.coefficients[rows], state.prior.curves.sites[rows]
    averages, measurements = np.zeros((len(space.bases), space.size)), []
    for i, (basis, part) in enumerate(zip(space.bases, space.parts, strict=True)):
        averages[i, part] = basis.gram.sum(0) / basis.length
        seen = basis.breaks <= basis.top + cuts[:, None] * basis.length
        values = curve_at(basis, truth[:, part], basis.breaks)
        measurements.append((basis.breaks, np.where(seen, values, np.nan)))
    evidence = state.weigh(measurements)

    errors, loadings = np.empty((len(rows), len(averages))), np.empty((len(rows), *averages.shape))
    for prediction in predictions(prior, state.noises, sites, evidence):
        scale = np.sqrt(np.hstack(state.factors(prediction)))
        errors[prediction.rows] = (truth[prediction.rows] - prediction.mean) @ averages.T
        root = downward_root(space, prediction.covariance())
        loadings[prediction.rows] = (averages * scale[:, None]) @ root
    spread = np.linalg.norm(loadings, axis=2) + 1e-300
    directions = (loadings / spread[..., None]).transpose(1, 0, 2)

    around = Surroundings.of(guess, prior.curves)
    sites, each = around.placed(sites), np.arange(len(rows))
    correlations = guess.correlations(pick(sites, each[:, None]), sites) * (each[:, None] != each)
    overlap = directions @ directions.transpose(0, 2, 1)
    return _Fold(
        errors / spread, overlap, correlations.astype(np.float32), around.nearness(sites, cuts)
    )


def _fitted(guess: Sharing, folds: list[_Fold]) -> Sharing:
    """By the likelihood of each fold's errors.

    The errors' sizes are first replaced by normal ones of the same rank, or a few would decide.
    """
    errors = np.concatenate([fold.errors for fold in folds])
    ranks = (np.abs(errors).argsort(0).argsort(0) + 1) / (len(errors) + 1)
    normal = np.sign(errors) * ndtri((1 + ranks) / 2)
    parts = np.split(normal, np.cumsum([len(fold.errors) for fold in folds])[:-1])
    start = np.r_[guess.strengths, guess.screening]

    def objective(x: Floats) -> tuple[float, Floats]:
        loss, gradient = _PULL * (x - start) @ (x - start), 2 * _PULL * (x - start)
        for fold, part in zip(folds, parts, strict=True):
            weights = replace(guess, strengths=x[:-1], screening=x[-1]).weights(fold.nearness)
            single = weights.T.astype(np.float32)
            half = fold.correlations * single[:, None]
            shared = np.einsum("fpq,fp->pq", half, single)
            slope = np.zeros(shared.shape, np.float32)
            for overlap, own_errors in zip(fold.overlap, part.T, strict=True):
                deviance, by_entry = _deviance(overlap * shared, own_errors)
                loss += deviance
                slope += by_entry * overlap
            by_weight = 2 * np.einsum("fpq,pq->pf", half, slope)
            # Back through the weights' normalisation, to the amplitudes.
            own = np.sqrt(1 - (weights**2).sum(1, keepdims=True))
            by_amplitude = own * (by_weight - weights * (weights * by_weight).sum(1, keepdims=True))
            gradient[:-1] += np.nansum(by_amplitude * (1 - x[-1] * fold.nearness), axis=0)
            gradient[-1] -= np.nansum(by_amplitude * x[:-1] * fold.nearness)
        return float(loss), gradient

    bounds = [(0, None)] * len(guess.strengths) + [(0, _MOST_SCREENING if guess.screening else 0)]
    found = minimize(objective, start, jac=True, bounds=bounds, options=_STOP).x.round(2)
    return replace(
        guess, strengths=found[:-1] * (found[:-1] >= _WEAKEST), screening=float(found[-1])
    )


def _deviance(between: Floats, errors: Floats) -> tuple[float, Floats]:
    """Of errors with these correlations between them, and its gradient in the correlations.

    It is the deviance expected once noise is added to both the errors and their model.
    """
    root = np.linalg.cholesky(between + (1 + _BLUR) * np.eye(len(errors)))
    inverse = lapack.dpotri(root, lower=True)[0]
    inverse += np.tril(inverse, -1).T
    weighted = inverse @ errors
    deviance = 2 * np.log(np.diag(root)).sum() + weighted @ errors + _BLUR * np.trace(inverse)
    return deviance, inverse - np.outer(weighted, weighted) - _BLUR * (inverse.T @ inverse)
