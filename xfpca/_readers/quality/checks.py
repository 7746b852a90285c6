"""Warn of "profiles" that cannot be what the user wants, however they were found."""

import numpy as np

from xfpca._profiles.cleaning import extremes
from xfpca._readers.casts import series
from xfpca._readers.report import Report

_LONGEST = np.timedelta64(2, "D")  # a deep glider's dive takes a day and a half
_MANY_TURNS = 4
_MANY_PROFILES = 100
_FEW_LEVELS = 2
_ADVICE = (
    'If a column numbers the profiles, name it, as in names={"profile": "cast"}. For a record at '
    'one depth, open it with xarray and use along="time".'
)


def check_grouping(depth: np.ndarray, duration: np.ndarray, report: Report) -> None:
    """`depth` is (profile, level). `duration` is (profile or 1,), and zero or NaT if unknown."""
    duration = np.broadcast_to(duration, (max(len(depth), len(duration)),))
    report.warn(
        f"{{n}} profiles have measurements more than two days apart. {_ADVICE}",
        np.count_nonzero(duration > _LONGEST),
    )
    known = ~np.isnan(depth)
    risen = extremes(np.fmax.accumulate(depth, axis=1) - depth, axis=1)[1]
    sunk = extremes(depth - np.fmin.accumulate(depth, axis=1), axis=1)[1]
    restless = np.flatnonzero(np.minimum(risen, sunk) >= series.LEAST_SWING)
    timed = duration > np.timedelta64(0, "s")
    report.warn(
        "{n} profiles go down and up again, which blends several passes through the water. "
        + _ADVICE,
        sum(_turns(depth[row][known[row]], timed[row]) for row in restless),
    )
    counts = known.sum(axis=1)
    tiny = np.count_nonzero((counts > 0) & (counts <= _FEW_LEVELS))
    report.warn(
        f"{{n}} profiles have only one or two levels. {_ADVICE}",
        tiny * (tiny >= _MANY_PROFILES and 2 * tiny > np.count_nonzero(counts)),
    )


def _turns(depth: np.ndarray, timed: bool) -> bool:
    """Without a clock, short legs are only levels out of order, which do no harm."""
    many = timed and len(series.turning_points(series.without_spikes(depth))) > _MANY_TURNS
    return bool(many) or series.has_casts(depth)
