"""A set of profiles, in memory or in chunks, and functions mapped over it."""

import copy
import dataclasses
import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._profiles import results
from xfpca._profiles.block import Block, Decoding, Places, Source
from xfpca._profiles.schema import Axis, Schema

Outputs = Mapping[str, tuple[tuple[int, ...], Any]]

_BYTES_AT_ONCE = 128 * 2**20
_CHUNKS_AT_ONCE = 64


def _run(
    function: Callable[..., Mapping[str, np.ndarray]],
    outputs: Outputs,
    layouts: Sequence[tuple[Decoding, Sequence[str]]],
    payload: Any,
    start: int,
    size: int,
    arrays: Sequence[np.ndarray],
) -> dict[str, np.ndarray]:
    """Each layout is a set's decoding, and the names of the arrays that it takes in turn."""
    remaining = iter(arrays)
    blocks = [
        Block(decoding, {key: next(remaining) for key in keys}, start, size)
        for decoding, keys in layouts
    ]
    found = function(payload, *blocks)
    for block in blocks:
        block.report()
    return {name: np.asarray(found[name], dtype) for name, (_, dtype) in outputs.items()}


def _run_chunk(run: Callable[..., Any], payload: Any, index: np.ndarray, *arrays: Any) -> Any:
    return run(payload, int(index[0]), len(index), arrays)


def _split(rows: Sequence[int], most: int) -> tuple[int, ...]:
    """Cut chunks that are too long into equal parts, and leave out the empty ones."""
    parts = []
    for size in rows:
        count = -(-size // most)
        parts += [size // count + (part < size % count) for part in range(count)]
    return tuple(parts)


class ProfileSet:
    """The profiles of one Dataset, flattened in C order over `dims`."""

    def __init__(
        self, schema: Schema, labels: results.Labels, decoding: Decoding, arrays: Mapping[str, Any]
    ) -> None:
        self.schema = schema
        self.axis: Axis = labels.axis
        self.dims = tuple(labels.sizes)
        self.shape = tuple(labels.sizes.values())
        self.size = math.prod(self.shape)
        self.names = tuple(original.variable.name for original in labels.originals)
        self.present = tuple(sources is not None for sources in decoding.variables)
        self.covariate_units = {name: at.units for name, at in decoding.covariates.items()}
        self.labels = labels
        self.decoding = decoding
        self._arrays = dict(arrays) if self.size else _without_rows(arrays)
        self._chunked: list[Any] = [data for data in self._arrays.values() if hasattr(data, "dask")]
        self.lazy = bool(self._chunked)
        self._limits: np.ndarray | None = None

    def cut(self, limits: np.ndarray) -> "ProfileSet":
        """A set whose :meth:`blocks` are cut at these limits, one for each profile.

        Profiles are blanked and not dropped, so a cube stays a cube, and lazy.
        """
        profiles = copy.copy(self)
        profiles._limits = limits
        return profiles

    def carrying(self, name: str, column: Any) -> "ProfileSet":
        """A set whose blocks have these numbers, (profile, 1), among their covariates."""
        covariates = {**self.decoding.covariates, name: Source(name)}
        decoding = dataclasses.replace(self.decoding, covariates=covariates)
        return ProfileSet(self.schema, self.labels, decoding, self._arrays | {name: column})

    def with_columns(self, ds: xr.Dataset | xr.DataArray) -> "ProfileSet":
        """A set whose results keep the Dataset's other values for each profile."""
        profiles = copy.copy(self)
        profiles.labels = dataclasses.replace(self.labels, columns=self.labels.columns_in(ds))
        return profiles

    def blocks(self) -> Iterator[Block]:
        """Every profile once, holding only a few chunks in memory at a time."""
        if not self.lazy:
            yield from self._reporting(self._arrays, 0, self.size)
            return
        import dask

        row_bytes = sum(data.shape[1] * data.dtype.itemsize for data in self._chunked)
        most = max(1, _BYTES_AT_ONCE // max(1, row_bytes))
        rows = _split(self._chunked[0].chunks[0], 4 * most)
        start = stop = count = 0
        for size, following in zip(rows, (*rows[1:], most), strict=True):
            stop, count = stop + size, count + 1
            if stop - start + following > most or count == _CHUNKS_AT_ONCE:
                (arrays,) = dask.compute({k: data[start:stop] for k, data in self._arrays.items()})
                yield from self._reporting(arrays, start, stop - start)
                start, count = stop, 0

    def places(self) -> Places:
        """Where and when all the profiles were taken. Lazy measurements stay uncomputed."""
        sources = (*self.decoding.places.values(), *self.decoding.covariates.values())
        arrays = {at.name: self._arrays[at.name] for at in sources if at.name in self._arrays}
        if any(hasattr(data, "dask") for data in arrays.values()):
            import dask

            (arrays,) = dask.compute(arrays)
        (places,) = [block.places() for block in self._reporting(arrays, 0, self.size)]
        return places

    def _reporting(self, arrays: Mapping[str, Any], start: int, size: int) -> Iterator[Block]:
        block = Block(self.decoding, arrays, start, size)
        yield block if self._limits is None else block.cut(self._limits[start : start + size])
        block.report()

    def map(
        self,
        func: Callable[..., Mapping[str, np.ndarray]],
        outputs: Outputs,
        *,
        payload: Any = None,
        others: Sequence["ProfileSet"] = (),
    ) -> dict[str, Any]:
        """Apply func(payload, block, *other_blocks): at once if eager, by chunk if lazy."""
        sets = (self, *others)
        if any(other.size != self.size for other in others):
            raise XfpcaError(
                "Sets of profiles are compared one to one, but these have "
                f"{' and '.join(str(each.size) for each in sets)} profiles. Align them first, "
                "with xarray.align."
            )
        layouts = tuple((each.decoding, tuple(each._arrays)) for each in sets)
        run = partial(_run, func, dict(outputs), layouts)
        arrays = [data for each in sets for data in each._arrays.values()]
        chunked = [data for each in sets for data in each._chunked]
        if not chunked:
            return run(payload, 0, self.size, arrays)
        return _map_chunks(run, outputs, payload, arrays, chunked[0].chunks[0])

    def wrap(
        self,
        fields: Mapping[str, results.Field],
        coords: Mapping[str, xr.Variable] | None = None,
        attrs: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        """Give flat results the caller's dimensions, labels and units."""
        return results.wrap(self.labels, fields, coords or {}, attrs or {})


def _without_rows(arrays: Mapping[str, Any]) -> dict[str, np.ndarray]:
    return {name: np.empty(data.shape, data.dtype) for name, data in arrays.items()}


def _map_chunks(
    run: Callable[..., Any],
    outputs: Outputs,
    payload: Any,
    arrays: Sequence[Any],
    rows: Sequence[int],
) -> dict[str, Any]:
    """One task a chunk gives all the outputs, and small tasks pick them apart.

    A chunk of sparse profiles can grow thirtyfold on the output levels, so long ones are cut.
    Tasks are named by their content, so that Dask can share and reuse equal work.
    """
    import dask
    import dask.array as da

    row_bytes = sum(math.prod(s) * np.dtype(dtype).itemsize for s, dtype in outputs.values())
    row_bytes += sum(data.shape[1] * data.dtype.itemsize for data in arrays)
    rows = _split(rows, max(1, 2 * _BYTES_AT_ONCE // row_bytes))
    arguments = [dask.delayed(run, pure=True, traverse=False), None]
    arguments += [dask.delayed(payload, pure=True, traverse=False), None]
    arguments += [da.arange(sum(rows), chunks=(rows,)), ("row",)]
    for index, data in enumerate(arrays):
        chunks = (rows, (data.shape[1],))
        data = data.rechunk(chunks) if hasattr(data, "dask") else da.from_array(data, chunks=chunks)
        arguments += [data, ("row", f"level {index}")]
    together = da.blockwise(
        _run_chunk,
        ("row",),
        *arguments,
        concatenate=True,
        token="xfpca",
        meta=np.empty(0, dtype=object),
    )
    picked = {}
    for name, (shape, dtype) in outputs.items():
        new_axes = {f"axis {index}": size for index, size in enumerate(shape)}
        picked[name] = da.blockwise(
            operator.itemgetter(name),
            ("row", *new_axes),
            together,
            ("row",),
            new_axes=new_axes,
            token=f"xfpca-{name}",
            meta=np.empty((0,) * (1 + len(shape)), dtype=dtype),
        )
    return picked
