"""What the commands print."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

import numpy as np
import xarray as xr


def emit(text: str, stream: TextIO | None = None) -> None:
    """Print at once, even a name that the terminal's encoding lacks."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def say(args: Namespace, text: str) -> None:
    """Print a part of the summary, unless asked to be quiet."""
    if not args.quiet:
        emit(text)


def describe_result(out: xr.Dataset, path: Path) -> str:
    status, depth = out["status"].values, out["depth"].values
    names = [str(name) for name in out.data_vars if f"{name}_variance" in out]
    flags = zip(out["status"].flag_values, out["status"].flag_meanings.split(), strict=True)
    counts = {meaning.replace("_", " "): (status == flag).sum() for flag, meaning in flags}
    return (
        f"Wrote {path}: {', '.join(names)} of {status.size:,} profiles on {depth.size:,} levels, "
        f"{depth.min():g} to {depth.max():g} m.\n"
        f"Status: {', '.join(f'{count:,} {word}' for word, count in counts.items() if count)}."
    )


def describe_export(path: Path) -> str:
    with xr.open_dataset(path, decode_cf=False) as file:
        count = file.sizes["N_PROF"]
        names = [
            str(name).removesuffix("_ADJUSTED") for name in file if str(name).endswith("_ADJUSTED")
        ]
    return (
        f"Wrote {path} in Argo's layout: {', '.join(names)} of {count:,} profiles. Estimates are "
        "the adjusted values with flag 8."
    )


def describe_quantities(out: xr.Dataset, path: Path) -> str:
    """A CSV file has no place for units, so they are said here."""
    ((dim, size),) = out.sizes.items()
    rows = f"{size:,} groups by {dim}" if "n_profiles" in out else f"{size:,} profiles"
    lines = [f"Wrote {path}: {rows}."]
    for name, array in out.data_vars.items():
        if f"{name}_variance" in out:
            error = np.median(_known(out[f"{name}_variance"])) ** 0.5
            lines.append(
                f"  {name} ({array.attrs.get('units', 'no units')}): median "
                f"{_number(np.median(_known(array)), '.3g')}, with a median standard error of "
                f"{_number(error, '.2g')}"
            )
    if "n_profiles" in out:
        lines.append("Errors are those of completing these profiles, not of sampling the sea.")
    return "\n".join(lines)


def score_table(study: xr.Dataset, level: float, by_cut: bool) -> str:
    """A cross-validation's errors and coverage: a row for each prior, and maybe each cut."""
    names = [
        str(name).removesuffix("_coverage") for name in study if str(name).endswith("_coverage")
    ]
    groups = ["", "", "median"]
    heads = ["prior", "cut (m)", "JISE"]
    for name in names:
        unit = study[f"{name}_error"].attrs.get("units", "1")
        groups += [name, ""]
        heads += ["RMS error" if unit == "1" else f"RMS error ({unit})", f"in {100 * level:g} %"]
    rows = [groups, heads]
    for cuts in [[cut] for cut in study["cut"].values] if by_cut else [study["cut"].values]:
        for prior in study["prior"].values:
            part = study.sel(prior=prior, cut=cuts, level=level)
            span = f"{cuts[0]:.4g}" if len(cuts) == 1 else f"{cuts[0]:.4g}-{cuts[-1]:.4g}"
            row = [str(prior), span, _number(np.median(_known(part["jise"])), "#.3g")]
            for name in names:
                error = np.sqrt(np.mean(_known(part[f"{name}_error"]) ** 2))
                share = 100 * np.mean(_known(part[f"{name}_coverage"]))
                row += [_number(error, "#.3g"), _number(share, ".1f", " %")]
            rows.append(row)
    return _aligned(rows)


def _known(array: xr.DataArray) -> np.ndarray:
    """The values that are not missing, or a lone NaN, whose mean is NaN without a warning."""
    values = array.values[~np.isnan(array.values)]
    return values if values.size else np.full(1, np.nan)


def _number(value: float, form: str, unit: str = "") -> str:
    return "-" if np.isnan(value) else f"{value:{form}}{unit}"


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        for first, *rest in rows
    )
