"""Array work on several cores. NumPy, SciPy and Polars release the interpreter's lock while they compute."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from shelfcast.runtime.workers import available_cores

Item = TypeVar("Item")
Found = TypeVar("Found")
_MOST_THREADS = 4
"""Each holds its own temporary arrays, and partitions may already be running on every core."""


def across_cores(function: Callable[[Item], Found], items: Iterable[Item]) -> list[Found]:
    """The results in the order of the items. The caller's `np.errstate` does not reach the function."""
    items = list(items)
    if len(items) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(min(available_cores(), _MOST_THREADS)) as pool:
        return list(pool.map(function, items))


def spans(length: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover `length`. There is always at least one."""
    return [slice(start, start + size) for start in range(0, max(1, length), size)]
