"""What a global model learns to predict, and the way back to sales."""

from typing import Literal

import numpy as np
from pydantic import BaseModel
from scipy import special

from shelfcast.data.panel import Panel
from shelfcast.features.sums import at
from shelfcast.features.table import Table
from shelfcast.models.base import Point

Transform = Literal["scale", "log", "boxcox", "difference", "seasonal_difference"]
SHIFT = 0.02
"""Added to scaled sales before a log or a power, so that zero stays finite."""


class Target(BaseModel):
    """Every transform starts from sales over the series' scale at the origin."""

    transform: Transform
    power: float = 0.0
    variance: float = 0.0
    """Of the residuals on the transformed scale."""

    def learn_power(self, scaled: np.ndarray) -> None:
        sample = scaled[:: max(1, len(scaled) // 20_000)].astype(np.float64) + SHIFT
        if self.transform == "boxcox" and np.ptp(sample) > 0:
            from scipy import stats

            self.power = float(np.clip(stats.boxcox_normmax(sample, method="mle"), 0, 1))

    def labels(self, scaled: np.ndarray, panel: Panel, table: Table) -> np.ndarray:
        if self.transform in ("log", "boxcox"):
            return special.boxcox(scaled + SHIFT, self.power).astype(np.float32)
        return scaled - self._base(panel, table)

    def scaled(self, predicted: np.ndarray, panel: Panel, table: Table, point: Point) -> np.ndarray:
        if self.transform not in ("log", "boxcox"):
            return predicted + self._base(panel, table)
        return inverse_boxcox(predicted, self.power, self.variance, point) - SHIFT

    def _base(self, panel: Panel, table: Table) -> np.ndarray | float:
        if self.transform == "scale":
            return 0.0
        rows, lag = table.rows, panel.calendar.season if self.transform == "seasonal_difference" else 1
        earlier = at(panel.sales, rows.series, rows.target - lag * ((rows.step - 1) // lag + 1), rows.origin)
        return np.nan_to_num(earlier / table.scale, nan=1.0)


def inverse_boxcox(z: np.ndarray, power: float, variance: float | np.ndarray, point: Point) -> np.ndarray:
    """The plain inverse is the median. The mean lies above it, and the least percentage error below."""
    base = np.maximum(power * z + 1, 1e-6)
    median = np.exp(z) if power == 0 else base ** (1 / power)
    relative = np.minimum(variance / base**2, 2.0)
    if point == "mean":
        return median * (1 + (1 - power) * relative / 2)
    return median * np.exp(-relative) if point == "mape" else median
