"""Read one variable: adjusted or raw, screened by its flags, with an account of both."""

import functools

import numpy as np

from xfpca._profiles.cleaning import clean_values
from xfpca._readers import flags
from xfpca._readers.arrays import Array, by_profile, is_lazy, once_a_profile, to_text
from xfpca._readers.casts import Casts
from xfpca._readers.options import Options
from xfpca._readers.survey import Survey

_DEFAULT = (flags.GOOD, flags.PROBABLY_GOOD)
_NO_FLAGS = np.full((1, 1), flags.NO_FLAG, np.int8)
_NO_VALUES = np.full((1, 1), np.nan)
_NO_MODE = np.full((1, 1), "", object)
_MEASURED = (None, "temperature", "salinity")


class Quality:
    """The quality control of one source."""

    def __init__(self, survey: Survey, casts: Casts, options: Options) -> None:
        self._survey, self._casts, self._options = survey, casts, options
        self._report = survey.report
        # Argo and its relatives check every value, so there an unchecked one is suspect.
        self._strict = survey.named("position_qc") is not None

    def screen(self, role: str | None) -> flags.Screen:
        if self._options.flags is not None:
            return flags.Screen(self._options.flags, unchecked=False)
        if role not in _MEASURED:
            return flags.Screen((flags.UNCHECKED, *_DEFAULT), unchecked=False)
        return flags.Screen(_DEFAULT, unchecked=not self._strict)

    def flags_on(self, name: str | None, role: str | None) -> Array:
        """Combine all of a variable's flags, on Argo's scale."""
        found = self._survey.flags(name, role) if name else []
        found = [flag for flag in found if self._casts.has_levels(flag) is not None]
        if not found:
            return _NO_FLAGS
        scales = [flags.scale_of(flag, self._survey.ds.variables[flag].attrs) for flag in found]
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
        twin = self._survey.adjusted(name) if self._options.adjusted else None
        if twin and self._casts.has_levels(twin) != self._casts.has_levels(name):
            twin = None
        mode = self._survey.named(f"{name.lower()}_data_mode", "data_mode") if twin else None
        arrays = (
            self._numbers(name, role, label),
            self.flags_on(name, role),
            self._numbers(twin, role, label) if twin else _NO_VALUES,
            self.flags_on(twin, None),
            self._mode(mode),
        )
        screen = self.screen(role)
        if twin is None and arrays[1] is _NO_FLAGS:
            return arrays[0]
        if any(map(is_lazy, arrays)):
            self._report.note(
                "Values are screened when they are computed, so none are counted here."
            )
            return by_profile(screen, float, *arrays)
        values, marks, adjusted = screen.choose(*arrays)
        good = screen.passes(marks)
        self._count_flags(f"{label} values", ~np.isnan(values), marks, good)
        if twin:
            self._count_modes(label, (good & ~np.isnan(values)).any(axis=1), adjusted, arrays[-1])
        return np.where(good, values, np.nan)

    def _mode(self, name: str | None) -> Array:
        if name is None or self._casts.has_levels(name) is None:
            return _NO_MODE
        return once_a_profile(_profile_mode, object, self._casts.array(name))

    def _numbers(self, name: str, role: str | None, label: str) -> Array:
        values = self._casts.array(name)
        if role not in _MEASURED:  # 999 may be a depth: these have their own rules
            return by_profile(functools.partial(np.asarray, dtype=float), float, values)
        if is_lazy(values):
            return by_profile(_without_fills, float, values)
        cleaned = _without_fills(values)
        lost = np.isnan(cleaned) & ~np.isnan(values)
        # NetCDF's own default fill value needs no declaration.
        self._report.warn(
            f"Dropped {{n}} {label} values that are infinite or are undeclared fill values, such "
            "as 99999 or -999.",
            np.sum(~np.isclose(values[lost], 9.96921e36)),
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
        unchecked = np.sum(present & good & (marks == flags.UNCHECKED))
        self._report.note(f"Kept {{n}} {what} that have had no quality control.", unchecked)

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


def _without_fills(values: np.ndarray) -> np.ndarray:
    return clean_values(values, (-np.inf, np.inf))[0]
