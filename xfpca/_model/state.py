"""What a fitted model consists of: all that is saved, and all that goes to a worker."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xfpca._core.arrays import Measurements, Rows
from xfpca._core.basis import Space
from xfpca._core.calibration import Calibration
from xfpca._core.evidence import Evidence, weigh
from xfpca._core.noise import Noise
from xfpca._core.sites import Sites, on_sphere
from xfpca._core.smoothing import Smoother
from xfpca._priors.base import Prior
from xfpca._profiles import Places, Schema


@dataclass(frozen=True, eq=False)
class State:
    schema: Schema
    prior: Prior
    #: One per variable.
    smoothers: tuple[Smoother, ...]
    noises: tuple[Noise, ...]
    calibrations: tuple[Calibration, ...] | None
    #: The names of the prior's other coordinates.
    covariates: tuple[str, ...]
    #: Whether the learning profiles were the columns of a gridded product.
    gridded: bool
    #: How it was fitted, in words, by topic.
    record: dict[str, str]

    @property
    def space(self) -> Space:
        return self.prior.space

    def weigh(self, measurements: Measurements) -> Evidence:
        mean = self.prior.overall[0]
        centres = np.array([mean[part].mean() for part in self.space.parts])
        return weigh(self.space, self.noises, centres, measurements)


def sites_of(places: Places, covariates: Sequence[str], rows: Rows = slice(None)) -> Sites:
    time = places.time[rows]
    columns = np.array([places.covariates[name][rows] for name in covariates], dtype=float)
    return Sites(
        on_sphere(places.longitude[rows], places.latitude[rows]),
        time,
        places.platform[rows],
        columns.reshape(len(covariates), len(time)).T,
    )
