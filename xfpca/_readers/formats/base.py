"""What a format's file provides: one of these three, called FORMAT."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import xarray as xr

from xfpca._readers.options import Options
from xfpca._readers.report import Report
from xfpca._readers.text.tables import Sheet


@dataclass(frozen=True)
class TextFormat:
    """Lines of text that are more than a plain table."""

    name: str
    recognises: Callable[[list[str]], bool]
    parse: Callable[[list[str], Options, Report], Sheet]
    file_names: tuple[str, ...] = ()  # patterns such as "*.cnv", to find its files in a folder


@dataclass(frozen=True)
class TableFormat:
    """A table, from a file or a DataFrame, whose rows are not yet one measurement each."""

    name: str
    recognises: Callable[[Sheet], bool]
    unpack: Callable[[Sheet, Report], Sheet]


@dataclass(frozen=True)
class DatasetFormat:
    """What a Dataset's format knows, and its CF attributes do not say. All of it is optional."""

    name: str
    recognises: Callable[[xr.Dataset], bool]
    # Role -> the variables that play it, of which the first that exists is taken. With "profile",
    # that variable's numbers are the profiles' boundaries, and no series is cut.
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)
    flags: Mapping[str, Sequence[str]] = field(default_factory=dict)  # variable -> its flags
    scale: str = "Argo"  # of those flags
    ignore: str | None = None  # a pattern of the variables that are read only on request
    prepare: Callable[[xr.Dataset, Options, Report], xr.Dataset] | None = None
    own_layout: bool = False  # whether even the accessor brings it to standard form


def cites(ds: xr.Dataset, pattern: str, *keys: str) -> bool:
    """Tell whether the conventions, or these other global attributes, mention something."""
    stated = " ".join(str(ds.attrs.get(key, "")) for key in ("Conventions", *keys))
    return bool(re.search(pattern, stated, re.IGNORECASE))
