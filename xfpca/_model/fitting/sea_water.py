"""What makes whole profiles of smooth curves: fine structure, and the physics of sea water."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xfpca._core.arrays import Measurements, evenly
from xfpca._core.fine import estimation
from xfpca._core.points import Points
from xfpca._model.state import State
from xfpca._seawater.constraints import SeaWater

#: Profiles from which the fine structure is learnt.
PROFILES = 300


def with_fine_structure(
    state: State, sample: Measurements, instruments: Sequence[float | None], chosen: bool | None
) -> State:
    """Learn from profiles that span the domain. ``chosen`` is None if they are to tell."""
    if chosen is None:
        common = np.flatnonzero(~state.space.is_scarce)
        points = [Points.of(*sample[i]) for i in common]
        chosen = estimation.levels_were_chosen(state.space.bases[common[0]], points)
    fine = tuple(
        estimation.estimate(
            smoother.basis,
            state.noises[i],
            sample,
            i,
            smoother.fit(*sample[i])[0],
            instrument=instruments[i],
            spread=state.prior.spread[i],
            chosen=chosen,
            in_depth=state.schema.axis.kind == "depth",
        )
        for i, smoother in enumerate(state.smoothers)
    )
    return replace(state, fine=fine, chosen=chosen, physical=_is_sea_water(state, sample))


def from_curves(state: State) -> State:
    """For a model that was saved without fine structure, and so has only its curves to go by."""
    curves, space = state.prior.curves, state.space
    complete = curves.coefficients[evenly(np.flatnonzero(curves.complete), PROFILES)]
    sample = []
    for basis, part in zip(space.bases, space.parts, strict=True):
        levels = np.union1d(basis.breaks[::2], basis.bottom)
        sample.append((levels, complete[:, part] @ basis.design(levels).T))
    return with_fine_structure(state, sample, [None] * len(sample), False)


def _is_sea_water(state: State, sample: Measurements) -> bool:
    water = SeaWater.of(state.schema)
    if water is None:
        return False
    pair = water.temperature, water.salinity
    first, second = (state.space.bases[i] for i in pair)
    depth = first.breaks[second.contains(first.breaks)]
    if len({state.space.is_scarce[i] for i in pair}) > 1:
        # The two were sampled from different profiles, so the complete curves stand in.
        curves, space = state.prior.curves, state.space
        complete = curves.coefficients[evenly(np.flatnonzero(curves.complete), PROFILES)]
        lines = (complete[:, space.parts[i]] @ space.bases[i].design(depth).T for i in pair)
    else:
        lines = (Points.of(*sample[i]).interpolate(depth)[0] for i in pair)
    return len(depth) > 1 and water.describes(depth, *lines)
