"""Writing a Dataset so that an interruption loses nothing, and reading it back."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import xarray as xr

from xfpca._errors import MissingFileError, XfpcaError, require
from xfpca._guards import NETCDF, signals_held
from xfpca._limits import check_memory

UNREADABLE = (OSError, ValueError, RuntimeError, KeyError)
#: The attribute that marks a model, and the one that lists its variables as they were saved.
_MODEL, _CONTENTS = "xfpca_format", "xfpca_contents"


def local(path: str | os.PathLike[str]) -> Path:
    """Refuse an address, which would otherwise pass for a file that is not there."""
    if "://" in os.fspath(path):
        raise XfpcaError(
            f"xfpca reads and writes local files, but got the address {os.fspath(path)!r}. Work on "
            "a local copy, which fsspec's get and put can move with recursive=True."
        )
    return Path(path).expanduser()


def _is_zarr(path: Path) -> bool:
    return path.suffix.lower() == ".zarr"


def _set_aside(path: Path) -> Path:
    return path.with_name(f".{path.name}.previous")


def check_target(path: str | os.PathLike[str]) -> Path:
    """Refuse a place that cannot be written, or whose replacement would destroy other files."""
    target = local(path).resolve()
    if not target.parent.is_dir():
        raise MissingFileError(
            f"Cannot write {path}: there is no folder {target.parent}. Create it first."
        )
    if _is_zarr(target):
        require("zarr", extra="parallel", feature="Writing Zarr")
    if target.is_dir():
        marked = any((target / name).exists() for name in ("zarr.json", ".zgroup"))
        if not _is_zarr(target) or (not marked and any(target.iterdir())):
            raise XfpcaError(
                f"Cannot write {path}: it is a folder, and not a Zarr store. Give the name of a "
                "file, ending in .nc or .zarr."
            )
    if target.exists() and not os.access(target, os.W_OK):
        raise XfpcaError(f"Cannot write {path}: it is read-only. Choose another name.")
    return target


def check_replaceable(path: str | os.PathLike[str], mark: str, what: str) -> None:
    """Refuse to replace anything but an empty place, or a file with the attribute `mark`."""
    target = check_target(path)
    if not (
        any(target.iterdir()) if target.is_dir() else target.exists() and target.stat().st_size
    ):
        return
    problem = f"what is there is not {what}"
    with suppress(*UNREADABLE), _opened(target) as there:
        if mark in there.attrs:
            names = [str(name) for name in there.variables]
            saved = there.attrs[_CONTENTS].split("/") if _CONTENTS in there.attrs else names
            added = sorted({*names, *_members(target)} - {*saved})
            if not added:
                return
            problem = f"{', '.join(map(repr, added))} was added to what is there"
    raise XfpcaError(
        f"Cannot write {path}: {problem}, and would be lost. Choose another name, or delete it "
        "first."
    )


def _members(path: Path) -> list[str]:
    """The groups of a NetCDF file, or whatever lies in a Zarr store beside its own labels."""
    if path.is_dir():
        return [name for name in os.listdir(path) if name[0] != "." and name != "zarr.json"]
    import netCDF4

    with netCDF4.Dataset(path) as file:
        return list(file.groups)


@contextmanager
def _opened(path: Path) -> Iterator[xr.Dataset]:
    with signals_held(), NETCDF, xr.open_dataset(path, decode_cf=False, **engine_for(path)) as ds:
        yield ds


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A place beside the target to write to. It takes the target's name once it is whole."""
    with interruptibly_replacing(path) as (fresh, _):
        yield fresh


@contextmanager
def interruptibly_replacing(
    path: str | os.PathLike[str],
) -> Iterator[tuple[Path, Callable[[], None]]]:
    """The same, with a function that a long write calls where Ctrl-C or SIGTERM may end it."""
    target = check_target(path)
    with (
        _explaining(path),
        signals_held() as stop_if_signalled,
        tempfile.TemporaryDirectory(prefix=f".{target.name}.", dir=target.parent) as folder,
    ):
        fresh = Path(folder) / target.name
        yield fresh, stop_if_signalled
        stop_if_signalled()
        if not fresh.is_dir():
            with fresh.open("rb+") as file:
                os.fsync(file.fileno())
        if target.exists() and target.is_dir() == fresh.is_dir():
            _copy_permissions(target, fresh)
        (_replace_folder if fresh.is_dir() else os.replace)(fresh, target)


@contextmanager
def spool(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A scratch file beside the target. It has no name, so nothing can leave it behind."""
    with _explaining(path), tempfile.TemporaryFile(dir=check_target(path).parent) as file:
        yield file


@contextmanager
def _explaining(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        if isinstance(error, XfpcaError):
            raise
        raise XfpcaError(
            f"Cannot write {path}: {error}. Check the folder's permissions and free space; "
            "anything that was there before is unchanged."
        ) from error


def _copy_permissions(old: Path, new: Path) -> None:
    """A model holds a copy of the learning data, which its owner may have kept from others."""
    with suppress(OSError, AttributeError):  # The user is not in that group, or this is Windows.
        os.chown(new, -1, old.stat().st_gid)
    shutil.copymode(old, new)


def write(ds: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """NetCDF, unless the name ends in ``.zarr``. Without `overwrite`, only a model is replaced."""
    if not overwrite:
        check_replaceable(path, _MODEL, "a readable model")
    if _MODEL in ds.attrs:
        ds = ds.assign_attrs({_CONTENTS: "/".join(map(str, ds.variables))})
    lazy = any(variable.chunks is not None for variable in ds.variables.values())
    with interruptibly_replacing(path) as (fresh, stop_if_signalled), NETCDF:
        options: dict[str, Any] = {"compute": not lazy}
        if _is_zarr(fresh):
            chunks = ds.to_zarr(fresh, zarr_format=2, consolidated=True, **options)
        else:
            chunks = ds.to_netcdf(fresh, engine="netcdf4", **options)
        if lazy:
            _compute(chunks, stop_if_signalled)


def _compute(chunks: Any, stop_if_signalled: Callable[[], None]) -> None:
    """Dask would leave its tasks running after an error, and they would write the files again."""
    import dask
    from dask.callbacks import Callback

    workers = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    between_tasks = (None, None, lambda *_: stop_if_signalled(), None, None)
    with ThreadPoolExecutor(workers) as pool:
        chunks.compute(pool=pool, callbacks=[*Callback.active, between_tasks])


def _replace_folder(fresh: Path, target: Path) -> None:
    """Folders cannot be swapped in one step. Between the two, :func:`read` finds the old one."""
    previous = _set_aside(target)
    try:
        if target.exists():
            _remove(previous)
            os.replace(target, previous)
        os.replace(fresh, target)
    finally:
        if previous.exists() and not target.exists():
            os.replace(previous, target)
    _remove(previous)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def engine_for(path: Path) -> dict[str, Any]:
    """How xarray opens a NetCDF file or a Zarr store, whatever its name."""
    if not path.is_dir():
        return {"engine": "netcdf4"}
    require("zarr", extra="parallel", feature="Reading Zarr")
    return {"engine": "zarr", "consolidated": False}


def read(path: str | os.PathLike[str]) -> xr.Dataset:
    """A whole model file in memory, undecoded, with the file closed again."""
    source = local(path)
    if not source.exists():
        source = _set_aside(source)
        if not source.exists():
            raise MissingFileError(f"There is no model at {path}. Write one with model.save.")
    try:
        with _opened(source) as ds:
            check_memory(ds.nbytes, f"The model {path}", "Load it on a larger machine.")
            ds.attrs.pop(_CONTENTS, None)
            return ds.load()
    except XfpcaError:
        raise
    except UNREADABLE as error:
        raise XfpcaError(
            f"{path} is not a readable NetCDF file or Zarr store: it is truncated, or of another "
            f"kind ({error}). Models are written by model.save."
        ) from error
