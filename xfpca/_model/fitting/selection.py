"""Choosing the prior and the calibration, by trials on the learning profiles themselves."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xfpca._core.arrays import Floats, Integers, Measurements, evenly
from xfpca._errors import XfpcaError
from xfpca._model.choices import Choice, Global, Kernel, Kriging
from xfpca._model.state import State
from xfpca._priors import checking, predictors, table
from xfpca._priors.base import GlobalPrior, Prior
from xfpca._priors.checking import Trials

#: "auto" takes the kriging only if its error is below this share of the global fit's, since it was
#: tuned on some of the same trials.
_MARGIN = 0.99


def check_choice(choice: object) -> Choice:
    """The choice, with a name that has a class of its own replaced by that."""
    names = ["auto", *table.by_name()]
    if isinstance(choice, Global | Kernel | Kriging):
        return choice
    if not isinstance(choice, str) or choice not in names:
        raise XfpcaError(
            f"prior must be one of {names}, or an object such as xfpca.Kernel('100 km'), "
            f"but got {choice!r}."
        )
    return next((kind() for kind in (Global, Kernel, Kriging) if kind.name == choice), choice)


def kind_of(choice: Choice) -> type[Prior]:
    name = choice if isinstance(choice, str) else choice.name
    return table.by_name()["kriging" if name == "auto" else name]


def check_predictors(names: object, taken: Sequence[str]) -> tuple[str, ...]:
    """``taken`` are the kernel's own coordinates."""
    names = [] if names is None else [names] if isinstance(names, str) else names
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise XfpcaError(
            "predictors are the names of variables with a number for each profile, as in "
            f"predictors=['sea_level'], but got {type(names).__name__}. Assign values first: "
            "ds.assign(sea_level=...)."
        )
    for name in names:
        if [*names, *taken, "longitude", "latitude", "time"].count(name) > 1:
            raise XfpcaError(
                f"A predictor must be new to the prior, but {name!r} is given twice, or is a "
                "coordinate that the prior uses anyway. Leave it out of predictors."
            )
    return tuple(names)


def choose_prior(
    state: State, choice: Choice, calibrate: bool, trials: Trials, names: Sequence[str] = ()
) -> State:
    """Replace the state's global prior with the one asked for, told of the named predictors."""
    _check_present(trials, names)
    settings: dict[str, Any] = vars(choice) if isinstance(choice, Kernel) else {}
    prior, outcomes = kind_of(choice).tune(trials, **settings), None
    # Trials weigh the liveliest regime most, and would hide what one fit for all does to the rest.
    if choice == "auto" and trials.homes is None:
        outcomes = trials.outcomes(prior)
        if not trials.error_in(outcomes) < _MARGIN * trials.error(state.prior):
            prior, outcomes = state.prior, None
    if names:
        prior, gains = trials.weigh_predictors(prior)
        outcomes = None if prior.strengths.any() else outcomes
        state = replace(state, record=state.record | {"predictors": _gains(state, names, gains)})
    if calibrate:
        state = calibrated(replace(state, prior=prior), outcomes or trials.outcomes(prior))
    if isinstance(prior, GlobalPrior) and not prior.curves.complete.all():
        prior = prior.learning_from(prior.curves.complete)
    return replace(state, prior=prior)


def calibrated(state: State, outcomes: Sequence[checking.Outcome]) -> State:
    for outcome, variable in zip(outcomes, state.schema.variables, strict=True):
        if not len(outcome.variances):
            raise XfpcaError(
                f"Calibration withholds measurements, but '{variable.name}' has none inside the "
                "domain. Widen the domain, or pass calibrate=False."
            )
    return replace(state, calibrations=checking.calibrate(state.prior, outcomes))


def trials_of(
    state: State, sampled: Integers, measurements: Measurements, bare: bool = False
) -> Trials:
    given = state.space, state.prior.curves, state.noises, sampled, measurements, state.weigh
    return Trials(*given, bare, len(state.prior.strengths))


def trials_from_curves(state: State, most: int, bare: bool = False) -> Trials:
    """For a model that has only its curves. They stand in for measurements, with noise added."""
    space, curves, rng = state.space, state.prior.curves, np.random.default_rng(0)
    sampled = evenly(np.arange(len(curves)), most)
    ends = np.r_[space.nodes[space.downward][:-1], np.inf][curves.known[sampled] - 1]
    measurements = []
    for basis, part, noise in zip(space.bases, space.parts, state.noises, strict=True):
        values = curves.coefficients[sampled, part] @ basis.design(basis.breaks).T
        values += np.sqrt(noise.at(basis.breaks)) * rng.standard_normal(values.shape)
        measurements.append((basis.breaks, np.where(basis.breaks <= ends[:, None], values, np.nan)))
    return trials_of(state, sampled, measurements, bare)


def _check_present(trials: Trials, names: Sequence[str]) -> None:
    columns = trials.curves.covariates[trials.curves.complete].T
    for name, values in zip(names, columns[len(columns) - len(names) :], strict=True):
        if (count := np.isfinite(values).sum()) < predictors.FEWEST:
            raise XfpcaError(
                f"A predictor is learnt from at least {predictors.FEWEST} complete profiles, but "
                f"{count} have {name!r}. Fill it in for more, or leave it out of predictors."
            )


def _gains(state: State, names: Sequence[str], gains: Floats) -> str:
    units = (state.covariates[name] for name in names)
    return "; ".join(
        name
        + (f" [{unit}]" if unit else "")
        + (f" lowers the error by {100 * gain:.0f} %" if gain else " gains nothing, so is unused")
        for name, unit, gain in zip(names, units, gains, strict=True)
    )
