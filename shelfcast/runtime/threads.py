"""Array work on several cores. NumPy, SciPy and Polars release the interpreter's lock while they compute."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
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
_thread = threading.local()


def across_cores(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The results in the order of the items. The caller's `np.errstate` does not reach the function."""
    items = list(items)
    if len(items) < 2 or getattr(_thread, "is_worker", False) or (threads := min(available_cores(), _MOST_THREADS)) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads, initializer=setattr, initargs=(_thread, "is_worker", True)) as pool:
        return list(pool.map(function, items))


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
