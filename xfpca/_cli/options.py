"""The options that several commands share. Each is stored under its Python argument's name."""

import argparse
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from xfpca._model.deriving.catalogue import NAMES
from xfpca._model.deriving.forms import DRAWS
from xfpca._priors.table import by_name

PRIORS = ("auto", *by_name(), "paper")


def _checked(convert: Callable[[str], Any], holds: Callable[[Any], bool], rule: str) -> Any:
    def parse(text: str) -> Any:
        try:
            if holds(value := convert(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"must be {rule}, but got {text!r}")

    return parse


def _or_word(*words: str) -> Any:
    return _checked(
        lambda text: text if text in words else float(text),
        lambda value: value in words or 0 <= value < math.inf,
        f"{', '.join(words)} or a number from 0 up",
    )


count = _checked(int, lambda n: n > 0, "a whole number from 1 up")
positive = _checked(float, lambda x: 0 < x < math.inf, "a positive number")
degrees = _checked(float, lambda x: abs(x) <= 360, "degrees, from -360 to 360")
latitude = _checked(float, lambda x: abs(x) <= 90, "degrees north, from -90 to 90")
date = _checked(
    np.datetime64,
    lambda x: 1678 < x.astype("M8[Y]").astype(int) + 1970 < 2262,
    "a date such as 2012-03-31",
)
month = _checked(int, lambda n: 1 <= n <= 12, "a month, from 1 to 12")
depth = _checked(float, math.isfinite, "a number of metres")
probability = _checked(float, lambda x: 0 < x < 1, "between 0 and 1, such as 0.95")
_pair = _checked(lambda text: text.split("=", 1), lambda p: len(p) == 2, "a pair such as depth=z")


def depth_or_column(text: str) -> float | str:
    return depth(text) if re.match(r"[-+.\d]|(nan|inf)$", text) else text


def path(text: str) -> Path:
    return Path(text).expanduser()


def files(
    command: argparse.ArgumentParser, output: str, required: bool, optional: bool = False
) -> None:
    # The usual line puts FILES last, where an option that takes a list would swallow them.
    sources = "[FILES...]" if optional else "FILES..."
    command.usage = f"%(prog)s {sources} {'-o PATH' if required else '[-o PATH]'} [options]"
    add = command.add_argument
    add(
        "files",
        nargs="*" if optional else "+",
        metavar="FILES",
        help="files, folders or patterns: NetCDF, Zarr, tables",
    )
    add("-o", "--output", type=path, required=required, metavar="PATH", help=output)
    add("--overwrite", action="store_true", help="replace the output if it exists")

    add = command.add_argument_group("reading").add_argument
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add("--variables", metavar="NAME", help="default: temperature and salinity", **many)
    add(
        "--names",
        type=_pair,
        metavar="ROLE=NAME",
        help="which column or variable is the depth, pressure, longitude, latitude, time, "
        "platform, profile, temperature or salinity; ROLE= ignores one",
        **many,
    )
    add("--units", type=_pair, metavar="NAME=UNIT", help="missing or wrong ones: depth=ft", **many)
    add("--flags", metavar="FLAG", help="Argo quality flags to keep, or all (default: 1 2)", **many)
    add("--raw", dest="adjusted", action="store_false", help="ignore adjusted values")
    add(
        "--schemes",
        choices=("primary", "all"),
        help="which of Argo's vertical sampling schemes (default: primary)",
    )
    add("--no-cut", dest="cut", action="store_false", help="do not cut a series into casts")
    add("--estimates", action="store_true", help="also read values that were not measured")
    add(
        "--dayfirst",
        action=argparse.BooleanOptionalAction,
        help="whether 01/02 in a table is 1 February",
    )
    add("--decimal", choices=".,", metavar="MARK", help="a table's decimal mark, . or ,")
    add("--separator", metavar="CHARACTER", help=r"what parts a table's columns; \t is a tab")
    add("--encoding", metavar="NAME", help="a table's encoding, such as cp1252")
    add("--skip-unreadable", action="store_true", help="warn of such a file, and go on")
    add("--chunks", type=count, metavar="N", help="hold N profiles at a time (needs Dask)")


def fitting(command: argparse.ArgumentParser, several: bool = False) -> None:
    add = command.add_argument_group("fitting").add_argument
    add(
        "--domain",
        nargs=2,
        type=depth,
        metavar=("TOP", "BOTTOM"),
        help="in metres (default: a range that many of the profiles span)",
    )
    add(
        "--prior",
        choices=PRIORS,
        nargs="+" if several else 1,
        metavar="PRIOR",
        help=f"{', '.join(PRIORS)}; paper is the published estimator, a plain 100 km kernel "
        f"(default: {'global paper auto' if several else 'auto'})",
    )
    add(
        "--predictors",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="columns or variables with a number for each profile, such as sea level",
    )
    add("--bandwidth", type=positive, metavar="KM", help="of the kernel (default: chosen)")
    add(
        "--shrinkage",
        type=_or_word("auto"),
        metavar="N",
        help="of the kernel: the global fit counts as N profiles (default: chosen)",
    )
    add("--n-basis", type=count, metavar="N", help="B-splines for each variable (default: 50)")
    add("--smoothing", type=_or_word("auto"), metavar="WEIGHT", help="0 is least squares")
    add("--noise", choices=("auto", "residual"), help="residual is the paper's estimate")
    add(
        "--sampling",
        choices=("auto", "chosen", "fixed"),
        help="chosen: levels picked so that straight lines fit, as by a tag; fixed: standard "
        "depths or bottles (default: told from the files; also applies with --model)",
    )
    add(
        "--no-calibrate",
        dest="calibrate",
        action="store_const",
        const=False,
        help="plain Gaussian variances and intervals",
    )


def model(command: argparse.ArgumentParser) -> None:
    text = "from xfpca fit (default: learn from FILES)"
    command.add_argument("--model", type=path, metavar="PATH", help=text)
    fitting(command)


def keep(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--keep",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="columns or variables with a value for each profile, to copy to the result",
    )


def figure(group: argparse._ArgumentGroup, what: str) -> None:
    text = f"also draw {what}, in .png, .pdf or .svg"
    group.add_argument("--figure", type=path, metavar="PATH", help=text)


def quantities(group: argparse._ArgumentGroup, usual: str, own_layers: bool = False) -> None:
    group.add_argument(
        "--quantities",
        nargs="+",
        action="extend",
        metavar="NAME",
        help=f"{', '.join(NAMES)}. A setting follows a colon, and a name of your own goes "
        f"before an equals sign: t200=temperature_at:200 (default: {usual})",
    )
    group.add_argument(
        "--layer",
        nargs=2,
        type=depth_or_column if own_layers else depth,
        metavar=("TOP", "BOTTOM"),
        help=f"the water that they are computed over, in metres{' or as columns' * own_layers} "
        "(default: the domain)",
    )


def draws(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--draws", dest="n_draws", type=count, metavar="N", help=f"default: {DRAWS}")
    add("--seed", type=int, metavar="N", help="fixes the draws (default: 0)")


def levels(group: argparse._ArgumentGroup, own: bool = False) -> None:
    add = group.add_mutually_exclusive_group().add_argument
    text = "output levels" + ", or a column with one for each profile" * own
    add("--depth", nargs="+", type=depth_or_column if own else depth, metavar="M", help=text)
    add("--depth-step", type=positive, metavar="M", help="a level every M metres from the top")


def sea_floor(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--sea-floor",
        metavar="FLOOR",
        help="no estimates below it: a grid such as GEBCO, a column or variable of depths, a "
        "number of metres, or relief for the coarse sample grid",
    )


def interval(group: argparse._ArgumentGroup) -> None:
    text = "such as 0.95: adds lower and upper"
    group.add_argument("--interval", type=probability, metavar="P", help=text)
