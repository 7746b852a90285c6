"""Quality flags of any scale, translated to Argo's, and the choice of raw or adjusted values."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xfpca._readers.arrays import distinct_texts, to_text

UNCHECKED, GOOD, PROBABLY_GOOD, DOUBTFUL, BAD = range(5)
CHANGED, UNDETECTED, NOMINAL, INTERPOLATED, ABSENT = range(5, 10)
NO_FLAG = -1
WORDS = (
    "unchecked",
    "good",
    "probably good",
    "doubtful",
    "bad",
    "changed",
    "below detection",
    "nominal",
    "interpolated",
    "missing",
)

#: Ends the name of a coordinate with the flags that the source gave to what was kept.
ORIGINAL = "_origflag"

Scale = Mapping[str, int]  # a flag as text -> the Argo flag of the same meaning

_ARGO: Scale = {"": UNCHECKED} | {str(code): code for code in range(10)}
_WOCE = {"": UNCHECKED, "0": UNCHECKED, "1": UNCHECKED, "2": GOOD, "3": DOUBTFUL, "5": ABSENT}
_WOCE |= {"6": PROBABLY_GOOD, "7": PROBABLY_GOOD, "9": ABSENT}
_SCALES: dict[str, Scale] = {
    "wodprofile": {"": UNCHECKED, "0": GOOD} | dict.fromkeys("123456789", DOUBTFUL),
    "wodstation": {"": UNCHECKED, "0": GOOD} | dict.fromkeys("123456789", DOUBTFUL),
    "wod": {"": UNCHECKED, "0": GOOD},
    "odv": {"": UNCHECKED, "0": GOOD, "1": UNCHECKED, "4": DOUBTFUL},
    "qartod": {**_ARGO, "2": UNCHECKED},
    "iode": {**_ARGO, "2": UNCHECKED},
    "wocectd": _WOCE | {"6": INTERPOLATED},
    "woce": _WOCE,
    "argo": _ARGO,
    "igoss": _ARGO,
    "seadatanet": {**_ARGO, "7": BAD},  # a value in excess of what can be measured
    "oceansites": _ARGO,
    "gtspp": _ARGO,
    "imos": _ARGO,
}
# Some scales call a good value 0 and others 1, so an unnamed one keeps both.
UNNAMED: Scale = {**_ARGO, "": GOOD, "0": GOOD, "False": GOOD, "True": GOOD}

# Words of a CF `flag_meanings` entry, the more specific first. Any other meaning is a failed test.
_MEANINGS = {
    r"no_?(qc|quality|flag|change)|not_(evaluated|checked|calibrated|assigned)": UNCHECKED,
    r"unknown|unchecked": UNCHECKED,
    r"nominal": NOMINAL,
    r"below_detection": UNDETECTED,
    r"probably_good|replicate|despiked|manual_chromatographic": PROBABLY_GOOD,
    r"probably_bad|correctable|suspect|questionable|doubtful": DOUBTFUL,
    r"bad|fail|not_(good|accept|valid)|invalid|unaccept": BAD,
    r"good|accept|pass|valid|^ok$|no_problem": GOOD,
    r"changed": CHANGED,
    r"interpolated|estimated": INTERPOLATED,
    r"missing|unsampled|not_(reported|sampled|received|drawn)": ABSENT,
}
# From the mildest flag to the most severe, to combine several flags on one value.
BY_SEVERITY = np.array([0, 1, 2, 5, 8, 6, 7, 3, 4, 9], np.int8)
_SEVERITY = np.argsort(BY_SEVERITY).astype(np.int8)


class _Bits(dict[str, int]):
    """A scale of CF `flag_masks`, on which a flag means the worst of its bits."""

    def get(self, flag: str, default: Any = None) -> Any:
        if not flag.isdecimal():
            return default if flag else UNCHECKED
        raised = [code for mask, code in self.items() if int(flag) & int(mask)]
        return max(raised, key=_SEVERITY.__getitem__, default=GOOD)


def scale_of(name: str, attrs: Mapping[Any, Any]) -> Scale:
    """Find a flag variable's scale from its name, its CF attributes or the convention it cites."""
    name = name.lower().replace("_", "")
    if "wod" in name:  # the meanings are in other variables, or are test names
        return _SCALES[next(scale for scale in _SCALES if scale in name)]
    meanings = str(attrs.get("flag_meanings", "")).lower().split()
    values = re.findall(
        r"-?\w+(?:\.\d+)?", " ".join(to_text(np.ravel(attrs.get("flag_values", ""))))
    )
    codes = [_by_meaning(meaning) for meaning in meanings]
    masks = re.findall(r"\d+", " ".join(to_text(np.ravel(attrs.get("flag_masks", "")))))
    if masks and len(masks) == len(codes) and not values:
        return _Bits(zip(masks, codes, strict=True))
    if meanings and len(values) == len(meanings):
        if {GOOD, UNCHECKED} & set(codes):
            flags = (re.sub(r"(?<=\d)b$", "", value) for value in values)
            return {"": UNCHECKED} | dict(zip(flags, codes, strict=True))
        if "0" not in values:  # Only faults are listed.
            return {"": GOOD, "0": GOOD} | dict(zip(values, codes, strict=True))
    cited = f"{name} {attrs.get('conventions', '')} {attrs.get('long_name', '')}".lower()
    if name.endswith("test") or "ioos_qc_target" in attrs:  # All packages of ioos_qc share a scale.
        return _SCALES["qartod"]
    for scale, table in _SCALES.items():
        if scale in cited:
            return table
    if name.endswith(("flagw", "qcagg")):
        return _SCALES["woce" if name.endswith("flagw") else "qartod"]
    return _ARGO if name.endswith(("qc", "qualitycontrol", "flagi")) else UNNAMED


def describe(what: str) -> dict[str, Any]:
    """The CF attributes of flags on Argo's scale."""
    return {
        "long_name": f"Quality flag of the {what} in its source",
        "flag_values": np.arange(len(WORDS), dtype=np.int8),
        "flag_meanings": " ".join(word.replace(" ", "_") for word in WORDS),
    }


def _by_meaning(words: str) -> int:
    words = words.lower().replace(" ", "_")
    return next((flag for pattern, flag in _MEANINGS.items() if re.search(pattern, words)), BAD)


def translate(scales: list[Scale], *flags: np.ndarray) -> np.ndarray:
    """Give the most severe of the flags on each value, on Argo's scale."""
    severity = np.zeros((1, 1), np.int8)
    for scale, values in zip(scales, flags, strict=True):
        where, texts = distinct_texts(values)
        codes = [scale.get(_as_flag(text), _by_meaning(text)) for text in texts]
        severity = np.maximum(severity, _SEVERITY[codes][where])
    return BY_SEVERITY[severity]


def _as_flag(text: str) -> str:
    """Take a negative number, which is an undeclared fill value, for no flag."""
    return "" if text.startswith("-") or text.lower() == "nan" else text.removesuffix(".0")


@dataclass(frozen=True)
class Screen:
    """The rule that decides, profile by profile, which of a variable's values to keep."""

    keep: tuple[int, ...]
    unchecked: bool  # also keep flag 0, in a profile that nobody has checked

    def passes(self, flags: np.ndarray) -> np.ndarray:
        good = np.isin(flags, (*self.keep, NO_FLAG))
        if self.unchecked:
            checked = np.isin(flags, (GOOD, PROBABLY_GOOD)).any(axis=1, keepdims=True)
            good |= (flags == UNCHECKED) & ~checked
        return good

    def choose(
        self,
        raw: np.ndarray,
        raw_flags: np.ndarray,
        adjusted: np.ndarray,
        adjusted_flags: np.ndarray,
        mode: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each profile's values, their flags, and whether they are the adjusted ones.

        Argo withdraws values that cannot be corrected by leaving the adjusted ones empty and
        flagging those as bad. The raw flags may still say good, so the verdict carries over.
        """
        real_time = (mode == "R") & ~np.isnan(raw).all(axis=1, keepdims=True)
        use_adjusted = ~np.isnan(adjusted).all(axis=1, keepdims=True) & ~real_time
        withdrawn = np.isin(adjusted_flags, (DOUBTFUL, BAD)) & ~real_time
        shared = np.where(adjusted_flags == NO_FLAG, raw_flags, adjusted_flags)
        flags = np.where(use_adjusted | (withdrawn & (raw_flags != BAD)), shared, raw_flags)
        return np.where(use_adjusted, adjusted, raw), flags, use_adjusted

    def flags(self, *arrays: np.ndarray) -> np.ndarray:
        """The flags of the values that are kept, and 1 elsewhere."""
        values, flags, _ = self.choose(*arrays)
        kept = self.passes(flags) & ~np.isnan(values) & (flags != NO_FLAG)
        return np.where(kept, flags, GOOD).astype(np.int8)

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        values, flags, _ = self.choose(*arrays)
        return np.where(self.passes(flags), values, np.nan)
