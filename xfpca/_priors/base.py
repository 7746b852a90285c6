"""What all priors have in common, and the one that is the same everywhere."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from scipy.spatial import KDTree

from xfpca._core.arrays import Floats, Integers, Mask, pieces, stored
from xfpca._core.basis import Space
from xfpca._core.covariances import Covariances, Shared
from xfpca._core.curves import Curves, moments
from xfpca._core.evidence import Evidence, nothing
from xfpca._core.modes import Modes, decompose
from xfpca._core.posterior import Posterior, batch_size, by_pattern, condition
from xfpca._core.sites import Sites
from xfpca._priors.predictors import Predictors

if TYPE_CHECKING:
    from xfpca._priors.checking import Trials

#: The most profiles one worker takes at a time; about 7 kB each while it does.
GROUP_SIZE = 4096
#: Smaller sets are split into so many groups, to keep the threads busy, but none under this size.
_GROUPS, _SMALLEST_GROUP = 16, 256
#: A site is far from the learning set at so many of its wider gaps, which are this percentile of
#: the distances between nearest neighbours; but never within so many km, as of a mooring.
_GAPS, _WIDE_GAP, _NEVER_FAR = 5, 95, 10.0
#: Positions that outline the learning set, and those whose gaps are measured.
_OUTLINE, _MEASURED = 20_000, 500


@dataclass(frozen=True, eq=False)
class Batch:
    """The prior of some of the profiles asked about."""

    rows: Integers
    #: (n or 1, d)
    mean: Floats
    covariance: Covariances
    #: Whether one factorisation serves all rows: same covariance, same measured levels.
    alike: bool = False
    #: (n,): whether the learning set has nothing nearby, if the prior has its own measure of it.
    far: Mask | bool = False
    #: (n, d): the share of the measurements' pull on the mean that is kept, if not all: a prior
    #: that has looked at them itself would count them twice.
    tempering: Floats | None = None

    def given(self, evidence: Evidence) -> Posterior:
        """Conditioned on the evidence of its own rows."""
        posterior = condition(self.mean, self.covariance, evidence, self.alike)
        if self.tempering is None:
            return posterior
        return replace(posterior, mean=self.mean + self.tempering * (posterior.mean - self.mean))


@dataclass(frozen=True, eq=False)
class Prior(ABC):
    """A prior with its settings fixed, and the curves it learns from."""

    space: Space
    curves: Curves
    #: The predictors are the last of the curves' covariates.
    strengths: Floats = field(
        default_factory=lambda: np.zeros(0),
        kw_only=True,
        metadata=stored("weight of each predictor; 0 if unused", "predictor"),
    )

    #: As in ``fit(prior=...)``, on the command line and in a saved model.
    name: ClassVar[str]
    #: Whether ``curves`` may stop short of the bottom of the domain.
    learns_from_short: ClassVar[bool] = False
    #: Whether scores and truncations refer to each profile's own modes or to the global ones.
    local_modes: ClassVar[bool] = False

    @classmethod
    def tune(cls, trials: "Trials", **settings: Any) -> Self:
        """The prior of the trials' curves, with any settings chosen by how well it predicts."""
        return cls(trials.space, trials.curves, **settings)

    def describe(self) -> str:
        """Those settings in words, for the model's repr."""
        return ""

    @abstractmethod
    def batches(self, sites: Sites, evidence: Evidence) -> Iterator[Batch]:
        """The priors of these profiles, each in exactly one batch."""

    def effective_size(self, sites: Sites) -> Floats:
        """How many equally weighted profiles would be worth as much as those used at each site."""
        return np.full(len(sites), float(self.curves.complete.sum()))

    def for_maps(self) -> "Prior":
        """The prior to use where nothing was measured."""
        return self

    def regime_weights(self, sites: Sites) -> Floats:
        """(n, R), if the prior has regimes. Each is then calibrated apart."""
        return np.zeros((len(sites), 0))

    def informed(
        self, batches: Iterable[Batch], sites: Sites, strengths: Floats
    ) -> Iterator[Batch]:
        """Batches of these sites, updated by their predictors."""
        for batch in batches:
            if not strengths.any():
                yield batch
                continue
            # Profiles that shared a prior no longer do, so fewer fit in memory.
            shared = isinstance(batch.covariance, Shared)
            for rows in pieces(batch.rows, batch_size(self.space.size)) if shared else [batch.rows]:
                update = self._predictors.update(
                    strengths, batch.mean, batch.covariance, sites[rows]
                )
                # Not tempered: the measurements now tell how much of a predictor's signal is below.
                yield Batch(rows, *update, far=batch.far)

    @cached_property
    def _predictors(self) -> Predictors:
        return Predictors(self.space, self.curves, len(self.strengths))

    def groups(self, sites: Sites) -> list[Integers]:
        """Split profiles into the groups that :meth:`batches` is quickest on."""
        size = max(_SMALLEST_GROUP, len(sites) // _GROUPS)
        return pieces(np.arange(len(sites)), min(GROUP_SIZE, size))

    def at(self, sites: Sites) -> Iterator[Batch]:
        """The priors at places alone, where nothing was measured; rows count all the sites."""
        for rows in self.groups(sites) if len(sites) else ():
            batches = self.batches(sites[rows], nothing(self.space, len(rows)))
            for batch in self.informed(batches, sites[rows], self.strengths):
                yield replace(batch, rows=rows[batch.rows])

    def learning_from(self, curves: Mask) -> Self:
        return replace(self, curves=self.curves[curves])

    @cached_property
    def overall(self) -> tuple[Floats, Floats]:
        """The mean and covariance of the complete curves: the global fit."""
        return moments(self.curves.coefficients[self.curves.complete])

    @cached_property
    def spread(self) -> Floats:
        """Each variable's standard deviation in the global fit."""
        return self.space.spread(self.overall[1])

    @cached_property
    def modes(self) -> Modes:
        """Of the global fit."""
        return decompose(self.space, self.overall[1])

    def frame(self, batch: Batch) -> tuple[Floats, Floats, Modes]:
        """The mean, covariance and modes to which a batch's scores refer."""
        if self.local_modes:
            covariance = batch.covariance.full()
            return batch.mean, covariance, decompose(self.space, covariance)
        return self.overall[0][None], self.overall[1][None], self.modes

    def is_far(self, sites: Sites) -> Mask:
        """Whether a site is further from all learning profiles than their layout can vouch for."""
        return self.remoteness(sites) > 1

    def remoteness(self, sites: Sites) -> Floats:
        """The distance to the nearest learning profile, in units of that limit; 0 if unknown."""
        remoteness = np.zeros(len(sites))
        if self.curves.located.any():
            tree, radius = self._footprint
            remoteness[sites.located] = tree.query(sites.position[sites.located])[0] / radius
        return remoteness

    @cached_property
    def _footprint(self) -> tuple[KDTree, float]:
        """The learning positions; and the limit, which is at least half their radius."""
        positions = self.curves.position[self.curves.located]
        positions = positions[:: max(1, len(positions) // _OUTLINE)]
        tree = KDTree(positions, balanced_tree=False)
        gaps = tree.query(positions[:: max(1, len(positions) // _MEASURED)], k=2)[0][:, 1]
        wide = np.percentile(np.nan_to_num(gaps, posinf=0), _WIDE_GAP)
        return tree, max(_NEVER_FAR, _GAPS * wide, np.sqrt(positions.var(0).sum()) / 2)

    def __getstate__(self) -> dict[str, Any]:
        """Workers get the settings and the curves, and rebuild the caches."""
        return {each.name: getattr(self, each.name) for each in fields(self)}


@dataclass(frozen=True, eq=False)
class GlobalPrior(Prior):
    """One mean and covariance for all places."""

    name: ClassVar[str] = "global"

    def batches(self, sites: Sites, evidence: Evidence) -> Iterator[Batch]:  # noqa: ARG002
        return shared_batches(*self.overall, evidence, np.arange(len(evidence)))


def shared_batches(
    mean: Floats, covariance: Floats, evidence: Evidence, rows: Integers
) -> Iterator[Batch]:
    """Batches that give the same prior to all of ``rows``."""
    if len(rows):
        for some, alike in by_pattern(evidence if len(rows) == len(evidence) else evidence[rows]):
            yield Batch(rows[some], mean[None], Shared(covariance), alike)
