"""Learning profiles with measurements withheld, on which choices are made and checked."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xfpca._core.arrays import Floats, Integers, Mask, Measurements, group_by, pieces, take
from xfpca._core.basis import Space
from xfpca._core.curves import Curves
from xfpca._core.evidence import Evidence, nothing
from xfpca._core.points import Points, extent
from xfpca._core.sites import Sites

#: A trial learns from four fifths of the curves. With fewer platforms than folds, so many stretches
#: of time take their place.
_FOLDS, _STRETCHES = 5, 25
#: No profile is tried more often than this, with different cuts.
_REUSE = 10
#: Where complete profiles are under this share they count twice: only they can tell how the bottom
#: of the domain is predicted.
_SCARCE = 0.4
#: The shares of trials that lack a position, a time, both, and the predictors; and the share of
#: maps that lack a time, or the predictors.
_NO_POSITION, _NO_TIME, _NEITHER, _NO_PREDICTOR, _BARE_MAP = 0.05, 0.04, 0.02, 0.2, 0.25
#: The shares that lose their top, a stretch, or most levels, each; that lose a variable, half of
#: them nothing else; and that lose single levels too, and how many of those.
_ODD, _NO_VARIABLE, _SINGLE, _SINGLE_LEVELS = 0.04, 0.12, 0.18, 0.15
#: Cuts lie between these shares of a profile. Thinning leaves about so many levels.
_CUTS, _THINNED = (0.04, 0.98), 6
#: The share of trials whose whole platform, or stretch of time, is left out with them. Profiles
#: from a new deployment are far harder than those that have neighbours on their own track.
_APART = 0.3
#: Measurements that a trial is scored on. More would repeat each other, and only take memory.
_MOST_SCORED = 250
#: Values of a variable that are copied and cut at a time.
_VALUES_AT_ONCE = 500_000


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
    homes: Integers,
    bare: bool = False,
    predictors: int = 0,
) -> list[Fold]:
    """About ``count`` trials, from the measurements of the curves numbered ``sampled``.

    ``homes`` number the curves' regimes. With ``bare`` they are trials of maps: all is withheld,
    and the whole platform is left out.
    The seed is fixed and the curves come in a canonical order, so a fit is repeatable.
    """
    rng = np.random.default_rng(0)
    count = min(count, (1 if bare else _REUSE) * len(sampled))
    folds, width = [], max(1, *(values.shape[1] for _, values in measurements))
    apart = 1.0 if bare else _APART
    # Each fold of a map is costly, and a few may hold enough trials.
    blocks = -(-_FOLDS * count // len(sampled)) if bare else _fold_count(curves, sampled)
    for labels, share in (
        (_at_random(curves, sampled, rng), 1 - apart),
        (_in_blocks(curves, homes, blocks, rng), apart),
    ):
        usable = [k for k in range(labels.max() + 1) if curves.complete[labels != k].sum() >= 2]
        held = np.flatnonzero(np.isin(labels[sampled], usable))
        complete = curves.complete[sampled[held]]
        if 0 < complete.sum() < _SCARCE * len(held) and not bare:
            held = np.r_[held, held[complete]]
        wanted = min(round(share * count), len(held)) if bare else round(share * count)
        chosen = np.resize(rng.permutation(held), wanted if len(held) else 0)
        for k in usable:
            rows = chosen[labels[sampled[chosen]] == k]
            if len(rows):
                sites, found = curves.sites[sampled[rows]], []
                for some in pieces(rows, max(1, _VALUES_AT_ONCE // width)):
                    own = take(measurements, some)
                    if bare:
                        found.append((nothing(space, len(some)), _everything(space, own)))
                    else:
                        kept, hidden = _withhold(space, own, rng)
                        found.append((weigh(kept), hidden))
                weighed, points = zip(*found, strict=True)
                evidence = Evidence.concatenate(weighed)
                withheld = tuple(map(Points.concatenate, zip(*points, strict=True)))
                if bare:
                    undated = rng.random(len(rows)) < _BARE_MAP
                    sites = replace(sites, time=np.where(undated, np.nan, sites.time))
                else:
                    sites = _drop_coordinates(sites, rng)
                sites = _drop_predictors(sites, predictors, _BARE_MAP if bare else _NO_PREDICTOR)
                folds.append(Fold(labels != k, sites, evidence, withheld))
    return folds


def _scored(levels: Floats, values: Floats, withheld: Mask) -> Points:
    """The withheld measurements; of a finely sampled profile, every so many."""
    step = -(-withheld.sum(1, keepdims=True).clip(1) // _MOST_SCORED)
    return Points.of(levels, values, withheld & (withheld.cumsum(1) % step == 0))


def _everything(space: Space, measurements: Measurements) -> tuple[Points, ...]:
    return tuple(
        _scored(levels, values, basis.contains(levels) & ~np.isnan(values))
        for basis, (levels, values) in zip(space.bases, measurements, strict=True)
    )


def _at_random(curves: Curves, sampled: Integers, rng: np.random.Generator) -> Integers:
    """Each curve's fold, or -1. No fold takes more than a fifth of the complete curves."""
    order = rng.permutation(sampled)
    order = order[np.argsort(curves.complete[order], kind="stable")]
    labels = np.full(len(curves), -1)
    labels[order] = np.arange(len(order)) % _fold_count(curves, sampled)
    return labels


def _in_blocks(curves: Curves, homes: Integers, folds: int, rng: np.random.Generator) -> Integers:
    """By platform; but by time in a regime that has few, or it would be left with no curves."""
    blocks = np.unique(curves.platform, return_inverse=True)[1]
    for rows in group_by(homes):
        counts = np.unique(blocks[rows], return_counts=True)[1]
        if len(counts) < _FOLDS or 2 * counts.max() > len(rows):
            blocks[rows] = blocks.max() + 1 + np.arange(len(rows)) * _STRETCHES // len(rows)
    # Numbered by first appearance, so that the platforms' names do not matter.
    first = np.unique(blocks, return_index=True, return_inverse=True)
    labels = rng.permutation(len(first[0]))[np.argsort(np.argsort(first[1]))[first[2]]] % _FOLDS
    return np.where(labels < folds, labels, -1)


def _fold_count(curves: Curves, sampled: Integers) -> int:
    return int(np.ceil(_FOLDS * curves.complete[sampled].sum() / curves.complete.sum()))


def _drop_coordinates(sites: Sites, rng: np.random.Generator) -> Sites:
    """Take the position, the time or both from a few trials, as happens to real profiles."""
    draw = rng.random(len(sites))
    later = draw - _NO_POSITION + _NEITHER
    return replace(
        sites,
        position=np.where(draw[:, None] < _NO_POSITION, np.nan, sites.position),
        time=np.where((later > 0) & (later < _NO_TIME), np.nan, sites.time),
    )


def _drop_predictors(sites: Sites, count: int, share: float) -> Sites:
    """They are the last covariates. A stream of its own keeps the trials the same without them."""
    gone = np.random.default_rng(1).random((len(sites), 1)) < share
    gone = gone & (np.arange(sites.covariates.shape[1])[::-1] < count)
    return replace(sites, covariates=np.where(gone, np.nan, sites.covariates))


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
    cut, other = space.top + span * rng.uniform(*_CUTS, (2, count, 1))
    absent = (kind > 1 - _NO_VARIABLE) & (variables > 1)
    phase = rng.random((count, 1))

    kept, withheld = [], []
    for i, ((levels, values), present) in enumerate(zip(measurements, inside, strict=True)):
        # Counted among the measurements, so that padding does not change who is chosen.
        lot = (present.cumsum(1) * (np.sqrt(5) - 1) / 2 + phase) % 1
        counts = present.sum(1, keepdims=True)
        dense = counts > space.bases[i].size / 2
        thinned = np.where(dense, lot > np.minimum(_THINNED / counts.clip(1), 0.5), levels > cut)
        hidden = np.select(
            [kind < _ODD, kind < 2 * _ODD, kind < 3 * _ODD, absent & (kind > 1 - _NO_VARIABLE / 2)],
            [levels < cut, (levels < cut) != (levels < other), thinned, False],
            levels > cut,
        )
        hidden |= absent & (dropped == i)
        hidden |= dense & (kind > 3 * _ODD) & (kind < 3 * _ODD + _SINGLE) & (lot < _SINGLE_LEVELS)
        kept.append((levels, np.where(hidden, np.nan, values)))
        withheld.append(_scored(levels, values, hidden & present))
    return kept, tuple(withheld)


def typical_error(errors: list[Floats]) -> float:
    """One number for a method, from each variable's root-mean-square error in each trial.

    The square root keeps the few hardest trials from deciding everything, and the geometric mean
    keeps the units from doing so.
    """
    means = [np.nanmean(np.sqrt(e)) ** 2 for e in errors if not np.isnan(e).all()]
    return float(np.exp(np.mean(np.log(np.add(means, 1e-300))))) if means else np.inf
