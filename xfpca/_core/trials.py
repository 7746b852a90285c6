"""Learning profiles with measurements withheld, on which choices are made and checked."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xfpca._core.arrays import Floats, Integers, Mask, Measurements, take
from xfpca._core.basis import Space
from xfpca._core.curves import Curves
from xfpca._core.evidence import Evidence
from xfpca._core.points import Points, extent
from xfpca._core.sites import Sites

_FOLDS = 5
_STRETCHES = 25
#: The share of trials whose whole platform, or stretch of time, is left out with them. Profiles
#: from a new deployment are far harder than those that have neighbours on their own track.
_APART = 0.3


@dataclass(frozen=True, eq=False)
class Fold:
    """Trials that may learn from the same curves."""

    #: Over the curves.
    learning: Mask
    sites: Sites
    evidence: Evidence
    #: Per variable.
    withheld: tuple[Points, ...]

    def share(self, fraction: float) -> "Fold":
        """The first trials only; they come in random order."""
        count = max(1, round(fraction * len(self.sites)))
        withheld = tuple(
            Points(p.counts[:count], p.levels[p.rows < count], p.values[p.rows < count])
            for p in self.withheld
        )
        return Fold(self.learning, self.sites[:count], self.evidence[:count], withheld)


def make_folds(
    space: Space,
    curves: Curves,
    sampled: Integers,
    measurements: Measurements,
    weigh: Callable[[Measurements], Evidence],
    count: int,
) -> list[Fold]:
    """About ``count`` trials, from the measurements of the curves numbered ``sampled``.

    The seed is fixed and the curves come in a canonical order, so a fit is repeatable.
    """
    rng = np.random.default_rng(0)
    count = min(count, 10 * len(sampled))
    folds = []
    for labels, share in (
        (_at_random(curves, sampled, rng), 1 - _APART),
        (_in_blocks(curves, sampled, rng), _APART),
    ):
        usable = [k for k in range(labels.max() + 1) if curves.complete[labels != k].sum() >= 2]
        held = np.flatnonzero(np.isin(labels[sampled], usable))
        # Only complete profiles can tell how the bottom of the domain is predicted, so where
        # they are few they count twice.
        complete = curves.complete[sampled[held]]
        if 0 < complete.sum() < 0.4 * len(held):
            held = np.r_[held, held[complete]]
        chosen = np.resize(rng.permutation(held), round(share * count) if len(held) else 0)
        for k in usable:
            rows = chosen[labels[sampled[chosen]] == k]
            if len(rows):
                kept, withheld = _withhold(space, take(measurements, rows), rng)
                sites = _drop_coordinates(curves.sites[sampled[rows]], rng)
                folds.append(Fold(labels != k, sites, weigh(kept), withheld))
    return folds


def _at_random(curves: Curves, sampled: Integers, rng: np.random.Generator) -> Integers:
    """Each curve's fold, or -1. No fold takes more than a fifth of the complete curves."""
    order = rng.permutation(sampled)
    order = order[np.argsort(curves.complete[order], kind="stable")]
    labels = np.full(len(curves), -1)
    labels[order] = np.arange(len(order)) % _fold_count(curves, sampled)
    return labels


def _in_blocks(curves: Curves, sampled: Integers, rng: np.random.Generator) -> Integers:
    blocks = np.unique(curves.platform, return_inverse=True)[1]
    if blocks.max() + 1 < _FOLDS:
        blocks = np.arange(len(curves)) * _STRETCHES // len(curves)
    # Numbered by first appearance, so that the platforms' names do not matter.
    first = np.unique(blocks, return_index=True, return_inverse=True)
    labels = rng.permutation(len(first[0]))[np.argsort(np.argsort(first[1]))[first[2]]] % _FOLDS
    return np.where(labels < _fold_count(curves, sampled), labels, -1)


def _fold_count(curves: Curves, sampled: Integers) -> int:
    return int(np.ceil(_FOLDS * curves.complete[sampled].sum() / curves.complete.sum()))


def _drop_coordinates(sites: Sites, rng: np.random.Generator) -> Sites:
    """Take the position, the time or both from a few trials, as happens to real profiles."""
    draw = rng.random(len(sites))
    return replace(
        sites,
        position=np.where(draw[:, None] < 0.05, np.nan, sites.position),
        time=np.where((draw > 0.03) & (draw < 0.07), np.nan, sites.time),
    )


def _withhold(
    space: Space, measurements: Measurements, rng: np.random.Generator
) -> tuple[Measurements, tuple[Points, ...]]:
    """Cut most profiles short; from the rest take the top, a stretch, most levels or a variable.

    A few single measurements go too, to show how well the observed part is predicted. Not so from
    a sparse profile: a tag picks its levels where the profile bends most, so they say little about
    the levels in between.
    """
    count, variables = len(measurements[0][1]), len(measurements)
    inside = [
        basis.contains(levels) & ~np.isnan(values)
        for basis, (levels, values) in zip(space.bases, measurements, strict=True)
    ]
    deepest = np.fmax.reduce(
        [extent(z, m)[1] for (z, _), m in zip(measurements, inside, strict=True)]
    )
    span = np.nan_to_num(deepest - space.top)[:, None]
    kind, dropped = rng.random((count, 1)), rng.integers(variables, size=(count, 1))
    cut, other = space.top + span * rng.uniform(0.04, 0.98, (2, count, 1))
    absent = (kind > 0.88) & (variables > 1)
    phase = rng.random((count, 1))

    kept, withheld = [], []
    for i, ((levels, values), present) in enumerate(zip(measurements, inside, strict=True)):
        # Counted among the measurements, so that padding does not change who is chosen.
        lot = (present.cumsum(1) * (np.sqrt(5) - 1) / 2 + phase) % 1
        counts = present.sum(1, keepdims=True)
        dense = counts > space.bases[i].size / 2
        thinned = np.where(dense, lot > 6 / np.maximum(counts, 12), levels > cut)
        hidden = np.select(
            [kind < 0.04, kind < 0.08, kind < 0.12, kind > 0.94 if variables > 1 else kind > 1],
            [levels < cut, (levels < cut) != (levels < other), thinned, False],
            levels > cut,
        )
        hidden |= absent & (dropped == i)
        hidden |= dense & (kind > 0.12) & (kind < 0.3) & (lot < 0.15)
        kept.append((levels, np.where(hidden, np.nan, values)))
        withheld.append(Points.of(levels, values, hidden & present))
    return kept, tuple(withheld)


def typical_error(errors: list[Floats]) -> float:
    """One number for a method, from each variable's root-mean-square error in each trial.

    The square root keeps the few hardest trials from deciding everything, and the geometric mean
    keeps the units from doing so.
    """
    means = [np.nanmean(np.sqrt(e)) ** 2 for e in errors if not np.isnan(e).all()]
    return float(np.exp(np.mean(np.log(np.add(means, 1e-300))))) if means else np.inf
