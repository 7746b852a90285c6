from dataclasses import dataclass, field

import numpy as np

from xfpca._core.arrays import stored
from xfpca._priors.base import Prior, shared_batches


@dataclass(frozen=True, eq=False)
class ToyPrior(Prior):
    """The global fit, with its covariance inflated."""

    inflation: float = field(metadata=stored("inflation", "factor on the covariance"))

    name = "toy"

    @classmethod
    def tune(cls, trials):
        options = (cls(trials.space, trials.curves, x) for x in (1e-6, 1.0))
        return min(options, key=trials.error)

    def describe(self):
        return f"inflated by {self.inflation:g}"

    def batches(self, sites, evidence):
        mean, covariance = self.overall
        return shared_batches(mean, self.inflation * covariance, evidence, np.arange(len(sites)))
