"""Kernel weights of many nearby sites as combinations of a few shared ones.

Over a cell a few bandwidths wide, each learning profile's weight is a smooth function of the
site, which a short Chebyshev series gives to ten digits. Weighted sums are then needed once per
term instead of once per site, wherever the sites lie in the cell and in whatever order.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from xfpca._core.arrays import Floats, Integers, Mask
from xfpca._core.sites import EARTH_RADIUS, great_circle

#: The error allowed in a site's weights, summed over the learning set and relative to their sum.
TOLERANCE = 3e-9
#: In bandwidths. Wider cells need more terms at each site; narrower ones, more terms in all.
_HALF_WIDTH = 2.8


@dataclass(frozen=True, eq=False)
class Expansion:
    """``terms @ weights`` are the kernel weights of ``sources`` at the ``accurate`` sites."""

    terms: Floats
    weights: Floats
    sources: Mask
    accurate: Mask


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

    orders = np.ceil(8 + 7 * half / bandwidth + 4 * np.sqrt(half / bandwidth)).astype(int)
    nodes = [chebpts1(order) for order in orders]
    grid = on_sphere(
        middle + half * np.stack(np.meshgrid(*nodes, indexing="ij"), -1).reshape(-1, 2)
    )
    near = great_circle(on_sphere(middle[None]), sources)[0] < np.hypot(*half) + 8 * bandwidth
    if not near.any() or len(grid) * near.sum() > 2**25:
        return None
    series = np.exp(-0.5 * (great_circle(grid, sources[near]) / bandwidth) ** 2)
    inverses = [np.linalg.inv(chebvander(x, len(x) - 1)) for x in nodes]
    series = inverses[1] @ (inverses[0] @ series.reshape(orders[0], -1)).reshape(*orders, -1)

    across, along = (
        chebvander(x, n - 1) for x, n in zip(((plane - middle) / half).T, orders, strict=True)
    )
    totals = ((across @ series.sum(2)) * along).sum(1)
    size = np.abs(series)
    # Aim at the weights that nearly all sites have; the few with less are done directly.
    allowed = 0.3 * TOLERANCE * max(np.percentile(totals, 1), 1e-3)
    by_term, by_source = size.sum(2), size.sum((0, 1))
    terms, kept = _essential(by_term, allowed), _essential(by_source, allowed)
    error = by_term[~terms].sum() + by_source[~kept].sum() + np.exp(-32) * (~near).sum()
    error += by_term[-1].sum() + by_term[:, -1].sum()  # for the orders left out
    accurate = error < TOLERANCE * totals
    if accurate.sum() < 1.3 * terms.sum() or not terms.any():
        return None
    near[near] = kept
    i, j = np.nonzero(terms)
    return Expansion(across[:, i] * along[:, j], series[i, j][:, kept], near, accurate)


def _essential(sizes: Floats, allowed: float) -> Mask:
    """All but the smallest, which together come to less than is allowed."""
    ordered = np.sort(sizes, axis=None)
    count = np.searchsorted(np.cumsum(ordered), allowed)
    return sizes >= ordered[min(count, len(ordered) - 1)]
