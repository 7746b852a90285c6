"""One variable's measurements as a flat list, for profiles that each have their own levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from xfpca._core.arrays import Floats, Integers, Mask, distinct_rows


def extent(levels: Floats, present: Mask) -> tuple[Floats, Floats]:
    """The first and last level of each profile at which ``present`` holds; NaN if none."""
    if not present.shape[1]:
        return np.full(len(present), np.nan), np.full(len(present), np.nan)
    rows = np.arange(len(present))
    first = present.argmax(1)
    last = present.shape[1] - 1 - present[:, ::-1].argmax(1)
    levels, found = np.broadcast_to(levels, present.shape), present[rows, first]
    return np.where(found, levels[rows, first], np.nan), np.where(found, levels[rows, last], np.nan)


def straight_lines(levels: Floats, values: Floats, grid: Floats) -> Floats:
    """The values of ``Points.interpolate``. On shared levels, gaps are found once a pattern."""
    if levels.ndim > 1 or not len(values):
        return Points.of(levels, values).interpolate(grid)[0]
    index, pattern = distinct_rows(~np.isnan(values))
    points = Points.of(levels, values[index])
    *ends, share, _ = points.bracket(grid)
    columns, starts = points.at_each(np.arange(len(levels))), np.arange(0, values.size, len(levels))
    above, below = (values.take(columns[end][pattern] + starts[:, None]) for end in ends)
    return above + share[pattern] * (below - above)


@dataclass(frozen=True, eq=False)
class Points:
    """Measurements ordered by profile, then by level."""

    counts: Integers
    levels: Floats
    values: Floats
    #: If the profiles share their levels: those, and which of them each has. Searches are quicker.
    shared: tuple[Floats, Mask] | None = None

    @classmethod
    def of(cls, levels: Floats, values: Floats, keep: Mask | None = None) -> Self:
        """Those of (n, L) values that are present, or those that ``keep`` marks."""
        keep = ~np.isnan(values) if keep is None else keep
        own, shared = np.broadcast_to(levels, values.shape)[keep], (levels, keep)
        return cls(keep.sum(1), own, values[keep], shared if levels.ndim == 1 else None)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        columns = zip(*((p.counts, p.levels, p.values) for p in parts), strict=True)
        counts, levels, values = map(np.concatenate, columns)
        return cls(counts, levels, values)

    @cached_property
    def rows(self) -> Integers:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def starts(self) -> Integers:
        return np.cumsum(self.counts) - self.counts

    def totals(self, terms: Floats) -> Floats:
        """The sum over each profile of a number per measurement."""
        totals, filled = np.zeros(len(self.counts)), self.counts > 0
        totals[filled] = np.add.reduceat(terms, self.starts[filled]) if len(terms) else 0
        return totals

    @property
    def distinct_levels(self) -> Floats:
        """The shared levels if there are such, on which a function of the level is quicker."""
        return self.levels if self.shared is None else self.shared[0]

    def at_each(self, terms: NDArray[Any]) -> NDArray[Any]:
        """From a term for each of ``distinct_levels`` to one for each measurement."""
        if self.shared is None:
            return terms
        return np.broadcast_to(terms, self.shared[1].shape)[self.shared[1]]

    def bracket(self, grid: Floats) -> tuple[Integers, Integers, Floats, Integers]:
        """(n, len(grid)) each: the measurements above and below a level, which past an end are the
        same; its share of the way between them; and how many of the profile's lie at or above it.
        """
        size = len(grid) + 1
        cells = self.rows * size + self.at_each(np.searchsorted(grid, self.distinct_levels))
        passed = np.bincount(cells, minlength=len(self.counts) * size).reshape(-1, size)
        passed = passed[:, :-1].cumsum(1)
        above = self.starts[:, None] + np.maximum(passed - 1, 0)
        below = self.starts[:, None] + np.minimum(passed, self.counts[:, None] - 1)
        upper = self.levels[above]
        share = (grid - upper) / np.where(above == below, np.inf, self.levels[below] - upper)
        return above, below, share, passed

    def interpolate(self, grid: Floats) -> tuple[Floats, Floats, Floats]:
        """Straight lines between the measurements, held constant past the ends, on a grid.

        Returns the values and the measured levels above and below each, all (n, len(grid)).
        Past an end the missing level is infinite. Every profile must have a measurement.
        """
        above, below, share, passed = self.bracket(grid)
        values = self.values[above] * (1 - share) + self.values[below] * share
        upper = self.levels[above]
        lower = np.where(passed == self.counts[:, None], np.inf, self.levels[below])
        return values, np.where(passed == 0, -np.inf, upper), np.where(upper == grid, grid, lower)

    def spacing(self) -> Floats:
        """For each measurement, the mean distance to its two neighbours; infinite if alone."""
        steps = np.diff(self.levels, prepend=np.nan, append=np.nan)
        steps[self.starts] = np.nan
        before, after = steps[:-1], steps[1:]
        spacing = (np.fmin(before, after) + np.fmax(before, after)) / 2
        return np.where(np.isnan(spacing), np.inf, spacing)
