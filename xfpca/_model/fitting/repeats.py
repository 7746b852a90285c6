"""Finding profiles that were given twice, as by two archives, so that each counts once."""

import numpy as np
from scipy.spatial import KDTree

from xfpca._core.arrays import Integers
from xfpca._model.fitting.survey import Survey

#: Copies agree to within an archive's rounding: in days, in km, and in shares of the spread of
#: levels and values.
_MINUTE, _NEARBY, _ROUNDING = 1 / 1440, 0.1, 1e-4


def without_repeats(found: Survey, selected: Integers) -> Integers:
    """The selected profiles, which come in order of time, less all copies but the deepest.

    Copies share place, time and first measurements. One may have been cut short, but that is
    believed only of profiles that have both a place and a time.
    """
    close = ~(np.diff(found.time[selected]) > _MINUTE)
    rows = selected[np.r_[close, False] | np.r_[False, close]]
    if not len(rows):
        return selected
    some = found[rows]
    unit = _ROUNDING * np.nanstd(found.values[selected, :, 0], axis=0) + 1e-150
    depth_unit = _ROUNDING * np.nanmax(np.abs(found.bottom[selected] - found.top[selected]))
    # Without both a place and a time, profiles must agree to their ends.
    ends = np.c_[some.bottom / depth_unit, (some.values / unit[:, None]).reshape(len(some), -1)]
    keys = np.c_[
        some.time / _MINUTE,
        some.position / _NEARBY,
        some.top / depth_unit,
        some.values[..., 0] / unit,
        ends * ~(some.located & some.dated)[:, None],
    ]
    # Whatever is missing is far from all that is not.
    keys, ends = (np.where(np.isnan(x), -1e12, x) for x in (keys, ends))
    # Exact copies go first, or their pairs would grow with the square of their number.
    by_name = np.argsort(some.platform, kind="stable")
    distinct = np.sort(by_name[np.unique(np.c_[keys, ends][by_name], True, axis=0)[1]])
    exact, rows, some, keys = (
        np.delete(rows, distinct),
        rows[distinct],
        some[distinct],
        keys[distinct],
    )
    a, b = KDTree(keys, balanced_tree=False).query_pairs(1, np.inf, output_type="ndarray").T
    deeper = (some.bottom[a] - some.bottom[b]).sum(1)
    as_deep = np.abs(deeper) <= depth_unit
    alike = (np.abs(some.values[a] - some.values[b]) <= unit[:, None]).all((1, 2))
    copies = np.where(as_deep, alike, (some.located & some.dated)[a])
    # Among equals the platform's name decides, so that the order of the input does not.
    first_stays = np.where(as_deep, some.platform[a] <= some.platform[b], deeper > 0)
    return selected[~np.isin(selected, np.r_[exact, rows[np.where(first_stays, b, a)[copies]]])]
