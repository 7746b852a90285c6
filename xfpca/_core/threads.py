"""Spreading blocks of profiles over the cores."""

import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

#: Each worker holds about 100 MB, and the interpreter lock leaves little to gain from more.
MAX_WORKERS = 8

_lock = threading.Lock()
_limits: list[Any] = []
_local = threading.local()


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Run BLAS on one thread: on matrices this small, more are slower.

    The setting is process-wide, so the first thread in sets it and the last one out restores it.
    """
    with _lock:
        _limits.append(_limits[0] if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()


@contextmanager
def serial(wanted: bool = True) -> Iterator[None]:
    """Keep :func:`parallel_map` on this thread, as inside a task that is already one of many."""
    before = getattr(_local, "serial", False)
    _local.serial = before or wanted
    try:
        yield
    finally:
        _local.serial = before


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """``[function(item) for item in items]``, on as many threads as there are cores."""
    items = list(items)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workers = min(cores or 1, MAX_WORKERS, len(items))

    def run(item: Item) -> Result:
        with serial():
            return function(item)

    with one_blas_thread():
        if workers < 2 or getattr(_local, "serial", False):
            return [function(item) for item in items]
        pool = ThreadPoolExecutor(workers)
        try:
            return list(pool.map(run, items))
        finally:
            pool.shutdown(cancel_futures=True)
