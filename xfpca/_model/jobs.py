"""The three kinds of result: curves with their uncertainty, scores, and draws."""

from dataclasses import dataclass, replace

import numpy as np

from xfpca._core.arrays import Floats, Integers, as_slice, slices
from xfpca._core.calibration import Clues, multiplier
from xfpca._core.design import curve_at, variance_at
from xfpca._core.linalg import band_of_product, square_root
from xfpca._core.noise import Noise
from xfpca._core.posterior import Posterior, condition
from xfpca._model.engine import Group, Job, Shapes
from xfpca._model.state import State
from xfpca._priors.base import Batch
from xfpca._priors.prediction import Prediction, posteriors, predict


@dataclass(frozen=True, eq=False)
class Curves(Job):
    """Arrays are named by variable number and suffix: "0", "0_variance", "0_lower", ..."""

    levels: Floats
    n_modes: int | None
    variance: str
    interval: float | None
    simultaneous: bool

    @property
    def suffixes(self) -> tuple[str, ...]:
        return ("", "_variance") + (("_lower", "_upper") if self.interval else ())

    def shapes(self, state: State) -> Shapes:
        return {
            f"{i}{suffix}": ((len(self.levels),), float)
            for i in range(len(state.space.bases))
            for suffix in self.suffixes
        }

    def fill(self, group: Group) -> None:
        state = group.state
        if self.n_modes is None and self.variance != "marginal":
            prediction = shown = predict(state.prior, group.sites, group.evidence)
            dropped = None
        else:
            prediction, shown, dropped = self._predict_in_part(group)
        pointwise = [
            multiplier(
                self.interval or 0.5, state.calibrations[i].tail if state.calibrations else 0
            )
            for i in range(len(state.space.bases))
        ]
        for some in slices(len(prediction), 256):
            for i, clues in enumerate(group.assess(some, prediction[some])):
                extra = None if dropped is None else dropped[some]
                self._write(
                    group, as_slice(group.rows[some]), i, shown[some], extra, clues, pointwise[i]
                )

    def _predict_in_part(self, group: Group) -> tuple[Prediction, Prediction, Floats | None]:
        """The full prediction; the one on fewer modes or variables; the band of what is dropped.

        A truncated mean errs by the full posterior's error plus, independently, the part of the
        full mean that lies in the dropped modes.
        """
        prior, space = group.state.prior, group.state.space
        mean = np.empty(group.evidence.data.shape)
        band, dropped = np.zeros((2, *group.evidence.root.shape))

        def also(batch: Batch, posterior: Posterior) -> None:
            rows, keep = batch.rows, np.eye(space.size)[None]
            mean[rows] = posterior.mean
            if self.n_modes is not None:
                centre, covariance, modes = prior.frame(batch)
                modes = modes.leading(self.n_modes)
                keep = (modes.duals @ np.swapaxes(modes.vectors, -1, -2)).reshape(
                    -1, *keep.shape[1:]
                )
                mean[rows] = centre + ((posterior.mean - centre)[:, None] @ keep)[:, 0]
                if self.variance == "predictive":
                    band[rows], explained = posterior.band(), covariance - posterior.covariance()
                    dropped[rows] = _projected_band(explained, np.eye(space.size) - keep)
                    return
            if self.variance == "curve":
                band[rows] = _projected_band(posterior.covariance(), keep)
                return
            for part in space.parts:
                alone = condition(
                    batch.mean, batch.covariance, group.evidence[rows].only(part), batch.alike
                )
                own = (
                    alone.band()
                    if self.n_modes is None
                    else _projected_band(alone.covariance(), keep)
                )
                band[rows, :, part] = own[..., part]

        prediction = predict(prior, group.sites, group.evidence, also)
        shown = replace(prediction, mean=mean, band=band)
        return prediction, shown, dropped if self.variance == "predictive" else None

    def _write(
        self,
        group: Group,
        rows: Integers | slice,
        i: int,
        shown: Prediction,
        dropped: Floats | None,
        clues: Clues,
        pointwise: float,
    ) -> None:
        state, levels = group.state, self.levels
        basis, part = state.space.bases[i], state.space.parts[i]
        # Consecutive rows are views, which are then filled in place; others are copied in below.
        direct = isinstance(rows, slice)
        mean, variance = (
            group.out[name][rows] if direct else None for name in (f"{i}", f"{i}_variance")
        )
        mean = curve_at(basis, shown.mean[:, part], levels, mean)
        variance = variance_at(basis, shown.band[..., part], levels, variance)
        if self.variance == "predictive":
            variance += state.noises[i].at(levels)
        if state.calibrations:
            variance *= curve_at(basis, state.factor(i, clues), levels)
        if dropped is not None:
            variance += variance_at(basis, dropped[..., part], levels)
        outside = np.flatnonzero(~basis.contains(levels))
        mean[:, outside] = variance[:, outside] = np.nan
        if not direct:
            group.out[f"{i}"][rows], group.out[f"{i}_variance"][rows] = mean, variance
        if self.interval:
            half = np.full(len(mean), pointwise)
            if self.simultaneous and state.calibrations:
                half = np.maximum(half, state.calibrations[i].band_multiplier(self.interval, clues))
            width = half[:, None] * np.sqrt(variance)
            group.out[f"{i}_lower"][rows], group.out[f"{i}_upper"][rows] = (
                mean - width,
                mean + width,
            )


def _projected_band(covariance: Floats, projection: Floats) -> Floats:
    """The band of ``projection' covariance projection``."""
    right = covariance @ projection
    return band_of_product(np.broadcast_to(projection, right.shape), right)


@dataclass(frozen=True, eq=False)
class Scores(Job):
    n_modes: int

    def shapes(self, state: State) -> Shapes:  # noqa: ARG002
        return dict.fromkeys(("score", "score_variance"), ((self.n_modes,), float))

    def fill(self, group: Group) -> None:
        state = group.state
        for batch, posterior, prediction in posteriors(state.prior, group.sites, group.evidence):
            clues, rows = group.assess(batch.rows, prediction), group.rows[batch.rows]
            centre, _, modes = state.prior.frame(batch)
            duals = modes.leading(self.n_modes).duals
            group.out["score"][rows] = ((posterior.mean - centre)[:, None] @ duals)[:, 0]
            duals = (
                duals
                * np.sqrt(np.hstack([state.factor(*pair) for pair in enumerate(clues)]))[..., None]
            )
            variance = ((posterior.covariance() @ duals) * duals).sum(1)
            group.out["score_variance"][rows] = variance.clip(0)


@dataclass(frozen=True, eq=False)
class Draws(Job):
    """Each profile has a random stream of its own, so chunking cannot change its draws."""

    levels: Floats
    n_draws: int
    seed: int
    variance: str

    def shapes(self, state: State) -> Shapes:
        shape = self.n_draws, len(self.levels)
        return {f"{i}": (shape, float) for i in range(len(state.space.bases))}

    def fill(self, group: Group) -> None:
        state = group.state
        for batch, posterior, prediction in posteriors(state.prior, group.sites, group.evidence):
            clues, roots = group.assess(batch.rows, prediction), square_root(posterior.covariance())
            factors = [
                curve_at(basis, state.factor(i, clues[i]), self.levels)
                for i, basis in enumerate(state.space.bases)
            ]
            for k, row in enumerate(group.rows[batch.rows]):
                rng = np.random.default_rng([self.seed, group.start + row])
                root = roots[k if len(roots) > 1 else 0]
                draws = self._draw(state, rng, posterior.mean[k], root, [f[k] for f in factors])
                for i, values in enumerate(draws):
                    group.out[f"{i}"][row] = values

    def _draw(
        self,
        state: State,
        rng: np.random.Generator,
        mean: Floats,
        root: Floats,
        factors: list[Floats],
    ) -> list[Floats]:
        deviations = rng.standard_normal((self.n_draws, len(mean))) @ root.T
        severity = rng.standard_normal((self.n_draws, 1))
        draws = []
        for i, (basis, part) in enumerate(zip(state.space.bases, state.space.parts, strict=True)):
            values = curve_at(basis, deviations[:, part], self.levels)
            if self.variance == "predictive":
                values += self._noise(state.noises[i], rng)
            if state.calibrations:
                values *= state.calibrations[i].scale(severity) * np.sqrt(factors[i])
            values += curve_at(basis, mean[None, part], self.levels)
            values[:, ~basis.contains(self.levels)] = np.nan
            draws.append(values)
        return draws

    def _noise(self, noise: Noise, rng: np.random.Generator) -> Floats:
        """Unit noise, smooth over its correlation length, times its standard deviation."""
        shape = self.n_draws, len(self.levels)
        if not noise.correlation_length:
            return rng.standard_normal(shape) * np.sqrt(noise.at(self.levels))
        position = (self.levels - self.levels.min()) / noise.correlation_length
        cells, index = np.unique(np.r_[position // 1, position // 1 + 1], return_inverse=True)
        above, below = np.split(
            rng.standard_normal((self.n_draws, len(cells)))[:, index], 2, axis=1
        )
        angle = np.pi / 2 * (position % 1)
        return (above * np.cos(angle) + below * np.sin(angle)) * np.sqrt(noise.at(self.levels))
