"""A measurement per row: decide which rows make one profile."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from xfpca._errors import XfpcaError
from xfpca._readers.report import Report

_LONGEST_PAUSE = np.timedelta64(6, "h")  # within one cast
_ADVICE = 'Name the column that labels them, as in names={"profile": "cast"}.'


def group_rows(
    labels: Mapping[str, np.ndarray],
    place: Mapping[str, np.ndarray],
    levels: np.ndarray,
    *,
    labelled: bool,
    report: Report,
) -> np.ndarray:
    """Number each row's profile, in order of first appearance.

    `labels` are columns such as platform, cycle and direction, and `labelled` says whether one of
    them numbers profiles. `place` holds time and position, which some files give once for each
    profile and others for each measurement.
    """
    group = _number(np.zeros(levels.size), *labels.values())
    if labelled:
        if "time" in place:
            group = _number(group, _visits(group, place["time"]))
        finer = _number(group, *place.values())
        return _number(group, np.where(_repeats_depths(group, finer, levels), finer, -1))

    if "time" in place and _is_one_cast(group, place["time"], levels):
        return group
    position = {name: values for name, values in place.items() if name != "time"}
    for columns in (place, position):
        finer = _number(group, *columns.values())
        if columns and 2 * np.sum(np.bincount(finer) == 1) <= levels.size:
            group = finer
            break
    else:
        if place and _turns_back(group, levels):
            raise XfpcaError(
                "The rows cannot be grouped into profiles: no column numbers them, time or "
                f"position changes on nearly every row, and depth goes up and down. {_ADVICE}"
            )
        report.warn(
            "No column gives time, position or a profile number, and depth goes up and down. The "
            f"rows were read as one profile for each platform. If there are more: {_ADVICE}",
            _turns_back(group, levels),
        )
    return group


def _number(*columns: np.ndarray) -> np.ndarray:
    """Number the distinct combinations of values. Missing counts as a value."""
    group = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes, distinct = pd.factorize(column)
        group = pd.factorize(group * (len(distinct) + 1) + codes + 1)[0]
    return group


def _visits(group: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Separate visits to one station, and profile numbers that start again on a later cruise."""
    order = np.lexsort((time, group))
    visit = np.empty_like(group)
    visit[order] = np.cumsum(np.diff(time[order], prepend=time[order[:1]]) > _LONGEST_PAUSE)
    # A row without a time stays with the rows before it.
    known = pd.Series(np.where(np.isnat(time), np.nan, visit))
    return known.groupby(group).ffill().groupby(group).bfill().to_numpy()


def _repeats_depths(group: np.ndarray, finer: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Mark groups whose parts are casts of their own, not successive stretches of one cast.

    Casts overlap in depth, and at least one of them spans half of the whole range.
    """

    def extent(key: np.ndarray) -> np.ndarray:
        by_key = pd.Series(np.where(np.isfinite(levels), levels, np.nan)).groupby(key)
        return (by_key.max() - by_key.min()).to_numpy()

    parts = pd.Series(extent(finer)).groupby(group[np.unique(finer, return_index=True)[1]])
    whole = extent(group)
    return ((parts.sum().to_numpy() > whole) & (parts.max().to_numpy() >= whole / 2))[group]


def _is_one_cast(group: np.ndarray, time: np.ndarray, levels: np.ndarray) -> bool:
    """Tell a single descent, logged with a clock that ticks slower than the sensor."""
    moments = _number(group, time)
    return bool(
        moments.max() > group.max()
        and _number(group, _visits(group, time)).max() == group.max()
        and not _repeats_depths(group, moments, levels).any()
        and not _turns_back(group, levels)
    )


def _turns_back(group: np.ndarray, levels: np.ndarray) -> bool:
    """Tell whether depth travels well over its range in some group, as it does in several casts."""
    known = np.isfinite(levels)
    by_group = pd.Series(levels[known]).groupby(group[known])
    travel = by_group.diff().abs().groupby(group[known]).sum()
    return bool((travel > 1.5 * (by_group.max() - by_group.min())).any())
