"""Random fine structure for draws: a Markov process in depth that is zero at the measurements."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xfpca._core.arrays import Floats, Integers, Table
from xfpca._core.fine.structure import Estimate

#: The length of a bridged gap in decay lengths: so short that the process is a random walk.
_BRIDGE = 0.1


@dataclass(frozen=True)
class Roughness(Table):
    """(n, W) each. With ``s`` the depth in decay lengths, the process at a node is ``exp(-s)``
    times the running sum of ``step`` times normal numbers: a recursion that NumPy can do at once.
    """

    step: Floats
    #: The first step of a sum that starts at this node.
    start: Floats
    #: The nodes of the measurements above and below.
    above: Integers
    below: Integers
    #: Weights on the running sum here and at those two, which tie the process and scale it.
    here: Floats
    upper: Floats
    lower: Floats

    @classmethod
    def of(cls, estimate: Estimate, levels: Floats, decay: Floats) -> Self:
        measured, size = estimate.measured, estimate.measured.shape[1]
        levels, number = np.broadcast_to(levels, measured.shape), np.arange(size)
        above = np.maximum.accumulate(np.where(measured, number, -1), axis=1)
        below = np.minimum.accumulate(np.where(measured, number, size)[:, ::-1], axis=1)[:, ::-1]
        tied = above >= 0, below < size
        above, below = above.clip(0), below.clip(max=size - 1)

        width = np.take_along_axis(levels, below, 1) - np.take_along_axis(levels, above, 1)
        rate = np.where(estimate.bridged, _BRIDGE / np.where(width > 0, width, np.inf), 1 / decay)
        steps = np.maximum(rate[:, 1:], rate[:, :-1]) * np.diff(levels)
        steps = np.pad(steps, ((0, 0), (1, 0)))
        depth = steps.cumsum(1)
        step = np.exp(depth) * np.sqrt(-np.expm1(-2 * steps))

        starts, ends = (np.take_along_axis(depth, end, 1) for end in (above, below))
        a, b = np.exp(starts - depth) * tied[0], np.exp(depth - ends) * tied[1]
        both = np.maximum(1 - (a * b) ** 2, np.finfo(float).eps)
        unit = (1 - a * a) * (1 - b * b) / both
        scale = np.sqrt(estimate.fine_variance / np.where(unit > 0, unit, np.inf))
        upper = scale * a * (1 - b * b) / both * np.exp(-starts)
        lower = scale * b * (1 - a * a) / both * np.exp(-ends)
        return cls(step, np.exp(depth), above, below, scale * np.exp(-depth), upper, lower)

    def draw(self, part: tuple[int, slice], normal: Floats) -> Floats:
        """From (m, w) standard normal numbers, for one profile from its top or a measurement."""
        total = normal * self.step[part]
        total[:, :1] = normal[:, :1] * self.start[part][:1]
        np.cumsum(total, axis=1, out=total)
        tied = [
            (total.take(nodes[part] - part[1].start, axis=1, mode="clip"), weights[part])
            for nodes, weights in ((self.above, self.upper), (self.below, self.lower))
            if weights[part].any()
        ]
        total *= self.here[part]
        for ends, weights in tied:
            total -= np.multiply(ends, weights, out=ends)
        return total
