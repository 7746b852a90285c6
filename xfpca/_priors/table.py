"""The priors that ``fit(prior=...)`` and a saved model may name. A new one adds a line here."""

from xfpca._priors.base import GlobalPrior, Prior
from xfpca._priors.kernel.prior import KernelPrior
from xfpca._priors.kriging.prior import KrigingPrior

PRIORS: list[type[Prior]] = [
    GlobalPrior,
    KernelPrior,
    KrigingPrior,
]


def by_name() -> dict[str, type[Prior]]:
    return {prior.name: prior for prior in PRIORS}
