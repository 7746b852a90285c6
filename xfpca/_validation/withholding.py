"""Hiding measurements after they have been extracted, so that whatever is read is also hidden."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xfpca._core.arrays import Floats, Measurements
from xfpca._model.inputs import Input
from xfpca._profiles import Block, Covariates, ProfileSet, Schema


class CutBlock(Block):
    """A block without what lies beyond each profile's limit, and with nothing where that is NaN."""

    def __init__(self, block: Block, limits: Floats | float) -> None:
        vars(self).update(vars(block))
        self._limits = np.broadcast_to(limits, block.size)

    def measurements(self, rows: slice | np.ndarray = slice(None)) -> Measurements:
        limits = self._limits[rows, None]
        return [(z, np.where(z <= limits, y, np.nan)) for z, y in super().measurements(rows)]


class _CutSet(ProfileSet):
    def __init__(self, profiles: ProfileSet, limits: Floats) -> None:
        vars(self).update(vars(profiles))
        self._limits = limits

    def blocks(self) -> Iterator[Block]:
        for block in super().blocks():
            yield CutBlock(block, self._limits[block.start : block.start + block.size])


@dataclass(frozen=True, eq=False, kw_only=True)
class Withheld(Input):
    """A learning set. Profiles are blanked, not dropped, so a cube stays a cube, and lazy."""

    #: For each profile, in flat order.
    limits: Floats

    def prepared(self) -> Input:
        return self

    def profiles(self, covariates: Covariates, like: Schema | None = None) -> ProfileSet:
        return _CutSet(super().profiles(covariates, like), self.limits)
