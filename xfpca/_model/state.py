"""What a fitted model consists of: all that is saved, and all that goes to a worker."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xfpca._core.arrays import Floats, Measurements, Rows
from xfpca._core.basis import Space
from xfpca._core.calibration import Calibration, Diagnostics
from xfpca._core.evidence import Evidence, weigh
from xfpca._core.fine.structure import FineStructure
from xfpca._core.levels import regular_levels, round_depths
from xfpca._core.noise import Noise
from xfpca._core.sharing import Sharing
from xfpca._core.sites import Sites, on_sphere
from xfpca._core.smoothing import Smoother
from xfpca._model.applying.floor import SeaFloor
from xfpca._priors.base import Prior
from xfpca._priors.prediction import Prediction
from xfpca._profiles import Places, Schema
from xfpca._seawater.constraints import SeaWater

#: Of a variable's spread: about the fine structure that real profiles have, and a model's lack.
_LEAST_NOISE = 0.02


@dataclass(frozen=True, eq=False)
class State:
    schema: Schema
    prior: Prior
    #: One per variable.
    smoothers: tuple[Smoother, ...]
    noises: tuple[Noise, ...]
    calibrations: tuple[Calibration, ...] | None
    #: The kernel's other coordinates, then the predictors; each with its units, if it has any.
    covariates: dict[str, str | None]
    #: Whether the learning profiles were the columns of a gridded product.
    gridded: bool
    #: How it was fitted, in words, by topic.
    record: dict[str, str]
    #: One per variable; None with the paper's settings, whose result is the smooth curve.
    fine: tuple[FineStructure, ...] | None = None
    #: Whether levels are chosen so that straight lines fit, as a tag's are.
    chosen: bool = False
    #: Whether results are held to the physics of sea water.
    physical: bool = False
    #: How errors are shared between profiles, once that has been worked out and saved.
    sharing: Sharing | None = None
    #: Under the profiles that the model is being applied to. Never saved.
    floor: SeaFloor | None = None
    #: Whether a gridded product's model is being applied to measurements. Never saved.
    borrowed: bool = False

    @property
    def space(self) -> Space:
        return self.prior.space

    @cached_property
    def levels(self) -> Floats:
        """The default output levels."""
        if self.fine is None or self.schema.axis.kind != "depth":
            return regular_levels(self.space)
        return round_depths(self.space)

    @cached_property
    def grid(self) -> Floats:
        """Those levels and each variable's ends: where whole profiles are worked out."""
        return np.union1d(self.levels, [basis.breaks[[0, -1]] for basis in self.space.bases])

    @cached_property
    def water(self) -> SeaWater | None:
        return SeaWater.of(self.schema) if self.physical else None

    def for_measurements(self) -> "State":
        """A gridded product is smoother than the sea, so its own noise would overfit real data."""
        noises = tuple(
            replace(noise, variance=np.maximum(noise.variance, (_LEAST_NOISE * spread) ** 2))
            for noise, spread in zip(self.noises, self.prior.spread, strict=True)
        )
        return replace(self, noises=noises, borrowed=True)

    def factors(self, prediction: Prediction) -> list[Floats]:
        """Spline coefficients, (n, K), of the calibrated factor on each variable's variance."""
        return [self._factor(*pair) for pair in enumerate(prediction.diagnostics)]

    def _factor(self, i: int, diagnostics: Diagnostics) -> Floats:
        if self.calibrations is None:
            return np.ones(diagnostics.distance.shape)
        factor = self.calibrations[i].factor(self.space.bases[i], diagnostics)
        if self.borrowed:
            # Trials within a gridded product cannot show how far it is from the sea. So it also
            # gets its whole overall variance, in proportion to the distance from the data.
            overall = np.diag(self.prior.overall[1])[self.space.parts[i]]
            factor = (
                np.maximum(factor, 1)
                + diagnostics.distance * overall / overall.mean() / diagnostics.variance
            )
        return factor

    def weigh(self, measurements: Measurements) -> Evidence:
        mean = self.prior.overall[0]
        centres = np.array([mean[part].mean() for part in self.space.parts])
        return weigh(self.space, self.noises, centres, measurements)


def sites_of(places: Places, covariates: Collection[str], rows: Rows = slice(None)) -> Sites:
    time = places.time[rows]
    given = (places.covariates.get(name, np.nan * places.time) for name in covariates)
    columns = np.array([values[rows] for values in given], dtype=float)
    return Sites(
        on_sphere(places.longitude[rows], places.latitude[rows]),
        time,
        places.platform[rows],
        columns.reshape(len(covariates), len(time)).T,
    )
