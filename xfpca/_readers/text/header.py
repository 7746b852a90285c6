"""What the lines above a table say: where and when it was measured, and its fill values."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from xfpca._errors import XfpcaError
from xfpca._readers.report import Report
from xfpca._readers.text import cells, dates
from xfpca._readers.text.headings import slug
from xfpca._readers.text.timing import DATE_PARTS, OF_THE_FILE, spell_clock

_ENTRY = re.compile(r'[\s"#*%/<]*([^\W\d][^:=,;|>\t]*?)"?\s*[:=,;|>\t][\s":=]*(.*?)[\s",;|]*')
_NEXT_ON_THE_LINE = re.compile(r"(\d[\s°']*[NSEW]?)[,;\t ]+(?=(?i:lat|lon|date|time)\w*\s*[:=])")
_OF_THE_CAST = "(nmea|start|cast|station|launch)_"
_POSITION = {"longitude": "(east_)?lon(g|gitude)?", "latitude": "(north_)?lat(itude)?"}
_ANGLE_UNITS = "(_(deg(rees?)?|dd|decimal))*(_(?P<towards>[nsew]|north|south|east|west))?"
_ZONE = "(_utc|_gmt)?"
_PATTERN = re.compile(r"(?i)[(\[](hh|yy|dd|mm)[a-z:/. -]*[)\]]")  # as in "Time (hh:mm): 14:05"
_DATES = (
    f"{_OF_THE_CAST}date(_?time)?|date_of_launch",
    f"{_OF_THE_CAST}time",
    "date(_?time)?|time",
)
_CLOCKS = f"({_OF_THE_CAST})?time|time_of_launch"
_FILLS = r"(missing|fill|bad|no)_?(value|data|flag)(_?indicators?|s)?|missing"
_LONGEST_ENTRY = 1000  # characters; a longer line is prose or data


def read_entries(lines: Sequence[str]) -> dict[str, str]:
    """Give the first value of each "key = value" or "key: value", keys being in snake case."""
    entries: dict[str, str] = {}
    for line in (line for line in lines if len(line) < _LONGEST_ENTRY):
        for part in _NEXT_ON_THE_LINE.sub("\\1\n", _PATTERN.sub("", line)).split("\n"):
            if (match := _ENTRY.fullmatch(part)) and match[2]:
                entries.setdefault(
                    slug(match[1]), re.sub(r"(?i) ?\[(deg|gmt|utc)\]$", "", match[2])
                )
    return entries


def declared_fills(entries: Mapping[str, str]) -> list[float]:
    stated = " ".join(value for key, value in entries.items() if re.fullmatch(_FILLS, key))
    words = re.split(r"[\s<,;]+", stated)
    return [float(word) for word in words if re.fullmatch(r"-?\d+\.?\d*([eE][-+]?\d+)?", word)]


def read_position(entries: Mapping[str, str], report: Report) -> dict[str, float]:
    """Give both coordinates or neither. Where there are several, the first that can be read."""
    position, unread = {}, []
    for role, name in _POSITION.items():
        pattern = re.compile(f"({_OF_THE_CAST})?{name}{_ANGLE_UNITS}")
        for key, text in entries.items():
            if role not in position and (match := pattern.fullmatch(key)):
                angle = cells.to_angle(text)
                if np.isnan(angle):
                    unread.append(text)
                    continue
                reverse = (match["towards"] or "e")[0] in "sw" and angle > 0
                position[role] = -angle if reverse else angle
    if len(position) < 2 and unread:
        report.warn(f"The position in the header, {unread[0]!r}, could not be read.")
    return position if len(position) == 2 else {}


def read_time(
    entries: Mapping[str, str], dayfirst: bool | None, report: Report, *, placed: bool
) -> dict[str, Any]:
    """A bare "Date" may be the file's own, so it counts only in a header that gives a place."""
    stated = {re.sub(f"{_ZONE}$", "", key, count=1): text for key, text in entries.items()}
    keys = (key for p in _DATES[: 2 + placed] for key in stated if re.fullmatch(p, key))
    date = next((stated[key] for key in keys if not _is_clock(stated[key])), None)
    parts = [
        next((stated[k] for k in stated if re.fullmatch(f"({_OF_THE_CAST})?({p})", k)), "")
        for p in DATE_PARTS
    ]
    if date is None and not all(parts[:3]):
        unused = (k for k in stated if re.search("date|time", k) and not OF_THE_FILE.search(k))
        if key := next((key for key in unused if dates.looks_dated(stated[key])), None):
            (report.warn if placed else report.note)(
                f"The header's {key!r} may not be the time of the cast, so it was not used. If it "
                "is, call it 'Start time'."
            )
        return {}
    date = date or "-".join(parts[:3])
    clocks = (text for key, text in stated.items() if re.fullmatch(_CLOCKS, key))
    in_parts = spell_clock([part or "0" for part in parts[3:]], hours=True) if parts[3] else None
    clock = next(filter(_is_clock, clocks), in_parts)
    if clock is not None and ":" not in date:
        date = f"{date} {spell_clock([clock], hours=False)}"
    return parse_time(date, dayfirst, report)


def parse_time(text: str, dayfirst: bool | None, report: Report) -> dict[str, Any]:
    column = pd.Series([text], pd.Index([1], name="entry"), object, "header")
    try:
        return {"time": dates.to_times(column, dayfirst, report)[0]}
    except XfpcaError as error:
        advice = " Pass dayfirst=True or dayfirst=False." * ("ambiguous" in str(error))
        report.warn(f"The time in the header, {text!r}, could not be read.{advice}")
        return {}


def _is_clock(text: str) -> bool:
    return bool(re.fullmatch(r"\d{1,2}:\d\d(:\d\d\S*)? ?([AP]M|UTC|GMT)?|\d{1,4}", text, re.I))
