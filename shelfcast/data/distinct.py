"""The distinct values of long columns of small integers, such as days and category codes."""

import numpy as np
import polars as pl

from shelfcast.runtime.threads import across_cores

BLOCK = 1 << 18
"""Rows to work on at a time, so that temporary arrays stay in the processor's cache."""


def distinct_codes(column: pl.Series) -> np.ndarray:
    """Sorted, and without nulls. Ticking off a range is several times quicker than hashing."""
    codes = column.to_physical().drop_nulls()
    if codes.is_empty():
        return np.zeros(0, dtype=np.int64)
    low, high = np.array([codes.min(), codes.max()], dtype=np.int64)
    seen = np.zeros(high - low + 1, dtype=bool)

    def tick_off(start: int) -> None:
        # Once every code of the range has been seen, as a date soon has, the other rows can add nothing.
        if not seen.all():
            block = codes.slice(start, BLOCK).to_numpy()
            # Keys mostly come in runs, and the first of each is enough.
            changes = np.append(True, block[1:] != block[:-1])
            seen[(block if np.count_nonzero(changes) > BLOCK // 8 else block[changes]) - low] = True

    across_cores(tick_off, range(0, len(codes), BLOCK))
    return np.flatnonzero(seen) + low


def distinct_days(column: pl.Series) -> np.ndarray:
    return distinct_codes(column).astype("datetime64[D]")
