"""Reducing draws as they are made: to each profile's statistics, or to each group's sums."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from xfpca._core.arrays import Floats
from xfpca._model.applying.draws import Draws
from xfpca._model.applying.engine import FLOOR, STATUSES, Group, Job, Shapes
from xfpca._model.deriving.catalogue import Output
from xfpca._model.deriving.grouping import Groups
from xfpca._model.deriving.mixed_layers import MixedLayers
from xfpca._model.deriving.quantities import Quantities
from xfpca._model.deriving.regions import Regions
from xfpca._model.state import State


def summarise(drawn: Floats, outputs: Sequence[Output], intervals: Sequence[float]) -> Floats:
    """From (..., C, draws) to (..., C, S): value, variance, then each interval's two ends.

    Draws in which a quantity does not exist are left out, and it is NaN if they are the majority.
    Quantile ``q`` of ``n`` draws has rank ``q (n + 1)``, at which an interval holds a further draw
    as often as it states.
    """
    ordered = np.sort(drawn, axis=-1)
    count = (~np.isnan(ordered)).sum(-1, keepdims=True)
    shares = np.array([0.5, *((1 + side * p) / 2 for p in intervals for side in (-1, 1))])
    last = np.maximum(count - 1, 0)
    rank = np.clip(shares * (count + 1) - 1, 0, last)
    low, high = (np.take_along_axis(ordered, f(rank).astype(int), -1) for f in (np.floor, np.ceil))
    quantiles = low + rank % 1 * (high - low)
    mean = np.nansum(ordered, -1, keepdims=True) / (last + 1)
    variance = np.nansum((ordered - mean) ** 2, -1, keepdims=True) / np.maximum(last, 1)
    by_median = np.array([[output.summary == "median"] for output in outputs])
    found = [np.where(by_median, quantiles[..., :1], mean), variance, quantiles[..., 1:]]
    return np.where(2 * count >= drawn.shape[-1], np.concatenate(found, -1), np.nan)


@dataclass(frozen=True, eq=False)
class Source:
    """Where the draws of the quantities come from."""

    draws: Draws
    quantities: Quantities
    #: On a map: by the number of its request, each mixed layer that is kriged.
    kriged: Mapping[int, MixedLayers] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.quantities.outputs), self.draws.errors.n_draws

    def drawn(self, group: Group) -> Iterator[tuple[int, Floats]]:
        """Each profile's place in the group, and its outputs in every draw, (C, draws)."""
        drawn = np.empty(self.shape)
        streams = {n: each.draws(group, self.draws.errors) for n, each in self.kriged.items()}
        for k, some, levels, values in self.draws.blocks(group, at_nodes=True):
            if some.start == 0:  # Places without measurements are drawn in their order.
                depths = {number: next(stream) for number, stream in streams.items()}
            mixed = {number: each[some] for number, each in depths.items()}
            row, site = group.rows[k], group.sites[k : k + 1]
            floor = group.out[FLOOR][row] if FLOOR in group.out else np.nan
            own = {name: numbers[row] for name, numbers in group.given.items()}
            drawn[:, some] = self.quantities(levels, values, site, own, floor, mixed)
            if some.stop == drawn.shape[1]:
                yield k, drawn


@dataclass(frozen=True, eq=False)
class _Reduction(Job):
    source: Source

    @property
    def bare(self) -> bool:  # type: ignore[override]
        return self.source.draws.bare


@dataclass(frozen=True, eq=False)
class ProfileStatistics(_Reduction):
    intervals: tuple[float, ...]

    def shapes(self, state: State) -> Shapes:  # noqa: ARG002
        return {"summary": ((self.source.shape[0], 2 + 2 * len(self.intervals)), float)}

    def fill(self, group: Group) -> None:
        for k, drawn in self.source.drawn(group):
            summary = summarise(drawn, self.source.quantities.outputs, self.intervals)
            group.out["summary"][group.rows[k]] = summary


@dataclass(frozen=True, eq=False)
class ProfileDraws(_Reduction):
    def shapes(self, state: State) -> Shapes:  # noqa: ARG002
        return {"drawn": (self.source.shape, float)}

    def fill(self, group: Group) -> None:
        for k, drawn in self.source.drawn(group):
            group.out["drawn"][group.rows[k]] = drawn


@dataclass(frozen=True, eq=False)
class GroupSums(_Reduction):
    """Each worker leaves its sums by label in the first of its rows, for :func:`total`.

    No profile's draws are kept, and the order of the additions does not depend on the threads.
    """

    groups: Groups | Regions

    def shapes(self, state: State) -> Shapes:  # noqa: ARG002
        return dict.fromkeys(("sums", "counts", "statuses"), ((), object))

    def fill(self, group: Group) -> None:
        labels, weights = self.groups.members(group.numbers)
        counted = weights > 0
        if FLOOR in group.out:
            counted &= group.out[FLOOR][group.rows] != 0
        if not counted.any():
            return
        group, labels, weights = group.only(counted), labels[counted], weights[counted]
        totals: dict[str, dict[int, Floats]] = {name: {} for name in self.shapes(group.state)}
        flags = np.arange(len(STATUSES))
        for k, drawn in self.source.drawn(group):
            exists, status = ~np.isnan(drawn), group.out["status"][group.rows[k]]
            own = {
                "sums": weights[k] * np.array([np.where(exists, drawn, 0), exists]),
                "counts": exists.mean(1),
                "statuses": weights[k] * exists.any() * (flags == status),
            }
            for name, by_label in totals.items():
                by_label[labels[k]] = by_label.get(labels[k], 0) + own[name]
        for name, by_label in totals.items():
            group.out[name][group.rows[0]] = by_label


def total(rows: NDArray[np.object_], shape: tuple[int, ...]) -> Floats:
    """(1, labels, ...): all the workers' sums of one kind."""
    totals = np.zeros(shape)
    for sums in rows:
        for label, part in sums.items() if isinstance(sums, dict) else ():
            totals[label] += part
    return totals[None]


def means(totals: Floats) -> Floats:
    """(labels, C, draws), from the (labels, 2, C, draws) weighted sums and their weights."""
    return totals[:, 0] / np.where(totals[:, 1], totals[:, 1], np.nan)


def summarise_means(drawn: Floats, intervals: Sequence[float]) -> Floats:
    """(labels, C, S). An average's draws are summed up by their mean."""
    return summarise(drawn, [Output("", "", None)] * drawn.shape[1], intervals)
