"""The feature table as plain numbers, for models that take neither gaps nor categories."""

from typing import Self

import numpy as np
from pydantic import BaseModel

from shelfcast.features.table import Table
from shelfcast.models.targets import Target

MOST_DENSE_ROWS = 100_000
_ROWS_AT_ONCE = 50_000
_MOST_DUMMIES = 60


class Dense(BaseModel):
    """Categories become dummies, less the commonest of each set. Features are held to the range seen in the fit."""

    dummies: dict[int, list[float]] = {}
    centre: list[float] = []
    low: list[float] = []
    high: list[float] = []

    @classmethod
    def learn(cls, table: Table, target: Target) -> Self:
        dense = cls()
        for column in table.of_kind("category"):
            codes, counts = np.unique(np.nan_to_num(table.values[:, column], nan=-1), return_counts=True)
            dense.dummies[column] = codes[np.argsort(-counts, kind="stable")][1:_MOST_DUMMIES].tolist()
        observed = [column[~np.isnan(column)] for column in _numbers(table, target).T]
        limits = np.array([np.quantile(v, [0.0005, 0.5, 0.9995]) if len(v) else [0, 0, 0] for v in observed])
        dense.low, dense.centre, dense.high = limits.T.tolist()
        return dense

    def matrix(self, table: Table, target: Target) -> np.ndarray:
        """Row × column. A gap takes the median."""
        numbers = _numbers(table, target)
        numbers = np.clip(np.where(np.isnan(numbers), self.centre, numbers), self.low, self.high)
        dummies = [table.values[:, [column]] == np.array(codes) for column, codes in self.dummies.items()]
        return np.hstack([numbers, *dummies], dtype=np.float32)

    def names(self, table: Table) -> list[str]:
        numbers = [table.names[column] for column in table.of_kind("ratio") + table.of_kind("effect", "number")]
        dummies = [f"{table.names[column]}.{code:g}" for column, codes in self.dummies.items() for code in codes]
        return numbers + dummies


def in_parts(table: Table) -> list[Table]:
    """A dense matrix of all its rows at once could take too much memory."""
    return [table[start : start + _ROWS_AT_ONCE] for start in range(0, len(table.rows), _ROWS_AT_ONCE)]


def spread_of(matrix: np.ndarray) -> np.ndarray:
    """What to divide each column by. The floor keeps a rare dummy from looming large."""
    return np.maximum(matrix.std(axis=0, dtype=np.float64), 0.1)


def _numbers(table: Table, target: Target) -> np.ndarray:
    ratios = table.values[:, table.of_kind("ratio")]
    if target.transform in ("log", "boxcox"):
        ratios = np.log(np.maximum(ratios, 0) + np.float32(0.1))
    return np.hstack([ratios, table.values[:, table.of_kind("effect", "number")]])
