"""Stretches of periods in which a row sold at another rate than before."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from shelfcast.runtime.compiled import as_floats, as_ints, compiled
from shelfcast.runtime.threads import stacked_by_rows


@dataclass
class Episodes:
    """Sorted by row, then start."""

    row: np.ndarray
    start: np.ndarray
    noticed: np.ndarray
    """The first origin from which it could be told from chance."""
    end: np.ndarray
    """The period after its last; the number of periods for one that goes on."""
    rate: np.ndarray
    """Sales over the pattern, as they stood before it."""

    @classmethod
    def scanned(cls, scan: Callable[[slice, np.ndarray], int], sales: np.ndarray) -> "Episodes":
        """`scan` writes the episodes of some rows as the rows of a matrix, and returns how many there are."""

        def part(rows: slice) -> np.ndarray:
            found = np.empty((sales[rows].size + 1, len(fields(cls))), dtype=np.float32)
            found = found[: scan(rows, found)].astype(np.float64)
            found[:, 0] += rows.start
            return found

        *places, rate = stacked_by_rows(part, sales).T
        row, start, noticed, end = (place.astype(np.int64) for place in places)
        return cls(row, start, noticed, end, rate)

    def __getitem__(self, which: np.ndarray | slice | int) -> "Episodes":
        return Episodes(*(getattr(self, field.name)[which] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.row)

    @property
    def length(self) -> np.ndarray:
        return self.end - self.start

    def cells(self, shape: tuple[int, ...]) -> np.ndarray:
        """Row × period."""
        cells = np.zeros(shape, dtype=bool)
        first = self.row * shape[1] + self.start - (np.cumsum(self.length) - self.length)
        cells.reshape(-1)[np.repeat(first, self.length) + np.arange(self.length.sum())] = True
        return cells


class Sums(NamedTuple):
    """One of each for a window of a row, over the cells whose value is not NaN."""

    values: np.ndarray
    weights: np.ndarray
    cells: np.ndarray
    positive: np.ndarray
    """How many of the values are above zero."""


def window_sums(
    values: np.ndarray, weights: np.ndarray, row: np.ndarray, start: np.ndarray | int, end: np.ndarray | int
) -> Sums:
    windows = as_ints(np.column_stack(np.broadcast_arrays(row, start, end)))
    sums = np.zeros((4, len(windows)))
    _add_windows(as_floats(values), as_floats(weights), windows, sums)
    return Sums(*sums)


@compiled
def _add_windows(values: np.ndarray, weights: np.ndarray, windows: np.ndarray, sums: np.ndarray) -> None:
    for k in range(len(windows)):
        i, start, end = windows[k, 0], max(windows[k, 1], 0), max(windows[k, 2], 0)
        amounts, shares = values[i, start:end], weights[i, start:end]
        total, weight, cells, positive = 0.0, 0.0, 0, 0
        for t in range(len(amounts)):
            if not np.isnan(amounts[t]):
                total += amounts[t]
                weight += shares[t]
                cells += 1
                positive += amounts[t] > 0
        sums[0, k], sums[1, k], sums[2, k], sums[3, k] = total, weight, cells, positive
