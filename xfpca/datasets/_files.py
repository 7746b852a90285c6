"""Files pinned by hash: where they are kept, and how they get there."""

import csv
import hashlib
import importlib
import io
import os
import time
import warnings
import zipfile
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from xfpca._errors import MissingFileError, XfpcaError
from xfpca._model.storing import files

_TIMEOUT = 20  # seconds of silence after which a server counts as unreachable
_RETRIES = 2  # after a dropped connection, with a wait of one second and then of two


class Origin(NamedTuple):
    """A file's hash, and the address of the file or of a zip archive that holds it."""

    sha256: str
    url: str


def registry() -> dict[str, Origin]:
    """Every file that the sample sets or the tests use, by name."""
    lines = (resources.files(__package__) / "registry.tsv").read_text("utf-8").splitlines()
    rows = csv.DictReader(lines, delimiter="\t")
    return {row["file"]: Origin(row["sha256"], row["url"]) for row in rows}


def _pooch() -> ModuleType:
    """Imported on first use. In a notebook that warns about widgets, which are not needed here."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="IProgress not found")
        return importlib.import_module("pooch")


def intact(path: Path, source: Origin) -> bool:
    """Whether the file is there with the right content."""
    return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == source.sha256


def locate(name: str) -> Path:
    """Give the verified local copy of a file, downloading it if there is none.

    A folder that the user named may be a mirror that others rely on, so nothing in it is ever
    replaced. The default cache is ours, and a damaged file there is downloaded again.
    """
    source = registry()[name]
    chosen = os.environ.get("XFPCA_DATA_DIR")
    path = Path(chosen or _pooch().os_cache("xfpca")).expanduser().absolute() / name
    try:
        if intact(path, source):
            return path
    except OSError as error:
        raise XfpcaError(
            f"{path} cannot be read ({error.strerror}). Change its permissions, or set "
            "XFPCA_DATA_DIR to another folder."
        ) from error
    if chosen and os.path.lexists(path):
        raise XfpcaError(
            f"{path} is corrupt: its SHA-256 should be {source.sha256}. Files in XFPCA_DATA_DIR "
            "are never overwritten. Delete it to have it downloaded again, or replace it with "
            f"{source.url}"
        )
    download(path, source)
    return path


def download(path: Path, source: Origin) -> None:
    """Download to `path`, which changes only once the whole file has arrived and is verified."""
    advice = (
        f"To work offline, get it from {source.url} on another machine and put it in "
        f"{path.parent}, or set XFPCA_DATA_DIR to a folder that holds it. For simulated dives, "
        "which need no network, call xfpca.datasets.simulate()."
    )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # The mode is looked at too, since the superuser has access to every folder.
        if not (path.parent.stat().st_mode & 0o222 and os.access(path.parent, os.W_OK)):
            raise PermissionError("the folder is read-only")
        content = _fetch(source)
    except OSError as error:  # which the errors of requests are, too
        raise MissingFileError(
            f"{path.name} is not in {path.parent} and could not be downloaded. {advice}\n"
            f"The cause: {error}"
        ) from error
    except (ValueError, zipfile.BadZipFile) as error:
        raise XfpcaError(
            f"The download of {path.name} was corrupt and has been discarded: its SHA-256 should "
            f"be {source.sha256}. Try again; a proxy or a login page may be in the way. {advice}"
        ) from error
    with files.replacing(path) as fresh:
        fresh.write_bytes(content)
        fresh.chmod(path.parent.stat().st_mode & 0o644)  # A shared folder's files are shared too.


def _fetch(source: Origin, attempt: int = 0) -> bytes:
    """The content with the right hash. It waits in memory, where no signal can leave a part."""
    buffer = io.BytesIO()
    try:
        _pooch().HTTPDownloader(timeout=_TIMEOUT, chunk_size=1 << 16)(source.url, buffer, None)
        for content in _members(buffer) if source.url.endswith(".zip") else [buffer.getvalue()]:
            if hashlib.sha256(content).hexdigest() == source.sha256:
                return content
        raise ValueError("nothing that arrived has the expected hash")
    except (OSError, ValueError):
        if attempt == _RETRIES:
            raise
    time.sleep(attempt + 1)
    return _fetch(source, attempt + 1)


def _members(buffer: io.BytesIO) -> Iterator[bytes]:
    with zipfile.ZipFile(buffer) as archive:
        yield from map(archive.read, archive.infolist())
