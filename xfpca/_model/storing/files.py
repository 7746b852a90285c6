"""Writing a Dataset so that an interruption loses nothing, and reading it back."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from xfpca._errors import MissingFileError, XfpcaError, require

UNREADABLE = (OSError, ValueError, RuntimeError, KeyError)


def _is_zarr(path: Path) -> bool:
    return path.suffix.lower() == ".zarr"


def _set_aside(path: Path) -> Path:
    return path.with_name(f".{path.name}.previous")


def check_target(path: str | os.PathLike[str]) -> Path:
    """Refuse a place that cannot be written, or whose replacement would destroy other files."""
    target = Path(path).expanduser().resolve()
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
    return target


def check_replaceable(path: str | os.PathLike[str], mark: str, what: str) -> None:
    """Refuse to replace anything but an empty place, or a file with the attribute `mark`."""
    target = check_target(path)
    if not (
        any(target.iterdir()) if target.is_dir() else target.exists() and target.stat().st_size
    ):
        return
    try:
        with xr.open_dataset(target, decode_cf=False, **engine_for(target)) as there:
            if mark in there.attrs:
                return
    except UNREADABLE:
        pass
    raise XfpcaError(
        f"Cannot write {path}: what is there is not {what}, and would be lost. Choose another "
        "name, or delete it first."
    )


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A place beside the target to write to. It takes the target's name once it is whole."""
    target = check_target(path)
    try:
        with tempfile.TemporaryDirectory(prefix=f".{target.name}.", dir=target.parent) as folder:
            fresh = Path(folder) / target.name
            yield fresh
            if fresh.is_dir():
                _replace_folder(fresh, target)
            else:
                with fresh.open("rb+") as file:
                    os.fsync(file.fileno())
                os.replace(fresh, target)
    except (OSError, RuntimeError) as error:
        raise XfpcaError(
            f"Cannot write {path}: {error}. Check the folder's permissions and free space; "
            "anything that was there before is unchanged."
        ) from error


def write(ds: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """NetCDF, unless the name ends in ``.zarr``. Without `overwrite`, only a model is replaced."""
    if not overwrite:
        check_replaceable(path, "xfpca_format", "a readable model")
    with replacing(path) as fresh:
        if _is_zarr(fresh):
            ds.to_zarr(fresh, zarr_format=2, consolidated=True)
        else:
            ds.to_netcdf(fresh, engine="netcdf4")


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
    source = Path(path).expanduser()
    if not source.exists():
        source = _set_aside(source)
        if not source.exists():
            raise MissingFileError(f"There is no model at {path}. Write one with model.save.")
    options = engine_for(source)
    try:
        return xr.load_dataset(source, decode_cf=False, **options)
    except UNREADABLE as error:
        raise XfpcaError(
            f"{path} is not a readable NetCDF file or Zarr store: it is truncated, or of another "
            f"kind ({error}). Models are written by model.save."
        ) from error
