"""Scores on the modes."""

from dataclasses import dataclass

import numpy as np

from xfpca._model.applying.engine import Group, Job, Shapes
from xfpca._model.state import State
from xfpca._priors.prediction import posteriors


@dataclass(frozen=True, eq=False)
class Scores(Job):
    n_modes: int

    def shapes(self, state: State) -> Shapes:  # noqa: ARG002
        return dict.fromkeys(("score", "score_variance"), ((self.n_modes,), float))

    def fill(self, group: Group) -> None:
        state = group.state
        for batch, posterior, prediction in posteriors(state.prior, group.sites, group.evidence):
            diagnostics, rows = group.assess(prediction), group.rows[batch.rows]
            centre, _, modes = state.prior.frame(batch)
            duals = modes.leading(self.n_modes).duals
            group.out["score"][rows] = ((posterior.mean - centre)[:, None] @ duals)[:, 0]
            duals = (
                duals
                * np.sqrt(np.hstack([state.factor(*pair) for pair in enumerate(diagnostics)]))[
                    ..., None
                ]
            )
            variance = ((posterior.covariance() @ duals) * duals).sum(1)
            group.out["score_variance"][rows] = variance.clip(0)
