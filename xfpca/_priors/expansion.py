"""Kernel weights of many nearby sites as combinations of a few shared ones.

Over a cell a few bandwidths wide, each learning profile's weight is a smooth function of the
site, which a short Chebyshev series gives to eight digits. Weighted sums are then needed once per
term instead of once per site, wherever the sites lie in the cell and in whatever order.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from xfpca._core.arrays import Floats, Integers, Mask, slices
from xfpca._core.sites import EARTH_RADIUS, great_circle

#: The error allowed in a site's weights, summed over the learning set and relative to their sum.
#: It is a bound that assumes the worst sign everywhere; results err by a hundredth of it or so.
TOLERANCE = 1e-7
#: In bandwidths. Wider cells need more terms at each site; narrower ones, more terms in all.
_HALF_WIDTH = 2.8


@dataclass(frozen=True, eq=False)
class Expansion:
    """``terms @ weights`` are the kernel weights of ``sources`` at the ``accurate`` sites."""

    terms: Floats
    weights: Floats
    sources: Mask
    accurate: Mask
    #: Terms come largest first. Past this many, single precision is enough for them.
    precise: int


def _axes(positions: Floats) -> Floats:
    """Rows: the directions in which the positions spread, most first."""
    centred = positions - positions.mean(0)
    return np.linalg.eigh(centred.T @ centred)[1].T[::-1]


def cells(positions: Floats, bandwidth: float, fewest: int, most: int) -> list[Integers]:
    """Halve the sites until each part is narrow enough to expand, or too few to be worth it."""
    found, waiting = [], [np.arange(len(positions))] if len(positions) else []
    while waiting:
        rows = waiting.pop()
        along = positions[rows] @ _axes(positions[rows])[0]
        if len(rows) > fewest and np.ptp(along) > 2 * _HALF_WIDTH * bandwidth:
            side = along < (along.min() + along.max()) / 2
            waiting += [rows[side], rows[~side]]
        elif len(rows) > most:
            waiting += np.array_split(rows[np.argsort(along)], 2)
        else:
            found.append(rows)
    return found


def expand(sites: Floats, sources: Floats, bandwidth: float) -> Expansion | None:
    """Expand over the box around the sites; None if direct weights would be cheaper."""
    up = sites.mean(0)
    up /= np.linalg.norm(up) + 1e-9
    if (sites @ up).min() < 0.8 * EARTH_RADIUS:
        return None
    first = _axes(sites - np.outer(sites @ up, up))[0]
    first = first if abs(first @ up) < 1e-6 else np.cross(up, np.eye(3)[np.abs(up).argmin()])
    first -= (first @ up) * up
    first /= np.linalg.norm(first)
    axes = np.stack([first, np.cross(up, first)])
    plane = EARTH_RADIUS * (sites @ axes.T) / (sites @ up)[:, None]
    middle = (plane.max(0) + plane.min(0)) / 2
    half = np.maximum(np.ptp(plane, axis=0) / 2, 1e-6 * bandwidth)
    if half.max() > 1.5 * _HALF_WIDTH * bandwidth:
        return None

    def on_sphere(points: Floats) -> Floats:
        raised = EARTH_RADIUS * up + points @ axes
        return EARTH_RADIUS * raised / np.linalg.norm(raised, axis=1, keepdims=True)

    orders = np.ceil(5 + 4.6 * half / bandwidth + 6 * np.sqrt(half / bandwidth)).astype(int)
    nodes = [chebpts1(order) for order in orders]
    grid = on_sphere(
        middle + half * np.stack(np.meshgrid(*nodes, indexing="ij"), -1).reshape(-1, 2)
    )
    near = great_circle(on_sphere(middle[None]), sources)[0] < np.hypot(*half) + 7.5 * bandwidth
    if not near.any() or len(grid) * near.sum() > 2**25:
        return None
    inverses = [np.linalg.inv(chebvander(x, len(x) - 1)) for x in nodes]
    positions, slabs = sources[near], []
    totals, by_term, by_source = np.zeros(orders), np.zeros(orders), np.empty(len(positions))
    for some in slices(len(positions), 128):
        slab = np.exp(great_circle(grid, positions[some]) ** 2 * (-0.5 / bandwidth**2))
        slab = inverses[1] @ (inverses[0] @ slab.reshape(orders[0], -1)).reshape(*orders, -1)
        size = np.abs(slab)
        totals += slab.sum(2)
        by_term += size.sum(2)
        by_source[some] = size.sum((0, 1))
        slabs.append(slab)

    across, along = (
        chebvander(x, n - 1) for x, n in zip(((plane - middle) / half).T, orders, strict=True)
    )
    totals = ((across @ totals) * along).sum(1)
    # Aim at the weights that nearly all sites have; the few with less are done directly.
    allowed = 0.3 * TOLERANCE * max(np.percentile(totals, 1), 1e-3)
    terms, kept = _essential(by_term, allowed), _essential(by_source, allowed)
    error = by_term[~terms].sum() + by_source[~kept].sum() + np.exp(-28) * (~near).sum()
    error += by_term[-1].sum() + by_term[:, -1].sum()  # for the orders left out
    accurate = error < TOLERANCE * totals
    if accurate.sum() < 1.3 * terms.sum() or not terms.any():
        return None
    near[near] = kept
    i, j = np.unravel_index(np.argsort(-by_term, axis=None)[: terms.sum()], by_term.shape)
    weights = np.hstack([slab[i, j] for slab in slabs])[:, kept]
    precise = _essential(by_term, allowed / 1e-6).sum()
    return Expansion(across[:, i] * along[:, j], weights, near, accurate, int(precise))


def _essential(sizes: Floats, allowed: float) -> Mask:
    """All but the smallest, which together come to less than is allowed."""
    ordered = np.sort(sizes, axis=None)
    count = np.searchsorted(np.cumsum(ordered), allowed)
    return sizes >= ordered[min(count, len(ordered) - 1)]
