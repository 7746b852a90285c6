"""Work on (profile, level) arrays that is the same for NumPy and Dask."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

Array = Any  # NumPy or Dask


def is_lazy(array: Array) -> bool:
    return hasattr(array, "dask")


def as_lazy(array: Array) -> Array:
    """Give a Dask array whose chunks hold whole profiles."""
    import dask.array

    return array.rechunk({1: -1}) if is_lazy(array) else dask.array.from_array(array, chunks=-1)


def by_profile(func: Callable[..., np.ndarray], dtype: DTypeLike, *arrays: Array) -> Array:
    """Apply `func` to whole profiles: at once, or as one task a chunk if any array is lazy.

    The arrays are 2-D and broadcast against each other, as does the result.
    """
    if not any(map(is_lazy, arrays)):
        return func(*arrays)
    import dask.array

    pairs = [part for a in arrays for part in (as_lazy(a), "pl")]
    return dask.array.blockwise(func, "pl", *pairs, meta=np.empty((0, 0), dtype))


def once_a_profile(func: Callable[..., np.ndarray], dtype: DTypeLike, *arrays: Array) -> Array:
    """Do as `by_profile`, for a `func` whose result is (profile, 1)."""
    result = by_profile(func, dtype, *arrays)
    if not is_lazy(result):
        return result
    return result.map_blocks(np.asarray, chunks=(result.chunks[0], (1,)), meta=result._meta)


def first_valid(values: np.ndarray) -> np.ndarray:
    """Give each profile's first value that is not missing, as (profile, 1)."""
    return np.take_along_axis(values, np.argmax(pd.notna(values), axis=1)[:, None], axis=1)


def to_text(values: np.ndarray) -> np.ndarray:
    """Spell labels stored as bytes, text or numbers in one way, with "" for a missing one."""
    where, texts = distinct_texts(values)
    return np.array(texts, object)[where]


def distinct_texts(values: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Give each value's index into a short list of texts, so that each is handled only once."""
    characters = values.dtype == "S1"  # as numbers, they need no Python object each
    where, distinct = pd.factorize(values.ravel().view(np.uint8) if characters else values.ravel())
    distinct = distinct.view("S1") if characters else distinct
    return where.reshape(values.shape), [*map(_spell, distinct), ""]


def _spell(value: object) -> str:
    if isinstance(value, bytes):
        value = value.decode("utf-8", "replace")
    elif isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    return str(value).replace("\0", "").strip()
