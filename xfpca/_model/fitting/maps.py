"""What a model needs for maps: a prior for places without measurements, and its calibration.

Both follow from the fitted curves. So they are worked out when a map is first asked for, and a fit
that makes none does not pay for them.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

from xfpca._core.threads import one_blas_thread
from xfpca._model.fitting import selection
from xfpca._model.state import State
from xfpca._priors.base import Prior
from xfpca._priors.checking import Trials

#: Curves that may be withheld. A fifth of them are enough to calibrate any model.
_SAMPLE = 20_000

_PRIORS: WeakKeyDictionary[State, Prior] = WeakKeyDictionary()
_STATES: WeakKeyDictionary[State, State] = WeakKeyDictionary()


@one_blas_thread()
def prior_for_maps(state: State) -> Prior:
    if state not in _PRIORS:
        prior = state.prior.for_maps()
        if len(state.prior.strengths):
            # One that adds nothing to a measured profile may add much to a map.
            prior = _trials(replace(state, prior=prior)).weigh_predictors(prior)[0]
        _PRIORS[state] = prior
    return _PRIORS[state]


@one_blas_thread()
def state_for_maps(state: State) -> State:
    """Calibrated on whole platforms, or stretches of time, that are predicted from the others."""
    if state not in _STATES:
        mapping = replace(state, prior=prior_for_maps(state))
        if state.calibrations:
            mapping = selection.calibrated(mapping, _trials(mapping).outcomes(mapping.prior))
            told = {"calibrated": "on withheld platforms, or stretches of time"}
            mapping = replace(mapping, record=state.record | told)
        _STATES[state] = mapping
    return _STATES[state]


def _trials(state: State) -> Trials:
    trials = selection.trials_from_curves(state, _SAMPLE, bare=True)
    trials.allow_for(state.prior.regime_weights(trials.curves))
    return trials
