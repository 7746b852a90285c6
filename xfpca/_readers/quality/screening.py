"""Read one variable: adjusted or raw, screened by its flags, with an account of both."""

import functools

import numpy as np

from xfpca._profiles.cleaning import clean_values
from xfpca._readers.arrays import Array, by_profile, is_lazy, once_a_profile, to_text
from xfpca._readers.casts.views import Casts
from xfpca._readers.inventory import Inventory
from xfpca._readers.options import Options
from xfpca._readers.quality import flags

_DEFAULT = (flags.GOOD, flags.PROBABLY_GOOD, flags.CHANGED)
# A level, position or time is worth having even if it was planned or interpolated.
_OF_A_PLACE = (flags.UNCHECKED, *_DEFAULT, flags.NOMINAL, flags.INTERPOLATED)
_NETCDF_FILL = 9.96921e36  # NetCDF's own default needs no declaration
_NO_FLAGS = np.full((1, 1), flags.NO_FLAG, np.int8)
_NO_VALUES = np.full((1, 1), np.nan)
_NO_MODE = np.full((1, 1), "", object)
_MEASURED = (None, "temperature", "salinity")


class Quality:
    """The quality control of one source."""

    def __init__(self, inventory: Inventory, casts: Casts, options: Options) -> None:
        self._inventory, self._casts, self._options = inventory, casts, options
        self._report = inventory.report
        self._offered: dict[str, int] = {}  # how many values each variable had before screening
        #: The flags of what was kept, for each label that has others than 1 among them.
        self.kept_flags: dict[str, Array] = {}

    def screen(self, role: str | None) -> flags.Screen:
        estimates = (flags.INTERPOLATED,) * self._options.estimates
        if self._options.flags is not None:
            return flags.Screen((*self._options.flags, *estimates), unchecked=False)
        if role not in _MEASURED:
            return flags.Screen(_OF_A_PLACE, unchecked=False)
        return flags.Screen((*_DEFAULT, *estimates), unchecked=True)

    def flags_on(self, name: str | None, role: str | None) -> Array:
        """Combine all of a variable's flags, on Argo's scale."""
        found = self._inventory.flags(name, role) if name else []
        found = [flag for flag in found if self._casts.has_levels(flag) is not None]
        if not found:
            return _NO_FLAGS
        scales = [flags.scale_of(flag, self._inventory.ds.variables[flag].attrs) for flag in found]
        for flag, scale in zip(found, scales, strict=True):
            unnamed = scale is flags.UNNAMED
            self._report.note(
                f"{flag} does not name its scale: 0 and 1 both count as good.", unnamed
            )
        translate = functools.partial(flags.translate, scales)
        marks = by_profile(translate, np.int8, *map(self._casts.array, found))
        # Gliders repeat the flag of a profile's one position at every measurement.
        return marks if self._casts.has_levels(str(name)) else marks[:, :1]

    def read(self, name: str, role: str | None, label: str) -> Array:
        """Give float64 values, with NaN for those that are flagged or are fill values."""
        twin = self._inventory.adjusted(name) if self._options.adjusted else None
        if twin and self._casts.has_levels(twin) != self._casts.has_levels(name):
            twin = None
        mode = self._inventory.named(f"{name.lower()}_data_mode", "data_mode") if twin else None
        arrays = (
            self._numbers(name, role, label),
            self.flags_on(name, role),
            self._numbers(twin, role, label) if twin else _NO_VALUES,
            self.flags_on(twin, None),
            self._mode(mode),
        )
        screen = self.screen(role)
        if twin is None and arrays[1] is _NO_FLAGS:
            if not is_lazy(arrays[0]):
                self._offered[label] = int(np.count_nonzero(~np.isnan(arrays[0])))
            return arrays[0]
        if any(map(is_lazy, arrays)):
            self._report.note(
                "Values are screened when they are computed, so none are counted here."
            )
            if self._options.flags is not None or self._options.estimates:
                self.kept_flags[label] = by_profile(screen.flags, np.int8, *arrays)
            return by_profile(screen, float, *arrays)
        values, marks, adjusted = screen.choose(*arrays)
        good = screen.passes(marks)
        self._offered[label] = int(np.count_nonzero(~np.isnan(values)))
        self._count_flags(f"{label} values", ~np.isnan(values), marks, good)
        if twin:
            self._count_modes(label, (good & ~np.isnan(values)).any(axis=1), adjusted, arrays[-1])
        self.keep_flags(label, marks, good & ~np.isnan(values))
        return np.where(good, values, np.nan)

    def keep_flags(self, label: str, marks: np.ndarray, kept: np.ndarray) -> None:
        """Remember a variable's flags, unless all that was kept is plainly good."""
        if (other := kept & (marks != flags.GOOD) & (marks != flags.NO_FLAG)).any():
            self.kept_flags[label] = np.where(other, marks, flags.GOOD).astype(np.int8)

    def offered(self, label: str) -> int:
        return self._offered.get(label, 0)

    def count_losses(self, label: str, values: Array, depth: Array) -> None:
        """Count the values that lost their level, and warn if little is left of the variable."""
        if label not in self._offered or is_lazy(values) or is_lazy(depth):
            return
        self._report.warn(
            f"The {label} is there by name, but all its values are missing.",
            label in _MEASURED and not self._offered[label],
        )
        known = ~np.isnan(values)
        unplaced = np.count_nonzero(known & np.isnan(depth))
        self._report.note(f"Dropped {{n}} {label} values that have no usable depth.", unplaced)
        self.warn_if_most_is_lost(label, self._offered[label], known.sum() - unplaced)

    def warn_if_most_is_lost(self, label: str, offered: int, left: int) -> None:
        self._report.warn(
            f"{'Most' if left else 'All'} of the {label} was dropped, {{n}} values, for its "
            "quality flags, depths or values. The reading_report of open_profiles says why, and "
            "its flags= chooses what to keep.",
            (offered - left) * (2 * left < offered),
        )

    def _mode(self, name: str | None) -> Array:
        if name is None or self._casts.has_levels(name) is None:
            return _NO_MODE
        return once_a_profile(_profile_mode, object, self._casts.array(name))

    def _numbers(self, name: str, role: str | None, label: str) -> Array:
        values = self._casts.array(name)
        if role not in _MEASURED:  # 999 may be a depth: these have their own rules
            return by_profile(functools.partial(np.asarray, dtype=float), float, values)
        without_fills = functools.partial(_without_fills, role is not None)
        if is_lazy(values):
            return by_profile(without_fills, float, values)
        cleaned = without_fills(values)
        lost = np.isnan(cleaned) & ~np.isnan(values)
        self._report.warn(
            f"Dropped {{n}} {label} values that are infinite or are undeclared fill values, such "
            "as 99999 or -999.",
            np.sum(~np.isclose(values[lost], _NETCDF_FILL)),
        )
        return cleaned

    def _count_flags(
        self, what: str, present: np.ndarray, marks: np.ndarray, good: np.ndarray
    ) -> None:
        present, marks, good = np.broadcast_arrays(present, marks, good)
        counts = np.bincount(marks[present & ~good], minlength=10)
        for flag in np.flatnonzero(counts):
            self._report.note(
                f"Dropped {{n}} {what} flagged {flag} ({flags.WORDS[flag]}).", counts[flag]
            )
        kept = np.bincount(marks[present & good & (marks != flags.NO_FLAG)], minlength=10)
        note = self._report.note
        note(f"Kept {{n}} {what} that have had no quality control.", kept[flags.UNCHECKED])
        for code in range(flags.DOUBTFUL, 10):
            note(f"Kept {{n}} {what} flagged {code} ({flags.WORDS[code]}).", kept[code])

    def _count_modes(
        self, label: str, filled: np.ndarray, adjusted: np.ndarray, mode: np.ndarray
    ) -> None:
        raw = filled & ~adjusted[:, 0]
        promised = np.isin(mode[:, 0], ("A", "D"))
        note, counted = self._report.note, f"{label} in {{n}} profiles"
        note(f"Used adjusted {counted}.", np.sum(filled & adjusted[:, 0]))
        note(f"Used raw {counted}.", np.sum(raw & ~promised))
        note(
            f"Used raw {counted} of delayed or adjusted mode, whose adjusted values are missing.",
            np.sum(raw & promised),
        )


def _profile_mode(mode: np.ndarray) -> np.ndarray:
    return to_text(mode[:, :1])


def _without_fills(water: bool, values: np.ndarray) -> np.ndarray:
    return clean_values(values, (-np.inf, np.inf), water)[0]
