"""Means, variances and bounds on the output levels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xfpca._core.arrays import Floats
from xfpca._core.calibration import multiplier
from xfpca._core.design import curve_at, variance_at
from xfpca._core.linalg import band_of_product
from xfpca._core.posterior import Posterior, condition
from xfpca._model.applying.engine import Group, Job, Shapes
from xfpca._model.state import State
from xfpca._priors.base import Batch
from xfpca._priors.prediction import Prediction, posteriors, predictions


@dataclass(frozen=True, eq=False)
class Completion(Job):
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
        prior = group.state.prior
        if self.n_modes is None and self.variance != "marginal":
            for prediction in predictions(prior, group.sites, group.evidence):
                self._write(group, prediction, prediction.mean, prediction.band, None)
            return
        for batch, posterior, prediction in posteriors(prior, group.sites, group.evidence):
            self._write(group, prediction, *self._in_part(group, batch, posterior))

    def _in_part(
        self, group: Group, batch: Batch, posterior: Posterior
    ) -> tuple[Floats, Floats, Floats | None]:
        """On fewer modes or variables: the mean, its band, and the band of what is dropped.

        A truncated mean errs by the full posterior's error plus, independently, the part of the
        full mean that lies in the dropped modes.
        """
        space, mean, keep = group.state.space, posterior.mean, None
        if self.n_modes is not None:
            centre, covariance, modes = group.state.prior.frame(batch)
            modes = modes.leading(self.n_modes)
            keep = modes.duals @ np.swapaxes(modes.vectors, -1, -2)
            mean = centre + ((mean - centre)[:, None] @ keep)[:, 0]
            if self.variance == "predictive":
                explained = covariance - posterior.covariance()
                return mean, posterior.band(), _projected_band(explained, np.eye(space.size) - keep)
            if self.variance == "curve":
                return mean, _projected_band(posterior.covariance(), keep), None
        bands = []
        for part in space.parts:
            evidence = group.evidence[batch.rows].only(part)
            alone = condition(batch.mean, batch.covariance, evidence, batch.alike)
            band = alone.band() if keep is None else _projected_band(alone.covariance(), keep)
            bands.append(band[..., part])
        return mean, np.concatenate(bands, axis=-1), None

    def _write(
        self,
        group: Group,
        prediction: Prediction,
        coefficients: Floats,
        band: Floats,
        dropped: Floats | None,
    ) -> None:
        state, levels, out, rows = group.state, self.levels, group.out, group.rows[prediction.rows]
        for i, diagnostics in enumerate(group.assess(prediction)):
            basis, part = state.space.bases[i], state.space.parts[i]
            mean = curve_at(basis, coefficients[:, part], levels)
            variance = variance_at(basis, band[..., part], levels)
            if self.variance == "predictive":
                variance += state.noises[i].at(levels)
            if state.calibrations:
                variance = variance * curve_at(basis, state.factor(i, diagnostics), levels)
            if dropped is not None:
                variance = variance + variance_at(basis, dropped[..., part], levels)
            outside = np.flatnonzero(~basis.contains(levels))
            mean[:, outside] = variance[:, outside] = np.nan
            out[f"{i}"][rows], out[f"{i}_variance"][rows] = mean, variance
            if self.interval:
                calibration = state.calibrations[i] if state.calibrations else None
                half: Any = multiplier(self.interval, calibration.tail if calibration else 0)
                if self.simultaneous and calibration:
                    half = np.maximum(
                        half, calibration.band_multiplier(self.interval, diagnostics)
                    )[:, None]
                width = half * np.sqrt(variance)
                out[f"{i}_lower"][rows], out[f"{i}_upper"][rows] = mean - width, mean + width


def _projected_band(covariance: Floats, projection: Floats) -> Floats:
    """The band of ``projection' covariance projection``."""
    right = covariance @ projection
    return band_of_product(np.broadcast_to(projection, right.shape), right)
