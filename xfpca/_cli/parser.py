"""The commands and their options. An option is stored under its Python argument's name."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from xfpca import datasets
from xfpca._model import record
from xfpca._model.applying.reconstruction import VARIANCES

PRIORS = ("auto", "global", "kernel", "kriging", "paper")
_DIVES = [name for name in datasets.NAMES if not name.startswith("glorys")]


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"xfpca: error: {' '.join(message.split())}. See {self.prog} --help.\n")

    def spellings(self) -> dict[str, str]:
        """How each Python argument is written as an option of this command."""
        return {
            action.dest: " or ".join(name for name in action.option_strings if name[1] == "-")
            for action in self._actions
            if action.option_strings
        }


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


_count = _checked(int, lambda n: n > 0, "a whole number from 1 up")
_positive = _checked(float, lambda x: 0 < x < math.inf, "a positive number")
_depth = _checked(float, math.isfinite, "a number of metres")
_probability = _checked(float, lambda x: 0 < x < 1, "between 0 and 1, such as 0.95")
_pair = _checked(lambda text: text.split("=", 1), lambda p: len(p) == 2, "a pair such as depth=z")


def _path(text: str) -> Path:
    return Path(text).expanduser()


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="xfpca",
        description="Complete short ocean profiles, with uncertainty, by functional PCA.",
        epilog="Start with 'xfpca demo'. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"xfpca {record.version()}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, text, add_options in (
        ("demo", "complete simulated or sample dives, and measure the error", _demo),
        ("fetch", "download a sample data set, and print its path", _fetch),
        ("fit", "learn a model from profiles, and save it", _fit),
        ("reconstruct", "complete profiles, and save them with their variances", _reconstruct),
        ("validate", "measure error and coverage on profiles cut short on purpose", _validate),
    ):
        command = commands.add_parser(name, help=text, description=f"{text.capitalize()}.")
        add_options(command)
        add = command.add_argument
        add("-q", "--quiet", action="store_true", help="print only results, warnings and errors")
        if name != "fetch":
            add("--threads", type=_count, metavar="N", help="default: one for each core, up to 8")
        add("--traceback", action="store_true", help="on an error, show where it arose")
        command.set_defaults(spellings=command.spellings())
    return parser


def _demo(command: _Parser) -> None:
    add = command.add_argument
    add(
        "--data",
        choices=_DIVES,
        metavar="NAME",
        help=f"real profiles, downloaded once: {', '.join(_DIVES)} (default: simulated dives, "
        "which need no network)",
    )
    add(
        "-o",
        "--output",
        type=_path,
        default=Path(),
        metavar="FOLDER",
        help="where to write xfpca-demo.nc and xfpca-demo.png (default: here)",
    )
    add("--overwrite", action="store_true", help="replace them, instead of numbering the new ones")


def _fetch(command: _Parser) -> None:
    names = datasets.NAMES
    command.add_argument("name", choices=names, metavar="NAME", help=", ".join(names))


def _files(command: _Parser, output: str, required: bool) -> None:
    # The usual line puts FILES last, where an option that takes a list would swallow them.
    command.usage = f"%(prog)s FILES... {'-o PATH' if required else '[-o PATH]'} [options]"
    add = command.add_argument
    add(
        "files", nargs="+", metavar="FILES", help="files, folders or patterns: NetCDF, Zarr, tables"
    )
    add("-o", "--output", type=_path, required=required, metavar="PATH", help=output)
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
        "--dayfirst",
        action=argparse.BooleanOptionalAction,
        help="whether 01/02 in a table is 1 February",
    )
    add("--decimal", choices=".,", metavar="MARK", help="a table's decimal mark, . or ,")
    add("--separator", metavar="CHARACTER", help=r"what parts a table's columns; \t is a tab")
    add("--encoding", metavar="NAME", help="a table's encoding, such as cp1252")
    add("--skip-unreadable", action="store_true", help="warn of such a file, and go on")
    add("--chunks", type=_count, metavar="N", help="hold N profiles at a time (needs Dask)")


def _fitting(command: _Parser, several: bool = False) -> None:
    add = command.add_argument_group("fitting").add_argument
    add(
        "--domain",
        nargs=2,
        type=_depth,
        metavar=("TOP", "BOTTOM"),
        help="in metres (default: a range that a quarter of the profiles span)",
    )
    add(
        "--prior",
        choices=PRIORS,
        nargs="+" if several else 1,
        metavar="PRIOR",
        help=f"{', '.join(PRIORS)}; paper is the published estimator, a plain 100 km kernel "
        f"(default: {'global paper auto' if several else 'auto'})",
    )
    add("--bandwidth", type=_positive, metavar="KM", help="of the kernel (default: chosen)")
    add(
        "--shrinkage",
        type=_or_word("auto"),
        metavar="N",
        help="of the kernel: the global fit counts as N profiles (default: chosen)",
    )
    add("--n-basis", type=_count, metavar="N", help="B-splines for each variable (default: 50)")
    add("--smoothing", type=_or_word("auto"), metavar="WEIGHT", help="0 is least squares")
    add("--noise", choices=("auto", "residual"), help="residual is the paper's estimate")
    add(
        "--no-calibrate",
        dest="calibrate",
        action="store_const",
        const=False,
        help="plain Gaussian variances and intervals",
    )


def _fit(command: _Parser) -> None:
    _files(command, "the model, ending in .nc or .zarr", required=True)
    _fitting(command)


def _reconstruct(command: _Parser) -> None:
    _files(command, "the result, ending in .nc or .zarr", required=True)
    command.add_argument(
        "--model", type=_path, metavar="PATH", help="from xfpca fit (default: learn from FILES)"
    )
    _fitting(command)
    group = command.add_argument_group("result")
    add = group.add_mutually_exclusive_group().add_argument
    add("--depth", nargs="+", type=_depth, metavar="M", help="output levels")
    add("--depth-step", type=_positive, metavar="M", help="a level every M metres from the top")
    add = group.add_argument
    add("--interval", type=_probability, metavar="P", help="such as 0.95: adds lower and upper")
    add("--simultaneous", action="store_true", help="widen it to hold the whole missing part")
    add("--variance", choices=list(VARIANCES), default="predictive", help="default: predictive")
    add("--n-modes", type=_count, metavar="Q", help="leading modes to keep (default: all)")


def _validate(command: _Parser) -> None:
    _files(command, "also save every profile's scores, in .nc or .zarr", required=False)
    _fitting(command, several=True)
    add = command.add_argument_group("study").add_argument
    add(
        "--split",
        choices=("random", "platform", "time"),
        default="random",
        help="withhold single profiles (the default), whole platforms, or blocks of time",
    )
    add(
        "--cuts",
        nargs="+",
        type=_depth,
        metavar="M",
        help="depths at which to cut, each with its own rows (default: 23 over the domain, pooled)",
    )
    add("--interval", type=_probability, default=0.95, metavar="P", help="default: 0.95")
    add("--folds", dest="n_folds", type=_count, metavar="N", help="default: 5")
    add("--block", type=_positive, metavar="DAYS", help="length of a block, with --split time")
    add("--max-profiles", type=_count, metavar="N", help="the most to test (default: 2000)")
    add("--seed", type=int, metavar="N", help="fixes the split (default: 0)")
