"""Decision trees as arrays, and their predictions for a table that is stored column by column.

Sending a block of rows down a tree together is several times faster than the libraries' own walk, row by row. A night
that only forecasts then needs neither library, whose imports would take longer than its work.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from shelfcast.runtime.compiled import compiled
from shelfcast.runtime.threads import spans

LEAF = -1
_BLOCK = 4096
"""So many rows stay in the processor's cache from one tree to the next."""
_ROWS_PER_TASK = 4 * _BLOCK


@dataclass(frozen=True)
class Trees:
    """The nodes of all the trees, numbered together."""

    roots: np.ndarray
    feature: np.ndarray
    """`LEAF` for a leaf."""
    threshold: np.ndarray
    """float32. A value up to it goes left."""
    missing_left: np.ndarray
    children: np.ndarray
    """Node × (left, right)."""
    value: np.ndarray
    category_set: np.ndarray
    """The node's row of `categories`; -1 where it splits on a threshold."""
    categories: np.ndarray
    """Set × code: whether that code goes left. The last column is false, and stands for every other value."""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        nodes = np.cumsum([0] + [len(part.feature) for part in parts[:-1]], dtype=np.int32)
        sets = np.cumsum([0] + [len(part.categories) for part in parts[:-1]], dtype=np.int32)
        categories = np.zeros((sets[-1] + len(parts[-1].categories), max(p.categories.shape[1] for p in parts)), bool)
        for first, part in zip(sets, parts, strict=True):
            categories[first : first + len(part.categories), : part.categories.shape[1]] = part.categories
        return cls(
            np.concatenate([part.roots + first for part, first in zip(parts, nodes, strict=True)], dtype=np.int32),
            np.concatenate([part.feature for part in parts], dtype=np.int32),
            np.concatenate([part.threshold for part in parts]),
            np.concatenate([part.missing_left for part in parts]),
            np.concatenate([part.children + first for part, first in zip(parts, nodes, strict=True)], dtype=np.int32),
            np.concatenate([part.value for part in parts]),
            np.concatenate(
                [
                    np.where(part.category_set < 0, -1, part.category_set + first)
                    for part, first in zip(parts, sets, strict=True)
                ],
                dtype=np.int32,
            ),
            categories,
        )

    def predict(self, values: np.ndarray, threads: int = 1) -> np.ndarray:
        """Per row, the sum over the trees."""
        return self.sums(values, self.value[:, None], threads)[:, 0]

    def leaves(self, values: np.ndarray, tree: int, threads: int = 1) -> np.ndarray:
        """The node at which each row ends in one tree."""
        nodes = np.arange(len(self.feature), dtype=np.float64)[:, None]
        return replace(self, roots=self.roots[tree : tree + 1]).sums(values, nodes, threads)[:, 0].astype(np.intp)

    def moves(self, values: np.ndarray, family_of: np.ndarray, threads: int = 1) -> np.ndarray:
        """Row × family of features: how far the splits on that family moved the row's prediction."""
        amounts, nodes = np.zeros((len(self.feature), family_of.max() + 1)), self.roots
        while len(nodes := nodes[self.feature[nodes] != LEAF]):
            for children in self.children[nodes].T:
                amounts[children] = amounts[nodes]
                amounts[children, family_of[self.feature[nodes]]] += self.value[children] - self.value[nodes]
            nodes = self.children[nodes].ravel()
        return self.sums(values, amounts, threads)

    def sums(self, values: np.ndarray, amounts: np.ndarray, threads: int = 1) -> np.ndarray:
        """For a row × feature table, the sum of the rows of `amounts` at the leaves that each row reaches."""
        if values.shape[1] <= self.feature.max():
            raise ValueError(f"the trees read column {self.feature.max()}, and the table has {values.shape[1]}")
        columns = np.ascontiguousarray(values.T, np.float32)
        amounts = np.ascontiguousarray(amounts, np.float64)
        total = np.zeros((len(values), amounts.shape[1]))
        nodes = self.feature, self.threshold, self.missing_left, self.children, self.category_set, self.categories

        def send(part: slice) -> None:
            scratch = np.empty((2, _BLOCK + 1), np.uint32), np.empty((_BLOCK + 1, 4), np.int32)
            descend(columns, part.start, min(part.stop, len(values)), self.roots, *nodes, amounts, *scratch, total)

        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(send, spans(len(values), _ROWS_PER_TASK)))
        return total


def rounded_down(thresholds: np.ndarray) -> np.ndarray:
    """As float32, such that every float32 value stays on its side."""
    with np.errstate(over="ignore"):
        single = thresholds.astype(np.float32)
        return np.where(single > thresholds, np.nextafter(single, np.float32(-np.inf)), single)


@compiled
def descend(
    columns: np.ndarray,
    start: int,
    stop: int,
    roots: np.ndarray,
    feature: np.ndarray,
    threshold: np.ndarray,
    missing_left: np.ndarray,
    children: np.ndarray,
    category_set: np.ndarray,
    categories: np.ndarray,
    amounts: np.ndarray,
    rows: np.ndarray,
    waiting: np.ndarray,
    total: np.ndarray,
) -> None:
    """Each node deals its rows from one half of `rows` to the two ends of the other, with no branch to mispredict.

    Positions are unsigned, which spares every look-up a test for a negative index.
    """
    one, other = np.uint64(1), np.float32(categories.shape[1] - 1)
    for first in range(start, stop, _BLOCK):
        size = min(_BLOCK, stop - first)
        for tree in range(len(roots)):
            for k in range(size):
                rows[0, k] = first + k
            waiting[0, 0], waiting[0, 1], waiting[0, 2], waiting[0, 3], count = roots[tree], 0, size, 0, 1
            while count:
                count -= 1
                node, side = waiting[count, 0], waiting[count, 3]
                low, high, source = np.uint64(waiting[count, 1]), np.uint64(waiting[count, 2]), rows[side]
                if feature[node] == LEAF:
                    for column in range(np.uint64(amounts.shape[1])):
                        amount = amounts[node, column]
                        for position in range(low, high):
                            total[source[position], column] += amount
                    continue
                values, target, left, right = columns[feature[node]], rows[1 - side], low, high - one
                limit, missing, codes = threshold[node], missing_left[node], category_set[node]
                for position in range(low, high):
                    row = source[position]
                    value = values[row]
                    if codes >= 0:
                        goes_left = categories[codes, np.uint32(value if (value >= 0) & (value < other) else other)]
                    elif missing:
                        goes_left = not value > limit
                    else:
                        goes_left = value <= limit
                    target[left] = target[right] = row
                    left += np.uint64(goes_left)
                    right -= one - np.uint64(goes_left)
                for child in range(2):
                    begin, end = (left, high) if child else (low, left)
                    if begin < end:
                        waiting[count, 0], waiting[count, 1] = children[node, child], begin
                        waiting[count, 2], waiting[count, 3] = end, 1 - side
                        count += 1
