"""Running a prior on withheld measurements, to compare it with others and to calibrate it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xfpca._core import calibration
from xfpca._core.arrays import Floats
from xfpca._core.calibration import Calibration, Diagnostics
from xfpca._core.noise import Noise
from xfpca._core.points import Points
from xfpca._core.threads import parallel_map
from xfpca._core.trials import Fold, typical_error
from xfpca._priors.base import Prior
from xfpca._priors.prediction import diagnose, predict


@dataclass(frozen=True, eq=False)
class Outcome:
    """One variable's errors at the withheld measurements, their variances, and the diagnostics."""

    errors: Points
    variances: Floats
    diagnostics: Diagnostics


def try_out(prior: Prior, noises: Sequence[Noise], folds: Sequence[Fold]) -> list[Outcome]:
    """Predict each fold from the curves it may learn from; one outcome per variable."""
    space = prior.space

    def run(fold: Fold) -> list[Outcome]:
        learnt = prior.learning_from(fold.learning)
        prediction = predict(learnt, fold.sites, fold.evidence)
        diagnostics = diagnose(learnt, noises, prediction, fold.evidence)[0]
        outcomes = []
        for i, (basis, part) in enumerate(zip(space.bases, space.parts, strict=True)):
            truth = fold.withheld[i]
            errors = truth.values - basis.evaluate(
                prediction.mean[:, part], truth.rows, truth.levels
            )
            variances = basis.evaluate_variance(
                prediction.band[..., part], truth.rows, truth.levels
            )
            variances += noises[i].at(truth.levels)
            outcomes.append(
                Outcome(Points(truth.counts, truth.levels, errors), variances, diagnostics[i])
            )
        return outcomes

    return [
        Outcome(
            Points.concatenate([outcome.errors for outcome in outcomes]),
            np.concatenate([outcome.variances for outcome in outcomes]),
            Diagnostics.concatenate([outcome.diagnostics for outcome in outcomes]),
        )
        for outcomes in zip(*parallel_map(run, folds), strict=True)
    ]


def overall_error(outcomes: Sequence[Outcome]) -> float:
    """One number by which priors are compared; lower is better."""
    errors = [outcome.errors for outcome in outcomes]
    return typical_error(
        [np.sqrt(e.totals(e.values**2) / np.where(e.counts, e.counts, np.nan)) for e in errors]
    )


def calibrate(prior: Prior, outcomes: Sequence[Outcome]) -> tuple[Calibration, ...]:
    def fit(i: int) -> Calibration:
        errors = outcomes[i].errors
        sizes = errors.values / np.sqrt(outcomes[i].variances)
        return calibration.calibrate(
            prior.space.bases[i], outcomes[i].diagnostics, errors.rows, errors.levels, sizes
        )

    return tuple(parallel_map(fit, range(len(outcomes))))
