"""Files pinned by hash: where they are kept, and how they get there."""

import csv
import hashlib
import importlib
import io
import os
import warnings
import zipfile
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from xfpca._errors import MissingFileError, XfpcaError

_TIMEOUT = 20  # seconds of silence after which a server counts as unreachable
_RETRIES = 2  # after a dropped connection; pooch waits one second, and then two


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
    pooch = _pooch()
    advice = (
        f"To work offline, get it from {source.url} on another machine and put it in "
        f"{path.parent}, or set XFPCA_DATA_DIR to a folder that holds it. For simulated dives, "
        "which need no network, call xfpca.datasets.simulate()."
    )
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT, chunk_size=1 << 16)
    if source.url.endswith(".zip"):
        downloader = _from_archive(downloader, source.sha256)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # The mode is looked at too, since the superuser has access to every folder.
        if not (path.parent.stat().st_mode & 0o222 and os.access(path.parent, os.W_OK)):
            raise PermissionError("the folder is read-only")
        pooch.Pooch(
            path.parent,
            base_url="",
            registry={path.name: f"sha256:{source.sha256}"},
            urls={path.name: source.url},
            retry_if_failed=_RETRIES,
        ).fetch(path.name, downloader=downloader)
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
    # pooch leaves the file readable by its owner alone, which would defeat a shared folder.
    path.chmod(path.parent.stat().st_mode & 0o644)


def _from_archive(downloader: Callable[..., None], sha256: str) -> Callable[..., None]:
    """A pooch downloader that keeps only the member with this hash, wherever it is in the zip."""

    def unpack(url: str, target: str, pooch: object) -> None:
        buffer = io.BytesIO()
        downloader(url, buffer, pooch)
        with zipfile.ZipFile(buffer) as archive:
            for member in archive.infolist():
                content = archive.read(member)
                if hashlib.sha256(content).hexdigest() == sha256:
                    Path(target).write_bytes(content)
                    return
        raise ValueError("no member of the archive has the expected hash")

    return unpack
