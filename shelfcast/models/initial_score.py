"""A log-linear fit for boosting to start from. Unlike trees, it can forecast a peak higher than any it has seen."""

import numpy as np
from pydantic import BaseModel

from shelfcast.features.table import Table
from shelfcast.models.losses import Loss
from shelfcast.runtime.threads import across_cores, spans

_FLOOR = 0.1
_REACH = 3.0
_PENALTY = 0.01
_ROUNDS = 8
_ROWS_AT_ONCE = 65_536


class InitialScore(BaseModel):
    slopes: dict[int, float] = {}
    """By column of the table."""
    constant: float = 0.0

    @classmethod
    def fit(cls, loss: Loss, signs: list[int] | None = None) -> "InitialScore":
        """Ridge on logs of the ratios and on the effects. A feature whose slope goes against its sign is left out."""
        columns = loss.training.table.of_kind("ratio", "effect")
        while True:
            start = cls._ridge(loss, columns)
            kept = [column for column in columns if not (signs and signs[column] * start.slopes[column] < 0)]
            if kept == columns:
                return start
            columns = kept

    @classmethod
    def _ridge(cls, loss: Loss, columns: list[int]) -> "InitialScore":
        """By damped Newton steps."""
        table = loss.training.table
        design = np.array([*(_neutral_at_zero(table, column) for column in columns), np.ones_like(table.scale)], "f4").T
        slopes = np.zeros(design.shape[1])
        for _ in range(_ROUNDS):
            slope, curvature = loss(np.clip(design @ slopes.astype(np.float32), -5, 5))
            penalty = np.append(np.full(len(columns), _PENALTY * np.median(loss.training.noise) ** 2), 0) + 1e-6
            penalty *= curvature.sum(dtype=np.float64)
            step = np.linalg.solve(
                (design.T * curvature) @ design + np.diag(penalty), design.T @ slope + penalty * slopes
            )
            slopes -= step / max(1, np.quantile(np.abs(design @ step.astype(np.float32)), 0.999))
        return cls(slopes=dict(zip(columns, slopes[:-1].tolist(), strict=True)), constant=slopes[-1])

    def terms(self, table: Table) -> dict[int, np.ndarray]:
        return {column: np.float32(slope) * _neutral_at_zero(table, column) for column, slope in self.slopes.items()}

    def scores(self, table: Table) -> np.ndarray:
        def of(rows: slice) -> np.ndarray:
            part = table[rows]
            total = np.full(len(part.rows), self.constant, dtype=np.float32)
            for column, slope in self.slopes.items():
                total += np.float32(slope) * _neutral_at_zero(part, column)
            return np.clip(total, -5, 4)

        return np.concatenate(across_cores(of, spans(len(table.rows), _ROWS_AT_ONCE)))


def _neutral_at_zero(table: Table, column: int) -> np.ndarray:
    values = table.values[:, column]
    if table.kinds[column] == "ratio":
        values = np.log((np.maximum(values, 0) + np.float32(_FLOOR)) / np.float32(1 + _FLOOR))
    # Of the two sides, one is zero, and both are for NaN.
    return np.minimum(np.fmax(values, 0), _REACH) + np.maximum(np.fmin(values, 0), -_REACH)
