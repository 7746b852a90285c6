"""Random errors of the smooth curve, from which whole profiles are drawn."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xfpca._core.arrays import Floats, Integers, slices
from xfpca._core.linalg import square_root
from xfpca._core.posterior import Posterior
from xfpca._model.applying.engine import Group

#: Draws of one profile that are made at once: few enough to stay in the processor's cache.
DRAWS_AT_ONCE = 100


@dataclass(frozen=True, eq=False)
class CurveErrors:
    """Each profile has a random stream of its own, so chunking cannot change its draws."""

    n_draws: int
    seed: int

    def of(
        self, group: Group, rows: Integers, posterior: Posterior
    ) -> Iterator[Iterator[tuple[slice, Floats, Floats]]]:
        """For each of these rows of the group, its draws a block at a time.

        A block is: which draws; their (m, d) departures from the posterior mean; and (m, 1)
        standard normal numbers that set each draw's error scale.
        """
        roots = square_root(posterior.covariance())
        for k, row in enumerate(group.rows[rows]):
            yield self._blocks(group.start + row, roots[k if len(roots) > 1 else 0])

    def _blocks(self, number: int, root: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        rng = np.random.default_rng([self.seed, number])
        for draws in slices(self.n_draws, DRAWS_AT_ONCE):
            normal = rng.standard_normal((draws.stop - draws.start, len(root) + 1))
            yield draws, normal[:, 1:] @ root.T, normal[:, :1]
