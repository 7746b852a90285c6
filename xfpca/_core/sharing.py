"""How the errors of different profiles go together.

A profile's standardised errors are a weighted sum of its own noise and of a few random fields, each
with a range in space and in time. The squared weights sum to one, so its own distribution is as
it was. A field counts for less where a deep learning profile lies within its range, since the prior
has then seen that part of it: far from deep profiles, errors are shared far more widely.
"""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree

from xfpca._core.arrays import Floats, Integers, Mask, group_by
from xfpca._core.curves import Curves
from xfpca._core.sites import Sites

#: Learning profiles are sought that reach these shares of the domain.
_DEPTHS = (0.25, 0.5, 0.75, 1.0)
#: So many are looked at, since the nearest under one field's ranges is not so under another's.
_CANDIDATES = 8
#: Three cuts in random directions, of this width in ranges, fall off at first as ``exp(-d)``.
_CUTS, _WIDTH = 3, 1.5
#: Cells draw their numbers from a table of two to this power, which ties any two by about 1e-6.
_TABLE_BITS = 20


@dataclass(frozen=True, eq=False)
class Sharing:
    #: (F,) each: the fields' ranges in km and in days, infinite where that does not count.
    distances: Floats
    durations: Floats
    #: (F,): 1 for a field that each platform has to itself, such as a sensor's offset; else 0.
    private: Floats
    #: (F,): their standard deviations far from any deep profile, that of the own noise being 1.
    strengths: Floats
    #: The share of a field that a deep profile at the very site takes away.
    screening: float

    def correlations(self, a: Sites, b: Sites) -> Floats:
        """Of each field between sites whose columns broadcast together, (F, ...).

        An unknown place, or time, is shared with the platform's other profiles that lack it.
        """
        same = a.platform == b.platform

        def gap(size: Floats, neither: Mask) -> Floats:
            return np.where(np.isnan(size), np.where(same & neither, 0, np.inf), size)

        lost = np.isnan(a.position[..., 0]) & np.isnan(b.position[..., 0])
        distance = gap(np.linalg.norm(a.position - b.position, axis=-1), lost)
        lag = gap(np.abs(a.time - b.time), np.isnan(a.time) & np.isnan(b.time))
        in_space, in_time = {np.inf: 1.0}, {np.inf: 1.0}
        for km in set(self.distances) - {np.inf}:
            x = distance / (_WIDTH * km) + 1e-12
            in_space[km] = (-np.expm1(-x) / x) ** _CUTS
        for days in set(self.durations) - {np.inf}:
            in_time[days] = np.exp(-lag / days)
        fields = zip(self.distances, self.durations, self.private, strict=True)
        return np.array(
            [in_space[km] * in_time[days] * (same | (not own)) for km, days, own in fields]
        )

    def weights(self, nearness: Floats) -> Floats:
        """(n, F), from ``Surroundings.nearness``. What their squares leave of 1 is own noise."""
        amplitudes = np.nan_to_num(self.strengths * (1 - self.screening * nearness))
        return amplitudes / np.sqrt(1 + (amplitudes**2).sum(1, keepdims=True))


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The learning profiles, as the fields see them."""

    sharing: Sharing
    sites: Sites
    #: (n,): the share of the domain that each one reaches.
    reach: Floats

    @classmethod
    def of(cls, sharing: Sharing, curves: Curves) -> Self:
        return cls(sharing, curves.sites, curves.known / curves.coefficients.shape[1])

    def placed(self, sites: Sites) -> Sites:
        """With a missing position taken from the platform's track, where there is one."""
        curves, position = self.sites, sites.position.copy()
        lost = np.flatnonzero(~sites.located & sites.dated)
        for some in group_by(sites.platform[lost]):
            rows = lost[some]
            fixes = curves.located & curves.dated & (curves.platform == sites.platform[rows[0]])
            if fixes.any():
                order = np.flatnonzero(fixes)[np.argsort(curves.time[fixes], kind="stable")]
                for axis, track in enumerate(curves.position[order].T):
                    position[rows, axis] = np.interp(sites.time[rows], curves.time[order], track)
        return replace(sites, position=position)

    def nearness(self, sites: Sites, reach: Floats) -> Floats:
        """(n, F): each field's correlation with the best placed learning profile.

        The variances that this leaves unseen are averaged over the depths beyond ``reach``, a share
        of the domain. It is NaN for a site of which nothing is known.
        """
        total, count = np.zeros((len(self.sharing.strengths), len(sites))), np.zeros(len(sites))
        for depth, (tree, pool) in zip(_DEPTHS, self._pools, strict=True):
            rows = np.flatnonzero((reach < depth) | (depth == 1))
            ranks = np.arange(min(_CANDIDATES, len(pool))) + 1
            here = pick(sites, rows[:, None])
            near = pick(pool, tree.query(self._points(sites)[rows], ranks)[1])
            itself = (near.time == here.time) & (near.position == here.position).all(-1)
            total[:, rows] += (1 - (self.sharing.correlations(here, near) * ~itself).max(2)) ** 2
            count[rows] += 1
        unknown = ~sites.located & ~sites.dated & (sites.platform == "")
        return np.where(unknown, np.nan, 1 - np.sqrt(total / count)).T

    @cached_property
    def _pools(self) -> list[tuple[KDTree, Sites]]:
        sites = self.placed(self.sites)
        pools = [sites[self.reach >= depth] for depth in _DEPTHS]
        return [(KDTree(self._points(pool), balanced_tree=False), pool) for pool in pools]

    def _points(self, sites: Sites) -> Floats:
        """In units of the middle ranges."""
        km, days = (np.median(x) for x in (self.sharing.distances, self.sharing.durations))
        return np.nan_to_num(np.c_[sites.position / km, sites.time / days])


def pick(sites: Sites, rows: Integers) -> Sites:
    """Sites arranged as an array of row numbers is."""
    return Sites(**{name: column[rows] for name, column in vars(sites).items()})


class RandomFields:
    """Random fields that can be read at any site, in any order, at a fixed cost.

    In each draw, a field cuts space and time into cells by randomly placed sets of parallel planes,
    and gives each cell standard normal numbers of its own. So every value is normal, and the
    correlation of two is the chance that they share a cell. Planes whose spacing has a gamma
    distribution of shape 2 make that chance exponential in the distance across them.
    """

    def __init__(self, sharing: Sharing, n_draws: int, size: int, rng: np.random.Generator) -> None:
        self._used = used = np.flatnonzero(sharing.strengths)
        shape = n_draws, len(used), _CUTS + 1
        normals = rng.standard_normal((*shape, 4))
        normals[..., :_CUTS, 3], normals[..., _CUTS, :3] = 0, 0
        ranges = np.c_[np.tile(_WIDTH * sharing.distances[:, None], _CUTS), sharing.durations][used]
        spacing = rng.gamma(2, size=shape) * ranges
        self._normals = normals / (np.linalg.norm(normals, axis=-1) * spacing)[..., None]
        self._shifts = rng.random(shape)
        self._keys = rng.integers(2**64, size=(*shape[:2], _CUTS + 5), dtype=np.uint64)
        self._counts = np.c_[np.isfinite(ranges[:, -2:]), sharing.private[used] > 0]
        self._table = sliding_window_view(rng.standard_normal(2**_TABLE_BITS + size - 1), size)

    def at(self, site: Sites, weights: Floats, draws: slice) -> Floats:
        """(m, size): the weighted sum of the fields at one site."""
        point = np.nan_to_num(np.r_[site.position[0], site.time[0]])
        cells = np.floor(self._normals[draws] @ point + self._shifts[draws]).astype(np.int64)
        keys, platform = self._keys[draws], zlib.crc32(str(site.platform[0]).encode()) + 1
        # The platform tells cells apart in a private field, and stands in for a lost coordinate.
        by_platform = self._counts & [not site.located[0], not site.dated[0], True]
        labels = np.concatenate(
            [cells, np.broadcast_to(by_platform * platform, (*cells.shape[:2], 3))], axis=-1
        )
        # The top bits of a random linear form are independent between any two cells.
        rows = (labels.view(np.uint64) * keys[..., 1:]).sum(-1) + keys[..., 0]
        return weights[self._used] @ self._table[rows >> np.uint64(64 - _TABLE_BITS)]
