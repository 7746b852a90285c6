"""Coordinates for every profile, also for those without a position or a time."""

import zlib

import numpy as np

from xfpca._core.arrays import Floats, group_by
from xfpca._core.sites import Sites

#: Radians per distance travelled, in units of the learning set's radius; no two in simple ratio.
_FREQUENCIES = np.array([0.61, 1.0, 1.73])


class Embedding:
    """Turns sites into points whose distances are the expected distances between them.

    A profile without a position is placed along its platform's track by its time. What remains
    uncertain becomes an offset in six extra dimensions, which turns with the distance the platform
    travels. It is thus far from other platforms but close to its own dives just before and after.
    Distances stay Euclidean, which keeps correlations valid.
    """

    def __init__(self, learning: Sites) -> None:
        positions, times = learning.position[learning.located], learning.time[learning.dated]
        self._centre = positions.mean(0) if len(positions) else np.zeros(3)
        self._epoch = float(times.mean()) if len(times) else 0.0
        #: Root-mean-square distances from the middle, in km and days; zero if none is known.
        self.radius = float(np.sqrt(positions.var(0).sum())) if len(positions) else 0.0
        self.duration = float(times.std()) if len(times) else 0.0

        fixes = learning[learning.located & learning.dated]
        fixes = fixes[np.argsort(fixes.time, kind="stable")]
        self._tracks = {
            str(fixes.platform[rows[0]]): (fixes.time[rows], fixes.position[rows] - self._centre)
            for rows in group_by(fixes.platform)
        }
        speeds = [np.zeros(0)]
        for time, position in self._tracks.values():
            steps = np.linalg.norm(np.diff(position, axis=0), axis=1)
            speeds.append(steps / np.maximum(np.diff(time), 1e-3))
        moved = np.concatenate(speeds)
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

    def standardised(self, sites: Sites) -> Floats:
        """Both together, for when no range is known yet. Place counts for more than time."""
        place, time = self(sites)
        return np.hstack([place / (self.radius or 1), 0.3 * time / (self.duration or 1)])

    def _guess(self, platform: str, time: Floats) -> Floats:
        doubt, position = np.ones(len(time)), np.zeros((len(time), 3))
        when = np.where(np.isnan(time), self._epoch, time)
        if platform in self._tracks:
            times, positions = self._tracks[platform]
            after = np.searchsorted(times, when).clip(max=len(times) - 1)
            lag = np.minimum(np.abs(times[after] - when), np.abs(times[(after - 1).clip(0)] - when))
            doubt = np.where(np.isnan(time), 1, np.minimum(self._speed * lag / self.radius / 2, 1))
            position = np.stack([np.interp(when, times, x) for x in positions.T], axis=1)
        phases = np.random.default_rng(zlib.crc32(platform.encode())).uniform(0, 2 * np.pi, 3)
        travelled = self._speed * (when - self._epoch) / self.radius
        angles = phases + np.outer(travelled, _FREQUENCIES)
        offset = np.hstack([np.cos(angles), np.sin(angles)]) * self.radius / np.sqrt(3)
        return np.hstack([position * (1 - doubt[:, None] ** 2), offset * doubt[:, None]])
