"""Sippican's export data file (.edf) of an XBT or XCTD, from the MK12 and MK21 recorders."""

import re

import pandas as pd

from xfpca._errors import XfpcaError
from xfpca._readers.formats.base import TextFormat
from xfpca._readers.options import Options
from xfpca._readers.report import Report
from xfpca._readers.text import header
from xfpca._readers.text.tables import Sheet

_ROW = re.compile(r"\s*((-?\d+([.,]\d*)?|[\dA-F]{4,})(\s+|$)){2,}")  # frames are hexadecimal
_HEADING = re.compile(r"\w[\w ]*\([^)]*\)")
_OF_THE_PROBE = ("time", "resistance", "frame", "status")


def _recognises(lines: list[str]) -> bool:
    return any(line.startswith("//") and "EXPORT DATA FILE" in line.upper() for line in lines[:5])


def _parse(lines: list[str], options: Options, report: Report) -> Sheet:
    # Newer files list their fields, and older ones have a line of headings. A memo may follow the
    # launch's entries, and hold numbers.
    marks = [n for n, line in enumerate(lines) if re.search(r"(?i)depth *\((m|f)\w*\)", line)]
    start = (
        next((n for n in range(marks[0], len(lines)) if _ROW.fullmatch(lines[n])), 0)
        if marks
        else 0
    )
    if not start:
        raise XfpcaError("This XBT export has no column of depths, or no rows. Export it again.")
    entries = header.read_entries(lines[:start])
    names = [text for key, text in entries.items() if re.fullmatch(r"field_?\d+", key)]
    names = names or _HEADING.findall(lines[max(n for n in marks if n < start)])
    rows = {n: line.split() for n, line in enumerate(lines[start:], start + 1) if line.strip()}
    rows = {number: fields for number, fields in rows.items() if not fields[0].startswith("//")}
    for number, fields in rows.items():
        if len(fields) != len(names):
            raise XfpcaError(
                f"The XBT export names {len(names)} fields, but line {number} has {len(fields)}. "
                "If the file is truncated, delete that line."
            )
    table = pd.DataFrame(
        list(rows.values()), pd.Index(list(rows), name="line"), names, dtype=object
    )
    kept = [options.mentions(name) or not name.lower().startswith(_OF_THE_PROBE) for name in names]
    # The recorder writes the month first, unless the date shows otherwise.
    dayfirst = bool(re.match(r"1[3-9]|[23]\d\D|\d+\.", entries.get("date_of_launch", "")))
    dayfirst = dayfirst if options.dayfirst is None else options.dayfirst
    facts = header.read_time(entries, dayfirst, report, placed=True)
    position = {key: text for key, text in entries.items() if key in ("longitude", "latitude")}
    return Sheet(table.loc[:, kept], position, facts=facts, raw=False)


FORMAT = TextFormat("XBT .edf", _recognises, _parse, ("*.edf",))
