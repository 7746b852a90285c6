"""A prior from the neighbours in space, time and shape, with settings that vary by regime."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, ClassVar, Self

import numpy as np

from xfpca._core.arrays import Floats, Integers, Mask, pieces, significant, stored
from xfpca._core.basis import Space
from xfpca._core.calibration import multiplier
from xfpca._core.covariances import Blended
from xfpca._core.curves import Curves
from xfpca._core.evidence import Evidence
from xfpca._core.posterior import batch_size, by_reach
from xfpca._core.sites import Sites
from xfpca._priors.base import Batch, Prior
from xfpca._priors.checking import Outcome, Trials, try_out
from xfpca._priors.kriging import ranges, regimes, vertical
from xfpca._priors.kriging.correlation import EAST, NORTH, SHAPE, TIME, covariances
from xfpca._priors.kriging.embedding import Embedding, extent
from xfpca._priors.kriging.maps import MapPrior
from xfpca._priors.kriging.neighbours import Search, Targets
from xfpca._priors.kriging.regimes import Regimes, blend
from xfpca._priors.kriging.system import Solver

#: The ways to estimate the vertical correlation that are tried: the weight of the plain model in
#: curves, and the share of the estimate in the prior. The first suits real water, where shape has
#: already taken most of what the upper part says; the second, curves with few and smooth modes.
_VERTICAL: tuple[tuple[float, float], ...] = ((100.0, 0.35), (0.1, 1.0))
#: The share of a short dive's anomaly that is its own noise, and not carried on below its end.
_UNCARRIED = 0.15
#: Shape has already used the measurements once. At these shares of the domain away from them, these
#: shares of their pull on the mean are kept.
_TEMPERING = (0.02, 0.2), (1.0, 0.6)
#: Far from all learning profiles the water may be of another kind, which neither the neighbours nor
#: the trials can show. At this ``remoteness``, this share of the overall variance is added, in
#: proportion to the distance from the measurements.
_FOREIGN = (0.5, 2.0), (0.0, 1.0)
#: Past these factors on the variance, it is the noise that is wrong.
_SCALES = (0.25, 16.0)
#: That factor is judged on so many trials of each of two folds, this share of the domain or more
#: from the measurements.
_FOR_SCALE, _AWAY = 210, 0.03
#: In units of ``batch_size``: the profiles whose neighbours are sought together, and those that are
#: kriged together. More would not stay in the processor's cache.
_SEARCHED, _KRIGED = 8, 2
#: The first guess of a near term, well inside the data's extent, and of a broad one beyond it:
#: their variances in nuggets, and their ranges in radii and in durations of the data.
_VARIANCES, _RADII, _DURATIONS = (6, 40), (0.2, 5), (0.2, 15)
#: Their inverse squared ranges in shape, in its standard deviations; then a slope's variance in it.
_IN_SHAPE = (0.2, 0.04, 4)


@dataclass(frozen=True, eq=False)
class KrigingPrior(Prior):
    centres: Floats = field(metadata=stored("middle of a regime, km", "regime", "xyz"))
    extents: Floats = field(metadata=stored("its covariance in space", "regime", "xyz", "xyz_2"))
    parameters: Floats = field(
        metadata=stored("variances and ranges**-2", "regime", "term", "sense")
    )
    shrinkage: float = field(metadata=stored("weight, in profiles, of the plain correlation"))
    trust: float = field(metadata=stored("share of the estimated correlation in the prior"))
    scale: float = field(metadata=stored("factor on the variance that the neighbours show"))
    usual: Floats = field(metadata=stored("spread of a regime's anomalies", "regime", "spline"))
    correlations: Floats = field(
        metadata=stored("their correlation", "regime", "spline", "spline_2")
    )
    continuation: Floats = field(metadata=stored("that of all regimes", "spline", "spline_2"))

    name: ClassVar[str] = "kriging"
    learns_from_short: ClassVar[bool] = True

    @classmethod
    def of(
        cls,
        space: Space,
        curves: Curves,
        found: Regimes,
        parameters: Floats,
        options: tuple[tuple[float, float], ...],
    ) -> list[Self]:
        """A prior for each way to estimate the vertical correlation."""
        anomalies = vertical.anomalies(space, curves, Embedding(curves))
        weights = found.weights(curves.position[anomalies.rows])
        # The trials may have set a whole regime aside.
        weights[:, (weights[anomalies.known == space.size] > 0).sum(0) < 2] = 1

        @cache
        def structures(shrinkage: float) -> list[Floats]:
            parts = (anomalies.structure(curves, own, shrinkage) for own in weights.T)
            return [np.array(part) for part in zip(*parts, strict=True)]

        # A short dive is carried far on this one, so it is always the cautious estimate.
        continuation = structures(_VERTICAL[0][0])[1].mean(0)
        continuation += _UNCARRIED * (np.eye(space.size) - continuation)
        priors = []
        for shrinkage, trust in options:
            usual, estimate, plain = structures(shrinkage)
            correlations = trust * estimate + (1 - trust) * plain
            settings = found.centres, found.covariances, parameters, shrinkage, trust, 1.0
            priors.append(cls(space, curves, *settings, usual, correlations, continuation))
        return priors

    @classmethod
    def tune(cls, trials: Trials, **_: Any) -> Self:
        """Choose the vertical correlation under a first guess of the ranges, then the ranges."""
        space, curves = trials.space, trials.curves
        found = regimes.find(space, curves)
        trials.allow_for(found.weights(curves.position))
        members = [curves.sites]
        if trials.homes is not None:
            members = [curves.sites[trials.homes == home] for home in range(len(found))]
        guess = np.array([_first_guess(*extent(sites)) for sites in members])

        def candidates(learning: Mask, which: slice) -> list[Self]:
            return cls.of(space, curves[learning], found, guess, _VERTICAL[which])

        best, parameters = ranges.choose(candidates, guess, trials.for_tuning)
        (prior,) = cls.of(space, curves, found, parameters, _VERTICAL[best : best + 1])
        some = [fold.share(min(1, _FOR_SCALE / len(fold.sites))) for fold in trials.folds[:2]]
        return replace(prior, scale=_scale(space, try_out(prior, trials.noises, some)))

    def for_maps(self) -> Prior:
        return replace(MapPrior.of(self.space, self.curves, self.regimes), strengths=self.strengths)

    def learning_from(self, curves: Mask) -> Self:
        option = ((self.shrinkage, self.trust),)
        (prior,) = self.of(self.space, self.curves[curves], self.regimes, self.parameters, option)
        return replace(prior, scale=self.scale, strengths=self.strengths)

    def describe(self) -> str:
        embedding, count = self.search.embedding, len(self.regimes)
        inverse = self.parameters[:, :2, 1:]
        parts = []
        for label, sense, unit, known in (
            (" east-west", EAST, "km", embedding.radius),
            (" north-south", NORTH, "km", embedding.radius),
            ("", TIME, "days", embedding.duration),
        ):
            if known and inverse[..., sense].any():
                near, broad = np.median(inverse[..., sense].clip(1e-12), axis=0) ** -0.5
                parts.append(f"{_rounded(near)} and {_rounded(broad)} {unit}{label}")
        text = f"ranges {', '.join(parts)}" if parts else "by shape alone"
        return f"{count} regimes, with median {text}" if count > 1 else text

    def regime_weights(self, sites: Sites) -> Floats:
        return self.regimes.apart(sites.position)

    @property
    def regimes(self) -> Regimes:
        return Regimes(self.centres, self.extents)

    @cached_property
    def search(self) -> Search:
        return Search(self.space, self.curves, self.regimes)

    @cached_property
    def solver(self) -> Solver:
        # A spread that changed with depth would bend modes that are trusted in full.
        return Solver(self.space, self.continuation, by_depth=self.trust < 1)

    def neighbours(self, sites: Sites, evidence: Evidence) -> tuple[Targets, Integers, Mask]:
        targets = self.search.targets(sites, evidence)
        return targets, *self.search.find(targets, self.parameters)

    def batches(self, sites: Sites, evidence: Evidence) -> Iterator[Batch]:
        size, foreign = batch_size(self.space.size), np.interp(self.remoteness(sites), *_FOREIGN)
        for rows in by_reach(evidence, _SEARCHED * size):
            targets, found, valid = self.neighbours(sites[rows], evidence[rows])
            for some in pieces(np.arange(len(rows)), _KRIGED * size):
                own, distance = targets[some], targets.distance[some]
                mean, spread = self._krige(own, found[some], valid[some])
                unseen = foreign[rows[some], None] * distance * np.diag(self.overall[1])
                spread = np.sqrt(self.scale * spread**2 + unseen)
                covariance = Blended(self.correlations, own.regimes, spread)
                # A variable without any measurement is predicted from the others in full.
                tempering = (
                    np.interp(distance * (distance < 1), *_TEMPERING) if self.trust < 1 else None
                )
                yield Batch(rows[some], mean, covariance, tempering=tempering)

    def _krige(self, targets: Targets, found: Integers, valid: Mask) -> tuple[Floats, Floats]:
        weights, offsets = targets.regimes, self.search.offsets(targets, found)
        matrix = covariances(blend(self.parameters, weights), offsets, valid)
        known, usual = self.curves.known[found] * valid, blend(self.usual, weights)
        return self.solver.solve(
            matrix, self.curves.coefficients, found, known, self.overall[0], usual, targets.distance
        )


def _first_guess(radius: float, duration: float) -> Floats:
    radius, duration = max(radius, 1.0), duration or 1.0
    guess = np.zeros((3, SHAPE + 2))
    guess[:2, 0] = _VARIANCES
    inverse = guess[:, 1:]
    inverse[:2, [EAST, NORTH]] = (radius * np.array(_RADII)[:, None]) ** -2
    inverse[:2, TIME] = (duration * np.array(_DURATIONS)) ** -2
    inverse[:, SHAPE] = _IN_SHAPE
    return guess


def _scale(space: Space, outcomes: list[Outcome]) -> float:
    """The factor on the variance at which nine errors in ten are within their Gaussian bound.

    Shape explains part of what the measurements then explain again, so it is mostly above one.
    """
    sizes = np.concatenate([np.abs(o.errors.values) / np.sqrt(o.variances) for o in outcomes])
    away = np.concatenate(
        [
            basis.evaluate(o.diagnostics.distance, o.errors.rows, o.errors.levels) > _AWAY
            for basis, o in zip(space.bases, outcomes, strict=True)
        ]
    )
    # Among the measurements the noise decides, whatever the factor.
    ratio = np.percentile(sizes[away | ~away.any()], 90) / multiplier(0.9) if len(sizes) else 1.0
    return significant(float(np.clip(ratio**2, *_SCALES)))


def _rounded(value: float) -> str:
    return f"{value:.2g}" if value < 10 else f"{value:,.0f}"
