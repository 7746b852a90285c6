"""Deciding whether a file may be written, before the work that would fill it."""

import os
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from xfpca._errors import XfpcaError
from xfpca._model.storing.files import check_target

DATASETS = (".nc", ".nc4", ".cdf", ".zarr")
FIGURES = (".png", ".pdf", ".svg")


def check_output(
    path: Path, inputs: Iterable[Path], overwrite: bool, suffixes: Sequence[str]
) -> None:
    """Refuse an output that is an input, is already there unasked, or cannot be written."""
    target = check_target(path)
    for source in inputs:
        # A Zarr store is a folder, so either may hold the other. Links are seen through.
        if _lies_in(target, source.resolve()) or _lies_in(source.resolve(), target):
            raise XfpcaError(
                f"Cannot write {path}: that would change the input {source}, and inputs are never "
                "overwritten. Choose another output, or a pattern of inputs that leaves it out."
            )
    if target.suffix.lower() not in suffixes:
        flag = "--figure" if suffixes == FIGURES else "-o"
        raise XfpcaError(
            f"An output's name gives its format, and here ends in {' or '.join(suffixes)}, but got "
            f"{path}. Try {flag} {path.stem}{suffixes[0]}."
        )
    if target.exists() and not overwrite:
        raise XfpcaError(f"{path} exists. Choose another name, or add --overwrite to replace it.")
    check_folder(target.parent)


def _lies_in(path: Path, other: Path) -> bool:
    return other.exists() and any(
        each.exists() and os.path.samefile(each, other) for each in (path, *path.parents)
    )


def check_folder(folder: Path) -> None:
    """Permission bits do not tell of read-only mounts or access lists, so try it."""
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise XfpcaError(
            f"Cannot write in {folder}: {error.strerror}. Choose another place with -o."
        ) from error
