"""The errors and warnings xfpca raises."""

import importlib
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType, ModuleType

from numpy.linalg import LinAlgError

_PACKAGE = str(Path(__file__).parent / "_")[:-1]


class XfpcaError(ValueError):
    """Input that xfpca cannot use. The message says what arrived and what to do."""


class XfpcaWarning(UserWarning):
    """Input that xfpca could use only in part, or a result to treat with care."""


class MissingFileError(XfpcaError, FileNotFoundError):
    """A file that is not there."""


class MissingExtraError(XfpcaError, ImportError):
    """An optional dependency that is not installed."""


def warn(message: str) -> None:
    """Issue an XfpcaWarning that points at the caller's line, not at ours."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, XfpcaWarning, stacklevel=level)


@contextmanager
def explaining_singularities() -> Iterator[None]:
    """Say what in the data can make the linear algebra fail, in place of its bare error."""
    try:
        yield
    except LinAlgError as error:
        raise XfpcaError(
            f"A covariance must be positive definite, but one of these profiles' is not ({error}). "
            "That comes of values that are far out of scale, such as fill values, or of a variable "
            "that is constant or repeats another. Check the values, or leave it out: variables=."
        ) from error


def require(module: str, *, extra: str, feature: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{feature} needs {module.partition('.')[0]}, which is not installed. Install the "
            f"'{extra}' extra, xfpca[{extra}]: in a checkout, pip install \".[{extra}]\""
        ) from error
