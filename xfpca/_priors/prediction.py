"""From a prior and evidence to what is reported: means, variances and signs of trouble."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xfpca._core.arrays import Floats, Integers, Mask, Table
from xfpca._core.calibration import Diagnostics
from xfpca._core.design import variance_at
from xfpca._core.evidence import Evidence
from xfpca._core.noise import Noise
from xfpca._core.posterior import Posterior
from xfpca._core.sites import Sites
from xfpca._priors.base import Batch, Prior

#: Gaps of up to twice this share of the domain are usual, and count as observed.
_USUAL_GAP = 0.08
#: Profiles that share one factorisation stay apart if they are so many; others are joined into
#: predictions of the second size.
_ALIKE, _JOINED = 64, 1000


@dataclass(frozen=True)
class Prediction(Table):
    """Posteriors, without the full covariance matrices that few results need.

    Within a batch, what all profiles share has a single row.
    """

    #: (n,): which of the profiles asked about.
    rows: Integers
    #: (n, d) and (n, 4, d)
    mean: Floats
    band: Floats
    #: (n, d): the prior's mean and variance.
    prior_mean: Floats
    prior_variance: Floats
    #: (n,): chi-square of the measurements under the prior, per independent measurement.
    surprise: Floats
    #: (n,): whether the learning set has nothing nearby.
    far: Mask
    #: (n,): whether the profile lacks a position, time or predictor that the prior would use.
    lacking: Mask
    #: (n, R): see ``Prior.regime_weights``.
    regimes: Floats

    def unshared(self) -> "Prediction":
        count = len(self.rows)
        columns = vars(self).items()
        return Prediction(
            **{name: np.broadcast_to(x, (count, *x.shape[1:])) for name, x in columns}
        )


def posteriors(
    prior: Prior, sites: Sites, evidence: Evidence
) -> Iterator[tuple[Batch, Posterior, Prediction]]:
    """Condition every profile, a batch at a time."""
    far, curves = prior.is_far(sites), prior.curves
    lacking = (~sites.located & curves.located.any()) | (~sites.dated & curves.dated.any())
    used = np.flatnonzero(prior.strengths) - len(prior.strengths)
    lacking |= np.isnan(sites.covariates[:, used]).any(1)
    regimes = prior.regime_weights(sites)
    for batch in prior.informed(prior.batches(sites, evidence), sites, prior.strengths):
        some = evidence[batch.rows]
        posterior = batch.given(some)
        band = batch.covariance.band()
        prediction = Prediction(
            batch.rows,
            posterior.mean,
            band - posterior.explained,
            batch.mean,
            band[:, 0],
            (posterior.departure + some.misfit + 1) / (some.count + 1),
            far[batch.rows] | batch.far,
            lacking[batch.rows],
            regimes[batch.rows],
        )
        yield batch, posterior, prediction


def predictions(prior: Prior, sites: Sites, evidence: Evidence) -> Iterator[Prediction]:
    """The predictions alone, small batches joined so that what follows has less overhead."""
    waiting: list[Prediction] = []
    for batch, _, prediction in posteriors(prior, sites, evidence):
        if batch.alike and len(prediction) >= _ALIKE:
            yield prediction
            continue
        waiting.append(prediction.unshared())
        if sum(map(len, waiting)) >= _JOINED:
            yield Prediction.concatenate(waiting)
            waiting = []
    if waiting:
        yield Prediction.concatenate(waiting)


def predict(prior: Prior, sites: Sites, evidence: Evidence) -> Prediction:
    """All the predictions together, in the profiles' order."""
    whole = Prediction.concatenate(
        [each.unshared() for each in predictions(prior, sites, evidence)]
    )
    return whole[np.argsort(whole.rows)]


def diagnose(
    prior: Prior, noises: Sequence[Noise], prediction: Prediction, evidence: Evidence
) -> tuple[list[Diagnostics], Floats]:
    """Each variable's diagnostics for calibration, and each profile's novelty.

    Novelty is the largest of three root-mean-square departures, each near one for an ordinary
    profile: of the measurements from their joint distribution, and of any variable's observed part
    from its local mean and from the overall mean. The first sees noise and odd shapes; it would
    miss an offset, which takes up only one of its many degrees of freedom.
    """
    space, (mean, covariance) = prior.space, prior.overall
    # One band for many profiles means that they were all measured at the same levels.
    evidence = evidence[: len(prediction.band)]
    distance, overall = evidence.distance(space, bridge=_USUAL_GAP), np.diag(covariance)
    diagnostics, novelty = [], prediction.surprise
    for basis, part, noise in zip(space.bases, space.parts, noises, strict=True):
        seen, noise_variance = distance[:, part] == 0, noise.at(basis.nodes)
        curve, expected = prediction.mean[:, part], prediction.prior_variance[:, part].clip(0)
        departures = [
            np.einsum("nk,nk->n", seen, (curve - centre) ** 2)
            / np.maximum(np.einsum("nk,nk->n", seen, variance + noise_variance), 1e-300)
            for centre, variance in (
                (prediction.prior_mean[:, part], expected),
                (mean[part], overall[None, part]),
            )
        ]
        novelty = np.maximum(novelty, np.maximum(*departures))
        variance = variance_at(basis, prediction.band[..., part], basis.nodes) + noise_variance
        scale = overall[part].mean() + noise_variance.mean()
        vagueness = np.broadcast_to(expected.mean(1) / scale, len(curve))
        diagnostics.append(
            Diagnostics(
                np.broadcast_to(distance[:, part], curve.shape),
                np.broadcast_to(variance / scale, curve.shape),
                prediction.surprise,
                departures[0],
                vagueness,
                prediction.lacking,
                prediction.regimes,
            )
        )
    return diagnostics, np.sqrt(novelty)
