"""Columns of text -> numbers, however people and spreadsheets spell them."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from xfpca._errors import XfpcaError
from xfpca._readers.arrays import distinct_texts
from xfpca._readers.report import Report

MISSING = frozenset(
    ("", "na", "n/a", "#n/a", "nan", "nat", "nd", "null", "none", "missing", "-", "--", ".", "?")
)
_SEPARATORS = " '\u2019"  # of thousands, whatever the decimal mark
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:[{0}]\d{{3}})+"
_NUMBER = {
    mark: re.compile(
        rf"(?:{_GROUPED.format(other + _SEPARATORS)}|[+-]?\d+|[+-]?(?=\{mark}\d))"
        rf"(?:\{mark}\d*)?(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_ANGLE = re.compile(
    r"([NSEW]?) ?(-?)(\d+(?:[.,]\d+)?)(?:[°o: ]+(\d+(?:[.,]\d+)?))?"
    r"(?:['\u2032: ]+(\d+(?:[.,]\d+)?))?[°o'\u2032\" ]*([NSEW]?)",
    re.IGNORECASE,
)


def describe(column: pd.Series, where: np.ndarray) -> str:
    """Point to the first marked cell, as in "'4,5' (line 7)"."""
    first = int(np.argmax(where))
    return f"{column.iloc[first]!r} ({column.index.name} {column.index[first]})"


def is_missing(column: pd.Series) -> np.ndarray:
    codes, distinct = pd.factorize(column)
    return np.array([cell.lower() in MISSING for cell in distinct], bool)[codes]


def check_cells(
    column: pd.Series, failed: np.ndarray, expected: str, advice: str, report: Report
) -> None:
    """Refuse a column that is mostly unreadable. A few stray cells cost only themselves."""
    filled = ~is_missing(column)
    failed = failed & filled
    if not failed.any():
        return
    example = describe(column, failed)
    if 2 * failed.sum() > filled.sum():
        raise XfpcaError(
            f"Column {column.name!r} must hold {expected}, but has {example}. {advice}"
        )
    report.warn(
        f"{{n}} cells of column {column.name!r} could not be read as {expected} and were "
        f"taken as missing, such as {example}.",
        failed.sum(),
    )


def decimal_mark(columns: Iterable[pd.Series]) -> str | None:
    """Find the mark from a cell that can be read in only one way, if there is one."""
    for column in columns:
        marks: set[str] = set()
        for cell in column.unique():
            if "," in cell or ("." in cell and "." not in marks):
                fits = [mark for mark in ".," if _NUMBER[mark].fullmatch(_tidy(cell))]
                marks.update(fits if len(fits) == 1 else ())
        if len(marks) == 1:
            return marks.pop()
    return None


def to_numbers(column: pd.Series, decimal: str | None, *, angle: bool = False) -> np.ndarray:
    """Read a column of text, with NaN for each cell that is not a number."""
    codes, distinct = pd.factorize(column)
    cells = list(distinct)
    if decimal != "," and not any("_" in cell for cell in cells):
        try:
            return np.array([float(cell or "nan") for cell in cells])[codes]
        except ValueError:
            pass
    cells = [_tidy(cell) for cell in cells]
    if decimal is None:
        # Only cells like 1,234 are left here: others would have settled the mark.
        doubtful = np.array(["," in c and bool(_NUMBER[","].fullmatch(c)) for c in cells], bool)
        if doubtful.any():
            raise XfpcaError(
                f"Column {column.name!r} has {describe(column, doubtful[codes])}, where the comma "
                'may be a decimal mark or group thousands. Pass decimal="," or decimal=".".'
            )
    return np.array([_to_number(cell, decimal or ".", angle) for cell in cells], float)[codes]


def to_angle(text: str) -> float:
    """Read one position in degrees, or in degrees and minutes, with either decimal mark."""
    text = re.sub(r"\s+", " ", re.sub(r"(?i)deg(rees?)?", "°", _tidy(text))).strip()
    return _to_number(text, "," if "," in text else ".", angle=True)


def to_labels(column: pd.Series) -> np.ndarray:
    """Keep labels as text, unless all are whole numbers, however a spreadsheet has written them."""
    where, distinct = distinct_texts(column.to_numpy())
    texts = [_to_label(text) for text in distinct]
    if all(re.fullmatch(r"0|[1-9][0-9]{0,14}", texts[index]) for index in np.unique(where)):
        return np.array(texts, object)[where].astype(np.int64)
    return np.array(texts, object)[where]


def _to_label(text: str) -> str:
    number = _tidy(text)
    if re.fullmatch(r"[1-9]\d{0,2}(([, ]\d{3})+|(\.\d{3}){2,})", number, re.ASCII):
        return re.sub(r"\D", "", number)
    if re.fullmatch(r"\d(\.\d+)?[eE]\+[01]?\d", number, re.ASCII) and float(number).is_integer():
        return str(int(float(number)))
    if match := re.fullmatch(r"(\d+)([.,]0+)?", number, re.ASCII):
        return match[1]
    return "" if text.lower() in MISSING else text


def _tidy(cell: str) -> str:
    cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
    return cell.replace("\u2212", "-").replace("\u2013", "-")


def _to_number(cell: str, decimal: str, angle: bool) -> float:
    if _NUMBER[decimal].fullmatch(cell):
        return float(re.sub(rf"[^\deE+\-{decimal}]", "", cell).replace(",", "."))
    match = _ANGLE.fullmatch(cell) if angle else None
    if match is None or not (match[1] or match[4] or match[6] or "°" in cell):
        return np.nan
    parts = [float(part.replace(",", ".")) for part in match.group(3, 4, 5) if part]
    if any(part >= 60 for part in parts[1:]):
        return np.nan
    degrees = sum(part / 60**place for place, part in enumerate(parts))
    return -degrees if match[2] or {match[1].upper(), match[6].upper()} & {"S", "W"} else degrees
