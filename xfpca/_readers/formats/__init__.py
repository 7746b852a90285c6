"""The formats. Each is a module with a FORMAT, of a kind in `base`, and a line in this table."""

import dataclasses
import importlib
import re
from typing import TypeVar

import xarray as xr

from xfpca._readers.formats.base import DatasetFormat, TableFormat, TextFormat
from xfpca._readers.options import Options
from xfpca._readers.report import Report
from xfpca._readers.text import tables

# Text is read by the first that recognises it. A Dataset passes through each that does, in order.
MODULES = [
    "seabird",
    "whp_exchange",
    "xbt",
    "itp",
    "odv",
    "unread",
    "smru",
    "argo_other",
    "copernicus",
    "argo",
    "completed",
    "seal_tags",
    "en4",
    "gtspp",
    "cchdo",
    "seadatanet",
    "early_cf",
    "ioos_glider",
    "oceangliders",
    "seaglider",
    "pyglider",
]

Kind = TypeVar("Kind", TextFormat, TableFormat, DatasetFormat)


def _formats(kind: type[Kind]) -> list[Kind]:
    found = (importlib.import_module(f"{__name__}.{module}").FORMAT for module in MODULES)
    return [each for each in found if isinstance(each, kind)]


def file_names() -> list[str]:
    return [pattern for each in _formats(TextFormat) for pattern in each.file_names]


def parse(lines: list[str], options: Options, report: Report) -> tables.Sheet:
    """Read text by its format, or else as a plain table."""
    for each in _formats(TextFormat):
        if each.recognises(lines):
            _announce(each.name, report)
            return each.parse(lines, options, report)
    return tables.read_text(lines, options, report)


def check_start(lines: list[str], options: Options) -> None:
    """Refuse a text from its first lines, if they are neither a format's nor a table's."""
    if not any(each.recognises(lines) for each in _formats(TextFormat)):
        tables.check_start(lines, options)


def unpack(table: tables.Sheet, report: Report) -> tables.Sheet:
    for each in _formats(TableFormat):
        if each.recognises(table):
            _announce(each.name, report)
            return each.unpack(table, report)
    return table


def has_own_layout(ds: xr.Dataset) -> bool:
    return any(each.own_layout and each.recognises(ds) for each in _formats(DatasetFormat))


def translate(
    ds: xr.Dataset, options: Options, report: Report, *, reshape: bool = True
) -> tuple[xr.Dataset, Options]:
    """Put what each format knows into CF attributes and `names`. The user's own names prevail.

    Without `reshape`, only the flags are tied to their variables.
    """
    for each in _formats(DatasetFormat):
        if not each.recognises(ds):
            continue
        _announce(each.name, report)
        ds = _with_flags_tied(ds, each)
        if not reshape:
            continue
        if each.prepare is not None:
            ds = each.prepare(ds, options, report)
        if each.ignore is not None:
            unwanted = [str(name) for name in ds.variables if re.fullmatch(each.ignore, str(name))]
            ds = ds.drop_vars([name for name in unwanted if not options.mentions(name)])
        names = {
            role: name
            for role, choices in each.names.items()
            for name in reversed(choices)
            if name in ds.variables and role not in options.names
        }
        cut = options.cut and "profile" not in names
        options = dataclasses.replace(options, names={**names, **options.names}, cut=cut)
    return ds, options


def _announce(name: str, report: Report) -> None:
    report.note(f"Recognised the format: {name}.")


def _with_flags_tied(ds: xr.Dataset, form: DatasetFormat) -> xr.Dataset:
    ds = ds.copy() if form.flags else ds
    for name in form.flags.keys() & ds.variables.keys():
        attrs = ds.variables[name].attrs
        for flag in (flag for flag in form.flags[str(name)] if flag in ds.variables):
            attrs["ancillary_variables"] = f"{attrs.get('ancillary_variables', '')} {flag}".strip()
            ds.variables[flag].attrs |= {"standard_name": "status_flag", "conventions": form.scale}
    return ds
