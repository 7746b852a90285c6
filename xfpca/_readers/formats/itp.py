"""WHOI's Ice-Tethered Profiler: one cast, under two lines that say where and when it began."""

import dataclasses
import re

import numpy as np

from xfpca._errors import XfpcaError
from xfpca._readers.formats.base import TextFormat
from xfpca._readers.options import Options
from xfpca._readers.report import Report
from xfpca._readers.text import tables

_TITLE = re.compile(r"%\s*ITP\s*(\d+),\s*profile\s*(\d+):", re.IGNORECASE)
_BOOKKEEPING = ("year", "day", "nobs")
_LAST_DAY = 10_000  # the count of days may run on for years


def _parse(lines: list[str], options: Options, report: Report) -> tables.Sheet:
    title = _TITLE.match(lines[0])
    try:
        year, day, longitude, latitude = map(float, "".join(lines[1:2]).split()[:4])
    except ValueError:
        title = None
    if title is None:
        raise XfpcaError(
            "The second line of an ITP file gives year, day, longitude and latitude, but here it "
            f"is {''.join(lines[1:2])[:80]!r}."
        )
    facts = {"platform": f"itp{title[1]}", "profile_number": int(title[2])}
    facts |= {"longitude": longitude, "latitude": latitude}
    if 1900 < year < 2200 and 0 <= day < _LAST_DAY:  # Day 1.0 is the first midnight of the year.
        elapsed = np.timedelta64(round((day - 1) * 86400), "s")
        facts["time"] = np.datetime64(f"{year:.0f}-01-01", "ns") + elapsed
    else:
        report.warn(f"The time in the header, day {day:g} of {year:g}, could not be read.")
    end = next((n for n, line in enumerate(lines) if line.startswith("%endofdat")), None)
    report.warn("There is no %endofdat line, so the file may be truncated.", end is None)
    table = tables.read_text(["", "", *lines[2:end], ""], options, report)
    kept = [options.mentions(name) or name not in _BOOKKEEPING for name in table.cells.columns]
    return dataclasses.replace(table, cells=table.cells.loc[:, kept], facts=facts, raw=False)


FORMAT = TextFormat("ITP", lambda lines: bool(_TITLE.match(lines[0])), _parse, ("itp*.dat",))
