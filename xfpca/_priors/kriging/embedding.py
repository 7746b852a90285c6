"""Coordinates for every profile, also for those without a position or a time."""

import functools
import itertools
import zlib

import numpy as np

from xfpca._core.arrays import Floats, Mask, group_by
from xfpca._core.curves import Curves
from xfpca._core.sites import Sites

#: Radians per distance travelled, in units of the learning set's radius; no two in simple ratio.
_FREQUENCIES = np.array([0.61, 1.0, 1.73])
#: km and days. Places and times that differ by less than this differ by rounding.
RESOLUTION = 0.05, 1e-4
#: Until ranges are known, a typical distance in time counts for this much of one in space.
_TIME_WEIGHT = 0.3
#: Days. Fixes closer in time than this say nothing of a platform's speed.
_BRIEFEST = 1e-3
#: Coordinates in space, three of position and six of doubt; and in time, one of each.
WIDTHS = 9, 2


class Embedding:
    """Turns sites into points whose distances are the expected distances between them.

    A profile without a position is placed along its platform's track by its time. What remains
    uncertain becomes an offset in six extra dimensions, which turns with the distance the platform
    travels. It is thus far from other platforms but close to its own dives just before and after.
    Distances stay Euclidean, which keeps correlations valid.
    """

    def __init__(self, learning: Curves) -> None:
        positions, times = learning.position[learning.located], learning.time[learning.dated]
        self._centre = positions.mean(0) if len(positions) else np.zeros(3)
        self._epoch = float(times.mean()) if len(times) else 0.0
        self.radius, self.duration = extent(learning)

        self._adrift = set(learning.platform[learning.dated & ~learning.located].tolist())
        fixes = learning.sites[learning.located & learning.dated]
        fixes = fixes[np.lexsort((fixes.time, fixes.platform))]
        steps = np.linalg.norm(np.diff(fixes.position, axis=0), axis=1)
        speeds = steps / np.maximum(np.diff(fixes.time), _BRIEFEST)
        onward = fixes.platform[1:] == fixes.platform[:-1]
        moved, ends = speeds[onward], np.r_[0, np.flatnonzero(~onward) + 1, len(fixes)]
        along = (fixes.position - self._centre).T.copy()
        #: By platform: the times of its fixes, in order, and their (3, n) positions.
        self._tracks = {
            str(fixes.platform[a]): (fixes.time[a:b], along[:, a:b])
            for a, b in itertools.pairwise(ends)
            if a < b
        }
        self._speed = float(np.median(moved)) if len(moved) else self.radius

    def __call__(self, sites: Sites) -> tuple[Floats, Floats]:
        """Coordinates in space, (n, 9) in km, and in time, (n, 2) in days."""
        space, time = (np.zeros((len(sites), width)) for width in WIDTHS)
        if self.duration:
            time[:, 0] = np.nan_to_num(sites.time - self._epoch)
            time[:, 1] = np.where(sites.dated, 0, self.duration)
        if self.radius:
            space[:, :3] = np.nan_to_num(sites.position - self._centre)
            space[~sites.located] = self._guess(sites.sites[~sites.located])
        return space, time

    def usable(self, sites: Sites) -> Mask:
        """(n, 2): whether a site's place, and its time, say anything about its neighbours.

        Without a position, the time does only along a platform that the learning set knows.
        """
        placed = sites.located & (self.radius > 0)
        lost = np.flatnonzero(sites.dated & ~sites.located & (self.radius > 0))
        for some in group_by(sites.platform[lost]):
            platform, rows = str(sites.platform[lost[some[0]]]), lost[some]
            placed[rows] = platform in self._adrift or self._doubt(platform, sites.time[rows]) < 1
        dated = sites.dated & (self.duration > 0) & (placed | (self.radius == 0))
        return np.stack([placed, dated], axis=1)

    def standardised(self, sites: Sites) -> Floats:
        """Both together, for when no range is known yet."""
        place, time = self(sites)
        days = _TIME_WEIGHT * time / (self.duration or 1)
        return np.hstack([place / (self.radius or 1), days])

    def east_and_north(self, at: Floats, offsets: Floats) -> tuple[Floats, Floats]:
        """Those parts of (n, m, 9) offsets from targets placed ``at``.

        North is that of the target. Whatever is not along it counts as east.
        """
        up = at[:, :3] + self._centre
        north = np.array([0, 0, 1.0]) * (up**2).sum(1, keepdims=True) - up * up[:, 2:]
        north /= np.linalg.norm(north, axis=1, keepdims=True) + 1e-300
        north = np.pad(north, ((0, 0), (0, WIDTHS[0] - 3)))
        northward = offsets @ north[..., None]
        return offsets - northward * north[:, None], northward

    def _doubt(self, platform: str, time: Floats) -> Floats:
        """From 0, at a known position of the platform, to 1 where it could be anywhere."""
        if platform not in self._tracks:
            return np.ones(len(time))
        times = self._tracks[platform][0]
        after = np.searchsorted(times, time)
        around = times.take([after - 1, after], mode="clip")
        return np.fmin(self._speed * np.abs(around - time).min(0) / self.radius / 2, 1)

    def _guess(self, lost: Sites) -> Floats:
        doubt, (position, phases) = np.ones((len(lost), 1)), np.zeros((2, len(lost), 3))
        when = np.where(lost.dated, lost.time, self._epoch)
        for rows in group_by(lost.platform):
            platform = str(lost.platform[rows[0]])
            phases[rows] = _phases(platform)
            if platform in self._tracks:
                times, along = self._tracks[platform]
                doubt[rows, 0] = self._doubt(platform, lost.time[rows])
                position.T[:, rows] = [np.interp(when[rows], times, x) for x in along]
        travelled = self._speed * (when - self._epoch) / self.radius
        angles = phases + np.outer(travelled, _FREQUENCIES)
        offset = np.hstack([np.cos(angles), np.sin(angles)]) * self.radius / np.sqrt(3)
        return np.hstack([position * (1 - doubt**2), offset * doubt])


@functools.lru_cache(maxsize=4096)
def _phases(platform: str) -> Floats:
    return np.random.default_rng(zlib.crc32(platform.encode())).uniform(0, 2 * np.pi, 3)


def extent(sites: Sites) -> tuple[float, float]:
    """Root-mean-square distances from the middle, in km and days; zero if none is resolved."""
    positions, times = sites.position[sites.located], sites.time[sites.dated]
    radius = float(np.sqrt(positions.var(0).sum())) if len(positions) else 0.0
    duration = float(times.std()) if len(times) else 0.0
    return radius * (radius > RESOLUTION[0]), duration * (duration > RESOLUTION[1])
