"""Ocean Data View's spreadsheet, as ODV, SeaDataNet and MEOP write it.

Labels on a station's first row only, and flags that follow their column, are read in any table.
"""

import dataclasses
import re
from collections import Counter

import xarray as xr

from xfpca._profiles.quantities import stated_kind
from xfpca._readers.formats.base import TextFormat
from xfpca._readers.inventory import role_of
from xfpca._readers.options import Options
from xfpca._readers.report import Report
from xfpca._readers.text import tables
from xfpca._readers.text.headings import parse_heading, slug

_HEADINGS = re.compile(r'"?Cruise\b[^\t;,]*[\t;,] *"?Station', re.IGNORECASE)
_MAPPING = re.compile(r"<subject>SDN:LOCAL:(.*?)</subject>\s*<object>SDN:P01:\w*:(\w+)</object>")
# MEOP's export for tags with a third sensor has spaces in place of a tab.
_LOST_TAB = re.compile(r"(\t(?:QF|QV:\w+)) +(?=[^\s\[])")


def _parse(lines: list[str], options: Options, report: Report) -> tables.Sheet:
    start = next(number for number, line in enumerate(lines) if _HEADINGS.match(line))
    lines = [*lines[:start], _LOST_TAB.sub("\\1\t", lines[start]), *lines[start + 1 :]]
    codes = {slug(local): code for local, code in _MAPPING.findall("".join(lines[:start]))}
    # A column that is known only by its code has to count when the headings are looked for.
    known = {role: local for local, code in codes.items() if (role := role_of(code))}
    table = tables.read_text(
        lines, dataclasses.replace(options, names=known | {**options.names}), report
    )
    meanings, seen = {}, Counter[str]()
    for text in table.cells.columns:
        code = codes.get(slug(text.partition("[")[0]), "")
        if role_of(code) in ("depth", "pressure", "temperature", "salinity"):
            unit = parse_heading(text).attrs.get("units")
            # Of two sensors the first is read, unless their codes tell what each has measured.
            kind = stated_kind(code, xr.Variable((), 0.0), {}) or str(role_of(code))
            seen[kind] += 1
            name = code if seen[kind] == 1 else f"{role_of(code)} {seen[kind]}"
            meanings[text] = f"{name} [{unit}]" if unit else name
    return dataclasses.replace(table, meanings=meanings)


FORMAT = TextFormat("Ocean Data View", lambda lines: any(map(_HEADINGS.match, lines)), _parse)
