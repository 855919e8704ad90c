"""Array work on several cores. NumPy, SciPy and Polars release the interpreter's lock while they compute."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from shelfcast.runtime.workers import available_cores

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_THREADS = 4
"""Each holds its own temporary arrays, so more would cost memory."""


def across_cores(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The results in the order of the items. The caller's `np.errstate` does not reach the function."""
    items = list(items)
    threads = min(available_cores(), _MOST_THREADS, len(items))
    if threads < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


def one_blas_thread() -> AbstractContextManager[Any]:
    """BLAS threads spin while they wait. On matrices as small as ours, that costs more than they save."""
    return threadpool_limits(1, "blas")


def spans(length: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover `length`. There is always at least one."""
    return [slice(start, start + size) for start in range(0, max(1, length), size)]
