"""From a prior and evidence to what is reported: means, variances and signs of trouble."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xfpca._core.arrays import Floats, Integers, Mask
from xfpca._core.calibration import Diagnostics
from xfpca._core.design import variance_at
from xfpca._core.evidence import Evidence
from xfpca._core.noise import Noise
from xfpca._core.posterior import Posterior
from xfpca._core.sites import Sites
from xfpca._priors.base import Batch, Prior

#: Gaps of up to twice this share of the domain are usual, and count as observed.
_USUAL_GAP = 0.08


@dataclass(frozen=True, eq=False)
class Prediction(Posterior):
    """The posteriors of one batch, with what is known of how far to trust them."""

    batch: Batch
    #: One for each variable, from which calibration makes the factor on its variance.
    diagnostics: list[Diagnostics]
    #: (n,): the largest of three root-mean-square departures, each near one for an ordinary
    #: profile: of the measurements from their joint distribution, and of any variable's observed
    #: part from its local mean and from the overall mean. The first sees noise and odd shapes; it
    #: would miss an offset, which takes up only one of its many degrees of freedom.
    novelty: Floats
    #: (n,): whether the learning set has nothing nearby.
    far: Mask

    @property
    def rows(self) -> Integers:
        """Which of the profiles asked about."""
        return self.batch.rows


def predictions(
    prior: Prior, noises: Sequence[Noise], sites: Sites, evidence: Evidence
) -> Iterator[Prediction]:
    """Condition every profile, a batch at a time."""
    far, curves = prior.is_far(sites), prior.curves
    lacking = (~sites.located & curves.located.any()) | (~sites.dated & curves.dated.any())
    used = np.flatnonzero(prior.strengths) - len(prior.strengths)
    lacking |= np.isnan(sites.covariates[:, used]).any(1)
    regimes = prior.regime_weights(sites)
    for batch in prior.informed(prior.batches(sites, evidence), sites, prior.strengths):
        rows, own = batch.rows, evidence[batch.rows]
        posterior = batch.given(own)
        diagnostics, novelty = _diagnose(
            prior, noises, batch.mean, posterior, own, lacking[rows], regimes[rows]
        )
        yield Prediction(
            **vars(posterior),
            batch=batch,
            diagnostics=diagnostics,
            novelty=novelty,
            far=far[rows] | batch.far,
        )


def _diagnose(
    prior: Prior,
    noises: Sequence[Noise],
    prior_mean: Floats,
    posterior: Posterior,
    evidence: Evidence,
    lacking: Mask,
    regimes: Floats,
) -> tuple[list[Diagnostics], Floats]:
    space, (mean, covariance) = prior.space, prior.overall
    surprise = (posterior.departure + evidence.misfit + 1) / (evidence.count + 1)
    # One band for many profiles means that they were all measured at the same levels.
    evidence = evidence[: len(posterior.band)]
    distance, overall = evidence.distance(space, bridge=_USUAL_GAP), np.diag(covariance)
    diagnostics, novelty = [], surprise
    for basis, part, noise in zip(space.bases, space.parts, noises, strict=True):
        seen, noise_variance = distance[:, part] == 0, noise.at(basis.nodes)
        curve, expected = posterior.mean[:, part], posterior.prior_variance[:, part].clip(0)
        departures = [
            np.einsum("nk,nk->n", seen, (curve - centre) ** 2)
            / np.maximum(np.einsum("nk,nk->n", seen, variance + noise_variance), 1e-300)
            for centre, variance in (
                (prior_mean[:, part], expected),
                (mean[part], overall[None, part]),
            )
        ]
        novelty = np.maximum(novelty, np.maximum(*departures))
        variance = variance_at(basis, posterior.band[..., part], basis.nodes) + noise_variance
        scale = overall[part].mean() + noise_variance.mean()
        diagnostics.append(
            Diagnostics(
                np.broadcast_to(distance[:, part], curve.shape),
                np.broadcast_to(variance / scale, curve.shape),
                surprise,
                departures[0],
                np.broadcast_to(expected.mean(1) / scale, len(curve)),
                lacking,
                regimes,
            )
        )
    return diagnostics, np.sqrt(novelty)
