"""Random profiles that could each be the true one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xfpca._core.arrays import Floats
from xfpca._core.design import curve_at
from xfpca._core.noise import Noise
from xfpca._model.applying.curve_errors import CurveErrors
from xfpca._model.applying.engine import Group, Job, Shapes
from xfpca._model.state import State
from xfpca._priors.prediction import posteriors


@dataclass(frozen=True, eq=False)
class Draws(Job):
    levels: Floats
    errors: CurveErrors
    variance: str

    def shapes(self, state: State) -> Shapes:
        shape = self.errors.n_draws, len(self.levels)
        return {f"{i}": (shape, float) for i in range(len(state.space.bases))}

    def fill(self, group: Group) -> None:
        for k, draws, values in self.blocks(group):
            for i, variable in enumerate(values):
                group.out[f"{i}"][group.rows[k], draws] = variable

    def blocks(self, group: Group) -> Iterator[tuple[int, slice, list[Floats]]]:
        """A profile's number in the group, which of its draws, and each variable's (m, L) values.

        A profile's blocks come together and in order.
        """
        state = group.state
        for batch, posterior, prediction in posteriors(state.prior, group.sites, group.evidence):
            diagnostics = group.assess(prediction)
            factors = [
                curve_at(basis, state.factor(i, diagnostics[i]), self.levels)
                for i, basis in enumerate(state.space.bases)
            ]
            for k, errors in enumerate(self.errors.of(group, batch.rows, posterior)):
                row = batch.rows[k]
                rng = np.random.default_rng([self.errors.seed, group.start + group.rows[row], 1])
                for draws, deviations, severity in errors:
                    own = [f[k] for f in factors]
                    values = self._draw(state, rng, posterior.mean[k], deviations, severity, own)
                    yield row, draws, values

    def _draw(
        self,
        state: State,
        rng: np.random.Generator,
        mean: Floats,
        deviations: Floats,
        severity: Floats,
        factors: list[Floats],
    ) -> list[Floats]:
        draws = []
        for i, (basis, part) in enumerate(zip(state.space.bases, state.space.parts, strict=True)):
            values = curve_at(basis, deviations[:, part], self.levels)
            if self.variance == "predictive":
                values += self._noise(state.noises[i], rng, len(values))
            if state.calibrations:
                values *= state.calibrations[i].scale(severity) * np.sqrt(factors[i])
            values += curve_at(basis, mean[None, part], self.levels)
            values[:, ~basis.contains(self.levels)] = np.nan
            draws.append(values)
        return draws

    def _noise(self, noise: Noise, rng: np.random.Generator, count: int) -> Floats:
        """Unit noise, smooth over its correlation length, times its standard deviation."""
        shape = count, len(self.levels)
        if not noise.correlation_length:
            return rng.standard_normal(shape) * np.sqrt(noise.at(self.levels))
        position = (self.levels - self.levels.min()) / noise.correlation_length
        cells, index = np.unique(np.r_[position // 1, position // 1 + 1], return_inverse=True)
        above, below = np.split(rng.standard_normal((count, len(cells)))[:, index], 2, axis=1)
        angle = np.pi / 2 * (position % 1)
        return (above * np.cos(angle) + below * np.sin(angle)) * np.sqrt(noise.at(self.levels))
