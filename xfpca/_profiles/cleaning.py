"""Rules that turn untidy numbers into clean ones.

Each rule looks at one profile (one row) at a time, so that neither chunking nor the order of the
profiles can change a result. Inputs are never written to.
"""

from dataclasses import dataclass

import numpy as np

Rows = np.ndarray | np.bool_ | None  # which rows were affected, if any could be

_FILLS = [99.99, 99.999, 999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 9999.999, 32767]
_FILLS += [32768, 99999, 99999.9, 99999.99, 999999, 9999999, 1e10, 1e20]
_SENTINELS = np.array([-99, -99.9, -1000, *_FILLS, *np.negative(_FILLS)], dtype=np.float32)
_SMALLEST_FILL = 99.0
_SMALLEST_LEVEL_FILL = 9999.0  # 999 is a depth like any other.
# These are fair values of most quantities, but not among the temperatures and salinities of a sea.
_WATER_SENTINELS = np.array([-9, -9.9, -9.99, -9.999, 99, 99.9, *_SENTINELS], dtype=np.float32)
SEA_VALUES = (-4.0, 50.0)  # degC or salinity, with room to spare
_SEA_BIRD_FILL = -9.99e-29
_DRY_STEP = 0.5  # degC or salinity: water this far from zero does not lead up to zeros below
_LONE_DRY_STEP = 2  # one zero alone must also be this many of the last step away
_HUGE = 1e30
DEEPEST = 12_000.0
_SURFACE_TOLERANCE = 5.0  # metres or dbar: how far a pressure sensor may read above the surface


def extremes(values: np.ndarray, axis: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest values, ignoring NaN: (inf, -inf) if there is nothing else."""
    return (
        np.fmin.reduce(values, axis=axis, initial=np.inf),
        np.fmax.reduce(values, axis=axis, initial=-np.inf),
    )


def is_sentinel(values: np.ndarray) -> np.ndarray:
    """Mark the numbers that are customary as fill values, whether or not they are here."""
    single = np.clip(values, -_HUGE, _HUGE).astype(np.float32, copy=False)
    low, high = extremes(single)
    return np.isin(single, _SENTINELS[(low <= _SENTINELS) & (high >= _SENTINELS)])


def find_fills(values: np.ndarray, smallest: float = _SMALLEST_FILL) -> np.ndarray:
    """Mark infinities and undecoded fill values in (n, L) values.

    99999 is a fill value among oxygen readings and a fair air pressure in Pa, so a customary fill
    value counts only if it lies far from everything else in its profile.
    """
    fills = np.abs(values) >= _HUGE
    suspect = is_sentinel(values) & (np.abs(values) >= smallest)
    rows = np.flatnonzero(suspect.any(axis=1))
    some = values[rows].astype(float)
    some[fills[rows]] = np.nan
    low, high = extremes(np.where(suspect[rows], np.nan, some), axis=1)
    gap = np.maximum(low[:, None] - some, some - high[:, None])
    fills[rows] |= suspect[rows] & (gap > np.maximum(2 * (high - low)[:, None], np.abs(some) / 2))
    return fills


def _is_sea_bird_fill(values: np.ndarray) -> np.ndarray:
    """It may have passed through single precision, whatever its type is now."""
    single = values.dtype.type(np.float32(_SEA_BIRD_FILL))
    return (values == values.dtype.type(_SEA_BIRD_FILL)) | (values == single)


def _fills_in_water(values: np.ndarray) -> np.ndarray:
    """Mark customary fill values in profiles whose other values could all be sea water's."""
    suspect = np.isin(np.clip(values, -_HUGE, _HUGE).astype(np.float32), _WATER_SENTINELS)
    low, high = extremes(np.where(suspect | (np.abs(values) >= _HUGE), np.nan, values), axis=1)
    return suspect & ((low > SEA_VALUES[0]) & (high < SEA_VALUES[1]))[:, None]


def as_floats(values: np.ndarray) -> np.ndarray:
    return values if values.dtype.kind == "f" and values.itemsize >= 4 else values.astype(float)


def clean_values(
    raw: np.ndarray, limits: tuple[float, float], water: bool = False
) -> tuple[np.ndarray, Rows, Rows]:
    """Float64 values without fills, the rows that held fills, and the rows beyond the limits.

    `water` says that they are the sea's temperature or salinity.
    """
    raw = as_floats(raw)
    values = raw.astype(float, copy=False)
    low, high = extremes(raw)
    within = limits[0] < low and high < limits[1]
    least = SEA_VALUES[0] if water else -_SMALLEST_FILL
    usual = within and low > least and (high < _SMALLEST_FILL or 100 < low <= high < 999)
    if usual and (low >= 0 or not _is_sea_bird_fill(raw).any()):
        return values, None, None
    fills = find_fills(raw) | _is_sea_bird_fill(raw)
    if water:
        fills |= _fills_in_water(raw)
    beyond = ((values <= limits[0]) | (values >= limits[1])) & ~fills
    return np.where(fills | beyond, np.nan, values), fills.any(axis=1), beyond.any(axis=1)


def find_dry(
    depth: np.ndarray, temperature: np.ndarray | None, salinity: np.ndarray | None, gridded: bool
) -> np.ndarray | None:
    """Mark the zeros that models write on land and under the sea floor, if there are any.

    They fill a column to its last level, and the water above does not lead up to them. Fresh water
    at 0 degC lies on top, or follows water that is nearly so. A zero temperature without a zero
    salinity counts only on a grid. `depth` is (n or 1, L), in any order.
    """
    given = [values for values in (temperature, salinity) if values is not None]
    rows = np.flatnonzero(np.any([(values == 0).any(axis=1) for values in given], axis=0))
    if not rows.size:
        return None
    found = np.zeros(given[0].shape, bool)
    depth, given = depth if len(depth) == 1 else depth[rows], [values[rows] for values in given]
    size = np.fmax.reduce(np.abs(given))
    wet = np.where((size > 0) & (depth == depth), depth, -np.inf)
    dry = (size == 0) & (depth > wet.max(axis=1, keepdims=True))
    # Only a variable that falls to zero makes a step: the other may merely be missing there.
    falling = [np.where((dry & (v == 0)).any(axis=1, keepdims=True), v, 0) for v in given]
    size = np.fmax.reduce(np.abs(falling))
    last = wet.argmax(axis=1)[:, None]
    land = np.isinf(np.take_along_axis(wet, last, axis=1))
    np.put_along_axis(wet, last, -np.inf, axis=1)
    step, before = (
        np.take_along_axis(size, at, axis=1) for at in (last, wet.argmax(axis=1)[:, None])
    )
    saltless = False if salinity is None else (dry & (given[-1] == 0)).any(axis=1, keepdims=True)
    sure = saltless | (dry.sum(axis=1, keepdims=True) > 1)
    sudden = (step > _DRY_STEP) & (sure | (step > _LONE_DRY_STEP * np.abs(step - before)))
    found[rows] = dry & (land | sudden) & (saltless | gridded)
    return found if found.any() else None


def clean_levels(
    raw: np.ndarray, scale: float, offset: float, vertical: bool
) -> tuple[np.ndarray, Rows]:
    """Float64 levels in working units, positive down if vertical, and the rows that lost some."""
    raw = as_floats(raw)
    low, high = extremes(raw)
    levels = raw.astype(float, copy=False)
    lost = None
    if max(-low, high) >= _SMALLEST_LEVEL_FILL:
        lost = find_fills(raw, _SMALLEST_LEVEL_FILL)
        levels = np.where(lost, np.nan, levels)
    if low < 0 and (bad := _is_sea_bird_fill(raw)).any():
        lost = bad if lost is None else lost | bad
        levels = np.where(bad, np.nan, levels)
    if (scale, offset) != (1, 0):
        levels = levels * scale + offset
        if vertical:  # 0.02 km has to land on 20 m exactly, or it falls outside a domain from 20.
            levels = levels.round(4 if raw.itemsize == 4 else 10)
    if vertical and (low < 0 or offset < 0 or float(high) * scale > DEEPEST):
        upward = np.nansum(np.where(is_sentinel(raw), 0, levels - offset), axis=1) < 0
        levels = np.where(upward[:, None], -levels, levels)
        impossible = (levels < -_SURFACE_TOLERANCE) | (levels > DEEPEST)
        levels = np.where(impossible, np.nan, np.maximum(levels, 0))
        lost = impossible if lost is None else lost | impossible
    return levels, None if lost is None else lost.any(axis=1)


@dataclass(frozen=True)
class Ordering:
    """Strictly increasing levels, and how to bring values into line with them."""

    levels: np.ndarray  # (n, L), or (1, L) if shared by all rows
    padding: np.ndarray | None  # where the level is missing, if it is anywhere
    rows: np.ndarray  # those that had to be sorted
    slots: np.ndarray  # (len(rows), L): where each of their values goes

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Sort values with their levels, and average those at a repeated level."""
        if self.padding is not None and (self.padding & (values == values)).any():
            values = np.where(self.padding, np.nan, values)
        if not self.rows.size:
            return values
        rows = self.rows if len(self.levels) > 1 else slice(None)
        some = values[rows]
        known = ~np.isnan(some)
        slots = (self.slots + some.shape[1] * np.arange(len(some))[:, None])[known]
        counts = np.bincount(slots, minlength=some.size)
        sums = np.bincount(slots, some[known], minlength=some.size)
        values = values.copy()
        values[rows] = (sums / np.where(counts, counts, np.nan)).reshape(some.shape)
        return values


def order_levels(levels: np.ndarray) -> Ordering:
    """Sort only the rows of (n, L) levels that are not yet increasing with NaN at the end."""
    missing = np.isnan(levels)
    in_order = levels[:, 1:] > levels[:, :-1]
    in_order |= missing[:, 1:]
    rows = np.flatnonzero(~in_order.all(axis=1))
    slots = np.empty((len(rows), levels.shape[1]), dtype=np.intp)
    if rows.size:
        order = np.argsort(levels[rows], axis=1, kind="stable")
        ordered = np.take_along_axis(levels[rows], order, axis=1)
        ranks = np.zeros_like(slots)
        np.cumsum(ordered[:, 1:] != ordered[:, :-1], axis=1, out=ranks[:, 1:])
        np.put_along_axis(slots, order, ranks, axis=1)
        distinct = np.full_like(ordered, np.nan)
        np.put_along_axis(distinct, ranks, ordered, axis=1)
        levels = levels.copy()
        levels[rows] = distinct
    return Ordering(levels, missing if missing.any() else None, rows, slots)
