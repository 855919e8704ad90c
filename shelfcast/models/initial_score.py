"""A log-linear fit for boosting to start from. Unlike trees, it can forecast a peak higher than any it has seen."""

import numpy as np
from pydantic import BaseModel

from shelfcast.features.table import Table
from shelfcast.models.losses import Loss

_FLOOR = 0.1
_REACH = 3.0
_PENALTY = 0.01
_ROUNDS = 8


class InitialScore(BaseModel):
    slopes: dict[int, float] = {}
    """By column of the table."""
    constant: float = 0.0

    @classmethod
    def fit(cls, loss: Loss) -> "InitialScore":
        """Ridge by damped Newton steps, on logs of the ratios and on the effects."""
        table = loss.training.table
        columns = table.of_kind("ratio", "effect")
        design = np.column_stack([*(_neutral_at_zero(table, column) for column in columns), np.ones_like(table.scale)])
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
        total = np.full(len(table.rows), self.constant, dtype=np.float32)
        for column, slope in self.slopes.items():
            total += np.float32(slope) * _neutral_at_zero(table, column)
        return np.clip(total, -5, 4)


def _neutral_at_zero(table: Table, column: int) -> np.ndarray:
    values = table.values[:, column]
    if table.kinds[column] == "ratio":
        values = np.log((np.maximum(values, 0) + np.float32(_FLOOR)) / np.float32(1 + _FLOOR))
    return np.where(np.isnan(values), np.float32(0), np.clip(values, -_REACH, _REACH))
