"""Learning how far errors are shared, from runs of learning profiles that are withheld together.

The trials need only the fitted curves. So they are run when joint draws are first asked for, or the
model is saved, and a fit that needs neither does not pay for them.
"""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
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
from xfpca._priors.prediction import diagnose, posteriors

#: The fields' ranges, in radii and in durations of the learning set: from eddy to all of it.
_DISTANCES = (0.02, 0.2, 2.0)
_DURATIONS = (0.01, 0.2, 4.0)
#: A third of the platforms go at a time; if those are too few, a third of so many stretches.
_FOLDS, _STRETCHES = 3, 15
#: Trials of one fold in the withheld blocks, and in gaps between profiles that stay.
_APART, _AMONG = 160, 80
#: Trials come in runs of consecutive profiles, so that many pairs are close. Where some stay, the
#: gaps are of this many profiles.
_RUN, _GAP = 32, 3
#: Trials end between these shares of the domain.
_CUTS = (0.1, 0.9)
#: Each field's strength and the screening until trials say otherwise, and the pull back to them in
#: squared errors of one pair.
_STRENGTH, _SCREENING, _PULL = 0.4, 0.8, 3.0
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
    correlations: Floats
    nearness: Floats


def sharing_of(state: State) -> Sharing:
    """The one that was saved with the model, or else the one that its curves give."""
    if (stored := getattr(state, "sharing", None)) is not None:
        return stored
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
    folds = parallel_map(lambda plan: _try(state, guess, *plan), _plans(state.prior.curves))
    return _fitted(guess, folds) if folds else guess


def _first_guess(curves: Curves) -> Sharing:
    positions, times = curves.position[curves.located], curves.time[curves.dated]
    # Under a metre or a second, differences are rounding.
    radius = np.sqrt(positions.var(0).sum()) if len(positions) else 0.0
    duration = times.std() if len(times) else 0.0
    distances = radius * np.array(_DISTANCES) if radius > 1e-3 else [np.inf]
    durations = duration * np.array(_DURATIONS) if duration > 1e-5 else [np.inf]
    fields = [(km, days, 0) for km in distances for days in durations]
    fields += [(np.inf, days, 1) for days in durations]
    km, days, private = np.array(fields).T
    return Sharing(km, days, private, np.full(len(fields), _STRENGTH), _SCREENING)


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
    for batch, posterior, prediction in posteriors(prior, sites, evidence):
        diagnostics = diagnose(prior, state.noises, prediction, evidence[batch.rows])[0]
        scale = np.sqrt(np.hstack([state.factor(*pair) for pair in enumerate(diagnostics)]))
        errors[batch.rows] = (truth[batch.rows] - posterior.mean) @ averages.T
        root = downward_root(space, posterior.covariance())
        loadings[batch.rows] = (averages * scale[:, None]) @ root
    spread = np.linalg.norm(loadings, axis=2) + 1e-300
    directions = (loadings / spread[..., None]).transpose(1, 0, 2)

    around = Surroundings.of(guess, prior.curves)
    sites, each = around.placed(sites), np.arange(len(rows))
    correlations = guess.correlations(pick(sites, each[:, None]), sites) * (each[:, None] != each)
    overlap = directions @ directions.transpose(0, 2, 1)
    return _Fold(errors / spread, overlap, correlations, around.nearness(sites, cuts))


def _fitted(guess: Sharing, folds: list[_Fold]) -> Sharing:
    """By least squares on the products of all pairs of errors, on which an average's error rests.

    The errors' sizes are first replaced by normal ones of the same rank, or a few would decide.
    """
    errors = np.concatenate([fold.errors for fold in folds])
    ranks = (np.abs(errors).argsort(0).argsort(0) + 1) / (len(errors) + 1)
    normal = np.sign(errors) * ndtri((1 + ranks) / 2)
    parts = np.split(normal, np.cumsum([len(fold.errors) for fold in folds])[:-1])
    # Summed over the variables, the loss is ``curvature C² - 2 seen C`` for a pair's correlation C.
    terms = [
        (np.einsum("vpq,pv,qv->pq", fold.overlap, part, part), (fold.overlap**2).sum(0))
        for fold, part in zip(folds, parts, strict=True)
    ]
    start = np.r_[guess.strengths, guess.screening]

    def objective(x: Floats) -> tuple[float, Floats]:
        loss, gradient = _PULL * (x - start) @ (x - start), 2 * _PULL * (x - start)
        for fold, (seen, curvature) in zip(folds, terms, strict=True):
            weights = replace(guess, strengths=x[:-1], screening=x[-1]).weights(fold.nearness)
            shared = np.einsum("fpq,pf,qf->pq", fold.correlations, weights, weights)
            loss += np.vdot(shared, curvature * shared - 2 * seen)
            by_weight = 4 * np.einsum(
                "fpq,pq,qf->pf", fold.correlations, curvature * shared - seen, weights
            )
            # Back through the weights' normalisation, to the amplitudes.
            own = np.sqrt(1 - (weights**2).sum(1, keepdims=True))
            by_amplitude = own * (by_weight - weights * (weights * by_weight).sum(1, keepdims=True))
            gradient[:-1] += np.nansum(by_amplitude * (1 - x[-1] * fold.nearness), axis=0)
            gradient[-1] -= np.nansum(by_amplitude * x[:-1] * fold.nearness)
        return float(loss), gradient

    bounds = [(0, None)] * len(guess.strengths) + [(0, _MOST_SCREENING)]
    found = minimize(objective, start, jac=True, bounds=bounds, options={"maxfun": 30}).x.round(2)
    return replace(guess, strengths=found[:-1], screening=float(found[-1]))
