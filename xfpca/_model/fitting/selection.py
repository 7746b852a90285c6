"""Settling the prior and the calibration, by trials on the learning profiles themselves."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from xfpca._core.arrays import Integers, Measurements
from xfpca._core.trials import Fold, make_folds
from xfpca._errors import XfpcaError, warn
from xfpca._model.choices import Global, Kernel, Kriging
from xfpca._model.state import State
from xfpca._priors import checking
from xfpca._priors.base import GlobalPrior, Prior
from xfpca._priors.kernel import prior as kernel
from xfpca._priors.kriging import ranges

#: Trials for calibration, and the share of them on which settings are chosen.
_TRIALS = 1500
_FOR_TUNING = 0.4


def check_choice(choice: object) -> None:
    if not isinstance(choice, Global | Kernel | Kriging) and not (
        isinstance(choice, str) and choice == "auto"
    ):
        raise XfpcaError(
            "prior must be 'auto', xfpca.Global(), xfpca.Kernel('100 km') or xfpca.Kriging(), "
            f"but got {choice!r}."
        )


def choose_prior(
    state: State,
    choice: str | Global | Kernel | Kriging,
    calibrate: bool,
    sampled: Integers,
    measurements: Measurements,
) -> State:
    """Replace the state's global prior with the one asked for, and calibrate it."""
    space, curves = state.space, state.prior.curves

    @cache
    def folds() -> list[Fold]:
        return make_folds(space, curves, sampled, measurements, state.weigh, _TRIALS)

    @cache
    def tuning() -> list[Fold]:
        return [fold.share(_FOR_TUNING) for fold in folds()]

    def error(prior: Prior) -> float:
        return checking.overall_error(checking.try_out(prior, state.noises, tuning()))

    @cache
    def outcomes(prior: Prior) -> list[checking.Outcome]:
        return checking.try_out(prior, state.noises, folds())

    prior = state.prior
    if isinstance(choice, Kernel):
        prior = _kernel(state, choice, error)
    elif not isinstance(choice, Global):
        prior = ranges.tune(space, curves, state.noises, tuning())
    if choice == "auto" and not _wins(outcomes(prior), outcomes(state.prior)):
        prior = state.prior
    calibrations = (
        checking.calibrate(prior, _checked(outcomes(prior), state)) if calibrate else None
    )
    if isinstance(prior, GlobalPrior) and not curves.complete.all():
        prior = prior.learning_from(curves.complete)
    return replace(state, prior=prior, calibrations=calibrations)


def _wins(tuned: Sequence[checking.Outcome], plain: Sequence[checking.Outcome]) -> bool:
    """By a margin, since it was tuned on some of these trials."""
    return checking.overall_error(tuned) < 0.99 * checking.overall_error(plain)


def _checked(outcomes: Sequence[checking.Outcome], state: State) -> Sequence[checking.Outcome]:
    for outcome, variable in zip(outcomes, state.schema.variables, strict=True):
        if not len(outcome.variances):
            raise XfpcaError(
                f"Calibration withholds measurements, but '{variable.name}' has none inside the "
                "domain. Widen the domain, or pass calibrate=False."
            )
    return outcomes


def _kernel(state: State, choice: Kernel, error: Callable[[Prior], float]) -> Prior:
    curves = state.prior.curves
    bandwidth = math.nan if choice.bandwidth is None else choice.bandwidth
    if not curves.located.any() and not math.isinf(bandwidth):
        warn(
            "The kernel weights profiles by position, but no complete profile has one, so position "
            "is ignored. Name the coordinates, as in names={'longitude': 'x', 'latitude': 'y'}, or "
            "use prior=xfpca.Global()."
        )
        bandwidth = math.inf
    if (choice.time or choice.season) and not curves.dated.any():
        raise XfpcaError(
            f"{choice!r} weights profiles by time, but no complete profile has one. Name the "
            "coordinate, as in names={'time': 'date'}, or leave out time and season."
        )
    for name, values in zip(state.covariates, curves.covariates.T, strict=True):
        if np.isnan(values).all():
            raise XfpcaError(
                f"{choice!r} weights profiles by {name!r}, but it is missing in every complete "
                "profile. Fill it in, or leave it out of the kernel."
            )
    prior = kernel.KernelPrior(
        state.space,
        curves,
        bandwidth,
        choice.time or math.inf,
        choice.season or math.inf,
        tuple(width for _, width in choice.coordinates),
        math.nan if choice.shrinkage is None else choice.shrinkage,
    )
    return kernel.tune(prior, error)
