"""The paper's local fit: moments of the complete curves, weighted by a Gaussian kernel."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from xfpca._core.arrays import Floats, Integers, Mask, pieces, significant
from xfpca._core.curves import Curves
from xfpca._core.evidence import Evidence
from xfpca._core.posterior import by_reach
from xfpca._core.sites import Sites, great_circle
from xfpca._priors import expansion
from xfpca._priors.base import GROUP_SIZE, Batch, Prior, shared_batches
from xfpca._priors.sums import Packed, Sums

YEAR = 365.2425  # days
#: The weight of one profile three bandwidths away. With less in all, a site is far from data.
_FAR = np.exp(-4.5)
#: Sites whose weights are computed together: enough to pay for forming the curves' products.
_DIRECT = 256


@dataclass(frozen=True, eq=False)
class KernelPrior(Prior):
    """Bandwidths are standard deviations, in km and days; an infinite one has no effect."""

    bandwidth: float
    time: float
    season: float
    covariates: tuple[float, ...]
    #: The global fit counts as this many profiles at the site itself.
    shrinkage: float

    local_modes: ClassVar[bool] = True

    @cached_property
    def _sources(self) -> Curves:
        return self.curves[self.curves.complete & self._placed(self.curves)]

    def _placed(self, sites: Sites) -> Mask:
        return sites.located | np.isinf(self.bandwidth)

    @property
    def _spatial_only(self) -> bool:
        others = (self.time, self.season, *self.covariates)
        return bool(np.isfinite(self.bandwidth) and np.isinf(others).all())

    def log_weights(self, sites: Sites) -> Floats:
        """(n, N). A coordinate that a site lacks is left out; a curve that lacks one that the
        site has gets no weight.
        """
        sources = self._sources
        total = np.zeros((len(sites), len(sources)))
        if np.isfinite(self.bandwidth):
            total += (great_circle(sites.position, sources.position) / self.bandwidth) ** 2
        terms = [
            (sites.time, sources.time, self.time, 0.0),
            (sites.time, sources.time, self.season, YEAR),
            *(
                (sites.covariates[:, i], sources.covariates[:, i], width, 0.0)
                for i, width in enumerate(self.covariates)
            ),
        ]
        for here, there, width, period in terms:
            if np.isfinite(width):
                lag = here[:, None] - there
                lag = (lag + period / 2) % period - period / 2 if period else lag
                squared = np.nan_to_num((lag / width) ** 2, nan=1e300)
                total += np.where(np.isnan(here)[:, None], 0, squared)
        return -0.5 * total

    def _weights(self, sites: Sites) -> tuple[Floats, Floats]:
        """Weights that sum to one, also where all would underflow; and their true sum."""
        weights = self.log_weights(sites)
        peak = weights.max(1, keepdims=True)
        np.exp((weights - peak).clip(-700), out=weights)
        total = weights.sum(1, keepdims=True)
        return weights / total, (total * np.exp(peak))[:, 0]

    def effective_size(self, sites: Sites) -> Floats:
        everywhere = self.curves.complete.sum()
        size = np.full(len(sites), float(everywhere))
        for rows in pieces(self._local(sites), _DIRECT):
            weights, total = self._weights(sites[rows])
            local = self._local_share(total)
            size[rows] = 1 / (local**2 * (weights**2).sum(1) + (1 - local**2) / everywhere)
        return size

    def is_far(self, sites: Sites) -> Mask:
        return np.zeros(len(sites), dtype=bool)  # The batches say so, from the weights.

    def _local(self, sites: Sites) -> Integers:
        return np.flatnonzero(self._placed(sites) & (len(self._sources) > 0))

    def _local_share(self, total: Floats) -> Floats:
        return total / (total + self.shrinkage) if self.shrinkage else np.ones(len(total))

    def groups(self, sites: Sites) -> list[Integers]:
        local = self._local(sites)
        rest = pieces(np.setdiff1d(np.arange(len(sites)), local), GROUP_SIZE)
        if not self._spatial_only:
            return rest + pieces(local[np.argsort(sites.time[local])], 4 * _DIRECT)
        cells = expansion.cells(sites.position[local], self.bandwidth, _DIRECT, 2 * GROUP_SIZE)
        return sorted((local[cell] for cell in cells), key=len, reverse=True) + rest

    def batches(self, sites: Sites, evidence: Evidence) -> Iterator[Batch]:
        local = self._local(sites)
        rest = np.setdiff1d(np.arange(len(sites)), local)
        yield from shared_batches(*self.overall, evidence, rest)
        if self._spatial_only and len(local) > _DIRECT:
            found = expansion.expand(sites.position[local], self._sources.position, self.bandwidth)
            if found is not None:
                rows = local[found.accurate]
                sums = Sums(self._sources.coefficients[found.sources], found.weights, found.precise)
                terms = found.terms[found.accurate]
                for block in by_reach(evidence[rows], 128):
                    yield from self._finish(
                        rows[block], sums, sums.combined(terms[block]), evidence
                    )
                local = local[~found.accurate]
        for rows in pieces(local, _DIRECT):
            weights, total = self._weights(sites[rows])
            used = weights.max(0) > 1e-17
            sums = Sums(self._sources.coefficients[used], weights[:, used])
            yield from self._finish(rows, sums, sums.combined(), evidence, total)

    def _finish(
        self,
        rows: Integers,
        sums: Sums,
        packed: Floats,
        evidence: Evidence,
        total: Floats | None = None,
    ) -> Iterator[Batch]:
        """From weighted sums to moments: those of a mixture of the local and the global fit."""
        total = packed[:, 0].copy() if total is None else total
        local = self._local_share(total)[:, None]
        packed *= local / packed[:, :1]
        if self.shrinkage:
            packed += (1 - local) * sums.pack(*self.overall)
        for some in by_reach(evidence[rows]):
            moments = Packed(packed[some], self.space.size)
            yield Batch(rows[some], sums.centre + moments.mean, moments, far=total[some] < _FAR)


def tune(prior: KernelPrior, error: Callable[[Prior], float]) -> KernelPrior:
    """Choose the bandwidth and the shrinkage, where they are NaN, for the least error."""
    positions = prior.curves.position[prior.curves.located]
    radius = max(np.sqrt(positions.var(0).sum()), 1.0) if len(positions) else np.inf
    bandwidths = [significant(radius * 2.0**-step) for step in range(-1, 7)]
    shrinkages = [0.1, 1.0, 3.0, 10.0, 30.0, 100.0]
    free_bandwidth, free_shrinkage = np.isnan(prior.bandwidth), np.isnan(prior.shrinkage)
    if free_shrinkage:
        prior = replace(prior, shrinkage=3.0)
    if free_bandwidth:
        prior = min((replace(prior, bandwidth=b) for b in dict.fromkeys(bandwidths)), key=error)
    if free_shrinkage:
        prior = min((replace(prior, shrinkage=s) for s in shrinkages), key=error)
    return prior
