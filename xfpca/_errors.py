"""The errors and warnings xfpca raises."""

import importlib
import sys
import warnings
from pathlib import Path
from types import FrameType, ModuleType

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


def require(module: str, *, extra: str, feature: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{feature} needs {module.partition('.')[0]}, which is not installed. Install the "
            f"'{extra}' extra, xfpca[{extra}]: in a checkout, pip install \".[{extra}]\""
        ) from error
