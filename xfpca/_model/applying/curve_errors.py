"""Random errors of the smooth curve, from which whole profiles are drawn."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xfpca._core.arrays import Floats, Integers, slices
from xfpca._core.linalg import square_root
from xfpca._core.sharing import RandomFields, Surroundings
from xfpca._core.sites import Sites
from xfpca._model import arguments
from xfpca._model.applying.engine import Group
from xfpca._model.fitting.shared_errors import downward_root, sharing_of
from xfpca._model.state import State

#: Draws of one profile that are made at once: few enough to stay in the processor's cache.
DRAWS_AT_ONCE = 200
#: With so many, chance moves a value by a thousandth of its error. More is a slip.
MAX_DRAWS = 1_000_000


@dataclass(frozen=True, eq=False)
class CurveErrors:
    """Each profile has random streams of its own, so chunking cannot change its draws.

    They are seeded by its number, and also by its site and its measurements: otherwise profiles
    that are given one at a time would all get the same numbers, and err by chance the same way.
    """

    n_draws: int
    seed: int

    def generator(self, group: Group, k: int, stream: int) -> np.random.Generator:
        """For the group's profile number ``k``."""
        site, own = group.sites[k : k + 1], group.measurements(group.rows[k : k + 1])
        sums = [np.pi * np.nansum(values, dtype=float) for _, values in own]
        # Single precision forgets the rounding that a change of units or of order leaves. The
        # factor of pi keeps a sum of short numbers from falling halfway between two such values.
        marks = np.r_[site.position[0], site.time // 1, site.time % 1, sums].astype(np.float32)
        words = np.nan_to_num(marks + 0).view(np.uint32).tolist()
        return np.random.default_rng([self.seed, group.numbers[k], stream, *words])

    def of(
        self, group: Group, rows: Integers, covariance: Floats
    ) -> Iterator[Iterator[tuple[slice, Floats, Floats]]]:
        """For each of these rows of the group, its draws a block at a time.

        A block is: which draws; their (m, d) departures from the posterior mean; and (m, 1)
        standard normal numbers that set each draw's error scale.
        """
        roots = square_root(covariance)
        for k, row in enumerate(rows):
            yield self._blocks(self.generator(group, row, 0), roots[k if len(roots) > 1 else 0])

    def _blocks(
        self, rng: np.random.Generator, root: Floats
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        for draws in slices(self.n_draws, DRAWS_AT_ONCE):
            normal = rng.standard_normal((draws.stop - draws.start, len(root) + 1))
            yield draws, normal[:, 1:] @ root.T, normal[:, :1]


@dataclass(frozen=True, eq=False)
class JointErrors(CurveErrors):
    """Part of each random number comes from fields that all profiles read at their own sites."""

    surroundings: Surroundings
    #: The number of splines.
    size: int

    @cached_property
    def _fields(self) -> RandomFields:
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=[0]))
        return RandomFields(self.surroundings.sharing, self.n_draws, self.size + 1, rng)

    def of(
        self, group: Group, rows: Integers, covariance: Floats
    ) -> Iterator[Iterator[tuple[slice, Floats, Floats]]]:
        space, around = group.state.space, self.surroundings
        roots = downward_root(space, covariance)
        sites, ends = around.placed(group.sites[rows]), group.evidence.bottom[rows]
        reach = (np.nan_to_num(ends, nan=space.top).min(1) - space.top) / (space.bottom - space.top)
        weights = around.sharing.weights(around.nearness(sites, reach))
        for k, row in enumerate(rows):
            root = roots[k if len(roots) > 1 else 0]
            yield self._shared(self.generator(group, row, 0), root, sites[k : k + 1], weights[k])

    def _shared(
        self, rng: np.random.Generator, root: Floats, site: Sites, weights: Floats
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        own = np.sqrt(1 - weights @ weights)
        for draws in slices(self.n_draws, DRAWS_AT_ONCE):
            normal = self._fields.at(site, weights, draws)
            normal += own * rng.standard_normal(normal.shape)
            yield draws, normal[:, 1:] @ root.T, normal[:, :1]


def curve_errors(state: State, n_draws: int, seed: int | None, joint: bool) -> CurveErrors:
    """From a caller's arguments and the model's own state. Without a seed, one is drawn."""
    seed = int(np.random.default_rng().integers(2**62)) if seed is None else seed
    n_draws = arguments.whole_number("n_draws", n_draws, 1, MAX_DRAWS)
    seed = arguments.whole_number("seed", seed, 0, math.inf)
    if not arguments.one_of("joint", joint, (True, False)):
        return CurveErrors(n_draws, seed)
    around = Surroundings.of(sharing_of(state), state.prior.curves)
    return JointErrors(n_draws, seed, around, state.space.size)
