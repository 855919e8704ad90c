"""Array work on several cores. NumPy, SciPy and Polars release the interpreter's lock while they compute."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from shelfcast.runtime.workers import available_cores

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_THREADS = 4
"""Each holds its own temporary arrays, so more would cost memory."""
_CELLS = 1 << 18
"""A block of this size stays in the processor's cache from one step to the next."""
_FEWEST_SERIES = 1_000
"""With fewer, scores take their time in Python itself, and threads that queue for its lock are slower than one."""
_thread = threading.local()


def across_cores(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The results in the order of the items. The caller's `np.errstate` does not reach the function."""
    items = list(items)
    if len(items) < 2 or _is_serial() or (threads := min(available_cores(), _MOST_THREADS)) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads, initializer=setattr, initargs=(_thread, "is_serial", True)) as pool:
        return list(pool.map(function, items))


@contextmanager
def serial_if_few(n_series: int) -> Iterator[None]:
    """Keep the block's `across_cores` on this thread, unless there are enough series to gain from more."""
    before = _is_serial()
    _thread.is_serial = before or n_series < _FEWEST_SERIES
    try:
        yield
    finally:
        _thread.is_serial = before


def _is_serial() -> bool:
    return getattr(_thread, "is_serial", False)


def by_rows(function: Callable[[slice], Result], matrix: np.ndarray) -> list[Result]:
    """Call the function with each block of the matrix's rows, across the cores."""
    return across_cores(function, spans(len(matrix), max(1, _CELLS // max(1, matrix.shape[1]))))


def stacked_by_rows(function: Callable[[slice], np.ndarray], matrix: np.ndarray) -> np.ndarray:
    """For a function whose result has a small row for each row of its block."""
    return np.concatenate(by_rows(function, matrix))


def blanked(matrix: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """A copy with NaN in these cells."""
    copy = np.empty(matrix.shape, matrix.dtype)

    def fill(rows: slice) -> None:
        copy[rows] = matrix[rows]
        np.copyto(copy[rows], np.nan, where=cells[rows])

    by_rows(fill, matrix)
    return copy


def one_blas_thread() -> AbstractContextManager[Any]:
    """BLAS threads spin while they wait. On matrices as small as ours, that costs more than they save."""
    return threadpool_limits(1, "blas")


def spans(length: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover `length`. There is always at least one."""
    return [slice(start, start + size) for start in range(0, max(1, length), size)]
