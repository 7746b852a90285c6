"""Coordinates for every profile, also for those without a position or a time."""

import zlib

import numpy as np

from xfpca._core.arrays import Floats, Mask, group_by
from xfpca._core.curves import Curves
from xfpca._core.sites import Sites
from xfpca._priors.kriging.correlation import EAST, NORTH, TIME, pairwise

#: Radians per distance travelled, in units of the learning set's radius; no two in simple ratio.
_FREQUENCIES = np.array([0.61, 1.0, 1.73])
#: km and days. Places and times that differ by less than this differ by rounding.
RESOLUTION = 0.05, 1e-4
#: Until ranges are known, a typical distance in time counts for this much of one in space.
_TIME_WEIGHT = 0.3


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
        self._fixes = fixes = fixes[np.lexsort((fixes.time, fixes.platform))]
        steps = np.linalg.norm(np.diff(fixes.position, axis=0), axis=1)
        speeds = steps / np.maximum(np.diff(fixes.time), 1e-3)
        moved = speeds[fixes.platform[1:] == fixes.platform[:-1]]
        self._speed = float(np.median(moved)) if len(moved) else self.radius

    def __call__(self, sites: Sites) -> tuple[Floats, Floats]:
        """Coordinates in space, (n, 9) in km, and in time, (n, 2) in days."""
        space, time = np.zeros((len(sites), 9)), np.zeros((len(sites), 2))
        if self.duration:
            time[:, 0] = np.nan_to_num(sites.time - self._epoch)
            time[:, 1] = np.where(sites.dated, 0, self.duration)
        if self.radius:
            space[:, :3] = np.nan_to_num(sites.position - self._centre)
            lost = np.flatnonzero(~sites.located)
            for some in group_by(sites.platform[lost]):
                rows = lost[some]
                space[rows] = self._guess(str(sites.platform[rows[0]]), sites.time[rows])
        return space, time

    def usable(self, sites: Sites) -> Mask:
        """(n, 2): whether a site's place, and its time, say anything about its neighbours.

        Without a position, the time does only along a platform that the learning set knows.
        """
        placed = sites.located & (self.radius > 0)
        lost = np.flatnonzero(sites.dated & ~sites.located & (self.radius > 0))
        for some in group_by(sites.platform[lost]):
            platform, rows = str(sites.platform[lost[some[0]]]), lost[some]
            placed[rows] = (platform in self._adrift) | (
                self._doubt(platform, sites.time[rows]) < 1
            )
        dated = sites.dated & (self.duration > 0) & (placed | (self.radius == 0))
        return np.stack([placed, dated], axis=1)

    def standardised(self, sites: Sites) -> Floats:
        """Both together, for when no range is known yet."""
        place, time = self(sites)
        days = _TIME_WEIGHT * time / (self.duration or 1)
        return np.hstack([place / (self.radius or 1), days])

    def distances(self, at: Floats, place: Floats, time: Floats, out: Floats) -> None:
        """Fill in the squared distances in space and time, from offsets from targets placed ``at``.

        North is that of the target. Whatever is not along it counts as east.
        """
        up = at[:, :3] + self._centre
        north = np.array([0, 0, 1.0]) * (up**2).sum(1, keepdims=True) - up * up[:, 2:]
        north /= np.linalg.norm(north, axis=1, keepdims=True) + 1e-300
        northward = place[..., :3] @ north[..., None]
        across = place.copy()
        across[..., :3] -= northward * north[:, None]
        pairwise(across, out[:, EAST])
        pairwise(northward, out[:, NORTH])
        pairwise(time, out[:, TIME])

    def _track(self, platform: str) -> slice:
        """Of the fixes, in order of time."""
        names = self._fixes.platform
        return slice(np.searchsorted(names, platform), np.searchsorted(names, platform, "right"))

    def _doubt(self, platform: str, time: Floats) -> Floats:
        """From 0, at a known position of the platform, to 1 where it could be anywhere."""
        times = self._fixes.time[self._track(platform)]
        if not len(times):
            return np.ones(len(time))
        after = np.searchsorted(times, time).clip(max=len(times) - 1)
        lag = np.minimum(np.abs(times[after] - time), np.abs(times[(after - 1).clip(0)] - time))
        return np.fmin(self._speed * lag / self.radius / 2, 1)

    def _guess(self, platform: str, time: Floats) -> Floats:
        doubt, position = self._doubt(platform, time), np.zeros((len(time), 3))
        when = np.where(np.isnan(time), self._epoch, time)
        if len(track := self._fixes[self._track(platform)]):
            along = (track.position - self._centre).T
            position = np.stack([np.interp(when, track.time, x) for x in along], axis=1)
        phases = np.random.default_rng(zlib.crc32(platform.encode())).uniform(0, 2 * np.pi, 3)
        travelled = self._speed * (when - self._epoch) / self.radius
        angles = phases + np.outer(travelled, _FREQUENCIES)
        offset = np.hstack([np.cos(angles), np.sin(angles)]) * self.radius / np.sqrt(3)
        return np.hstack([position * (1 - doubt[:, None] ** 2), offset * doubt[:, None]])


def extent(sites: Sites) -> tuple[float, float]:
    """Root-mean-square distances from the middle, in km and days; zero if none is resolved."""
    positions, times = sites.position[sites.located], sites.time[sites.dated]
    radius = float(np.sqrt(positions.var(0).sum())) if len(positions) else 0.0
    duration = float(times.std()) if len(times) else 0.0
    return radius * (radius > RESOLUTION[0]), duration * (duration > RESOLUTION[1])
