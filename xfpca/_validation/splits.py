"""Which profiles a cross-validation withholds together, and which it cuts short for good."""

import numbers

import numpy as np

from xfpca._core.arrays import Floats, Integers, Mask
from xfpca._errors import XfpcaError
from xfpca._model.fitting.survey import FEWEST
from xfpca._validation.study import Study

#: Stretches of time per fold, unless their length is given.
_STRETCHES = 3
#: Thinned profiles end between these shares of the domain.
_THINNED = (0.1, 0.95)


def assign_folds(
    study: Study, split: str, n_folds: int, block: float | None, rng: np.random.Generator
) -> Integers:
    """Each profile's fold. Groups stay whole, and folds get about as many complete profiles."""
    complete = study.spans
    groups = np.unique(_groups(study, split, n_folds, block, complete), return_inverse=True)[1]
    sizes = np.bincount(groups, complete)
    if (sizes > 0).sum() < 2:
        unit, role, other = (
            ("platforms", "platform", "time")
            if split == "platform"
            else ("blocks of time", "time", "random")
        )
        raise XfpcaError(
            f"split={split!r} needs complete profiles from at least two {unit}, but they all have "
            f"the same one, or none. Use split={other!r}, or name the coordinate, as in "
            f"names={{{role!r}: 'my_{role}'}}."
        )
    order = rng.permutation(len(sizes))
    folds = np.empty(len(sizes), dtype=np.intp)
    folds[order] = np.arange(len(sizes)) % n_folds
    loads = np.zeros(n_folds)
    for group in order[sizes[order] > 0]:
        folds[group] = loads.argmin()
        loads[folds[group]] += sizes[group]
    if loads.sum() - loads.max() < FEWEST:
        raise XfpcaError(
            f"Each fold must leave at least {FEWEST} complete profiles to learn from, but one "
            f"takes {loads.max():.0f} of the {loads.sum():.0f}. Use more folds, another split, "
            "or a shallower domain."
        )
    return folds[groups]


def _groups(
    study: Study, split: str, n_folds: int, block: float | None, complete: Mask
) -> np.ndarray:
    """A label for each profile. Those of unknown platform, or time, form one group."""
    found = study.found
    if split == "random":
        return np.argsort(found.canonical_order())
    if split == "platform":
        return found.platform
    times = found.time[complete & found.dated]
    if not len(times):
        return np.zeros(len(found))
    if block is not None:
        return (found.time - np.nanmin(found.time)) // block
    shares = np.linspace(0, 1, _STRETCHES * n_folds + 1)[1:-1]
    edges = np.quantile(times, shares, method="higher")
    return np.where(found.dated, np.searchsorted(edges, found.time, side="right"), -1)


def pick(study: Study, among: Mask, count: int | None, rng: np.random.Generator) -> Integers:
    """At most ``count`` profiles at random, the same ones however the input is ordered."""
    order = study.found.canonical_order()
    return rng.permutation(order[among[order]])[:count]


def thinning_limits(study: Study, share: object, rng: np.random.Generator) -> Floats:
    """Where each profile ends when it is learnt from, so that only ``share`` stay complete."""
    found, space = study.found, study.space
    limits = np.full(len(found), np.inf)
    if share is None:
        return limits
    complete, count = study.spans, (~np.isnan(found.top)).any(1).sum()
    kept = (
        round(float(share) * count)
        if isinstance(share, numbers.Real) and 0 < float(share) <= 1
        else 0
    )
    if not FEWEST <= kept <= complete.sum():
        raise XfpcaError(
            f"complete_share must leave from {FEWEST} to all {complete.sum()} of the complete "
            f"profiles among these {count}, so lie between {FEWEST / count:.3g} and "
            f"{complete.sum() / count:.3g}, but got {share!r}."
        )
    thinned = pick(study, complete, None, rng)[kept:]
    limits[thinned] = space.top + (space.bottom - space.top) * rng.uniform(*_THINNED, len(thinned))
    return limits
