"""Scores on the modes."""

from dataclasses import dataclass

import numpy as np

from xfpca._model.applying.engine import Group, Job, Shapes
from xfpca._model.state import State


@dataclass(frozen=True, eq=False)
class Scores(Job):
    n_modes: int

    def shapes(self, state: State) -> Shapes:  # noqa: ARG002
        return dict.fromkeys(("score", "score_variance"), ((self.n_modes,), float))

    def fill(self, group: Group) -> None:
        state = group.state
        for prediction in group.predictions():
            rows = group.rows[prediction.rows]
            centre, _, modes = state.prior.frame(prediction.batch)
            duals = modes.leading(self.n_modes).duals
            group.out["score"][rows] = ((prediction.mean - centre)[:, None] @ duals)[:, 0]
            duals = duals * np.sqrt(np.hstack(state.factors(prediction)))[..., None]
            variance = ((prediction.covariance() @ duals) * duals).sum(1)
            group.out["score_variance"][rows] = variance.clip(0)
