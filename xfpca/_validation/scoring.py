"""Scoring one model's reconstructions of test profiles, cut by cut."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xfpca import _model
from xfpca._core.arrays import Floats, Measurements
from xfpca._core.calibration import multiplier
from xfpca._core.points import Points
from xfpca._model.model import state_of
from xfpca._model.state import State
from xfpca._profiles import truncate
from xfpca._profiles.extraction import plain
from xfpca._validation.metrics import global_weights
from xfpca._validation.projection import project, squared_distance

#: Up to this many distinct measured levels are asked of the reconstruction as they are.
_EXACT_LEVELS = 1000


@dataclass(frozen=True, eq=False)
class Trial:
    """Complete profiles along one dimension, in memory, both labelled and as plain arrays."""

    ds: xr.Dataset
    dim: str
    measurements: Measurements
    #: ``along`` and ``names``.
    reading: Mapping[str, Any]

    def scores(
        self, model: _model.Model, cuts: Floats, levels: Floats, options: Mapping[str, Any]
    ) -> Iterator[dict[str, Floats]]:
        """For each cut, arrays named as in the result, (n,) or (level, n)."""
        # Columns picked from a cube no longer look gridded, but are of the kind that was learnt.
        state = replace(state_of(model), gridded=False)
        model = _model.Model(state)
        grid, weights = self._grid(state), global_weights(state)
        truths = [
            project(s, *pair) for s, pair in zip(state.smoothers, self.measurements, strict=True)
        ]
        multipliers = [
            np.array([own(level) for level in levels])
            for own in (
                [each.multiplier for each in state.calibrations or ()] or [multiplier] * len(truths)
            )
        ]
        for cut in cuts:
            short = truncate(self.ds, cut, **self.reading)
            out = _model.reconstruct(
                short, model, depth=grid, progress=False, **self.reading, **options
            )
            scores = {"jise": np.zeros(self.ds.sizes[self.dim])}
            for i, (variable, smoother) in enumerate(
                zip(state.schema.variables, state.smoothers, strict=True)
            ):
                name, basis = variable.name, smoother.basis
                mean, variance = (
                    plain(out, key)[0].transpose(self.dim, ...).values
                    for key in (name, f"{name}_variance")
                )
                curves = project(smoother, grid, mean)
                integral = squared_distance(basis, curves, truths[i])
                scores["jise"] += weights[i] * integral
                scores[f"{name}_ie"] = np.sqrt(integral / basis.length)

                at, values = self.measurements[i]
                withheld = Points.of(
                    at, values, (at > cut) & basis.contains(at) & ~np.isnan(values)
                )
                positions = withheld.levels.clip(basis.top, basis.bottom)
                errors = withheld.values - basis.evaluate(curves, withheld.rows, positions)
                inside = basis.contains(grid)
                spread = np.sqrt(_interpolate(grid[inside], variance[:, inside], withheld))
                found = _at_measurements(withheld, errors, spread, levels, multipliers[i])
                scores |= {f"{name}_{key}": value for key, value in found.items()}
            yield scores

    def _grid(self, state: State) -> Floats:
        """Levels that give back the coefficients exactly, and the variance between them closely."""
        measured = np.unique(
            np.concatenate(
                [
                    at[basis.contains(at)].clip(basis.top, basis.bottom)
                    for basis, (at, _) in zip(state.space.bases, self.measurements, strict=True)
                ]
            )
        )
        exact = len(measured) <= _EXACT_LEVELS
        regular = [basis.subdivide(3 if exact else 10) for basis in state.space.bases]
        return np.unique(np.concatenate([*regular, measured if exact else []]))


def _interpolate(grid: Floats, values: Floats, points: Points) -> Floats:
    """Each profile's row of (n, L) values, at that profile's points."""
    position = np.interp(points.levels, grid, np.arange(len(grid)))
    above = np.minimum(position.astype(np.intp), len(grid) - 2)
    share = position - above
    return values[points.rows, above] * (1 - share) + values[points.rows, above + 1] * share


def _at_measurements(
    withheld: Points, errors: Floats, spread: Floats, levels: Floats, multipliers: Floats
) -> dict[str, Floats]:
    """Means over each profile's withheld measurements; NaN for a profile that has none."""
    counts = np.where(withheld.counts > 0, withheld.counts, np.nan)

    def mean(terms: Floats) -> Floats:
        return withheld.totals(terms) / counts

    coverage, score = [], []
    for level, factor in zip(levels, multipliers, strict=True):
        miss = np.maximum(np.abs(errors) - factor * spread, 0)
        coverage.append(mean(1 - np.sign(miss)))
        score.append(mean(2 * factor * spread + 2 / (1 - level) * miss))
    return {
        "error": np.sqrt(mean(errors**2)),
        "coverage": np.array(coverage),
        "interval_score": np.array(score),
    }
