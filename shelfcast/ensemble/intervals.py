"""An error scale and residual quantiles together: all that is stored to turn a point forecast into quantiles."""

from dataclasses import replace

import numpy as np
from pydantic import BaseModel

from shelfcast.ensemble.quantiles import Cells, ErrorScale, ResidualQuantiles
from shelfcast.ensemble.shocks import Dependence


class Intervals(BaseModel):
    spread: ErrorScale
    shape: ResidualQuantiles

    @classmethod
    def fit(
        cls,
        cells: Cells,
        actuals: np.ndarray,
        levels: list[float],
        threads: int = 1,
        tested_steps: int | None = None,
        dependence: Dependence | None = None,
        usual: np.ndarray | None = None,
    ) -> "Intervals":
        """Intervals widen beyond `tested_steps`, the furthest step that a backtest has scored."""
        spread = ErrorScale.fit(cells, actuals, threads, dependence.overlap if dependence else 1.0)
        shape = ResidualQuantiles.fit(cells.forecast, spread.of(cells, threads), actuals, levels, dependence, usual)
        spread.last_step = min(spread.last_step, tested_steps or spread.last_step)
        return cls(spread=spread, shape=shape)

    def quantiles(self, cells: Cells, whole: bool, threads: int = 1) -> np.ndarray:
        return self.shape.quantiles(cells.forecast, self.spread.of(cells, threads), whole)


def over_lead_time(cells: Cells, periods: int) -> Cells:
    """The total of the first periods as a forecast of one step. Its errors add up as they really did."""
    scales, root = cells.scales, np.float32(periods**0.5)
    summed = replace(
        scales,
        level=scales.level * periods,
        rmse=scales.rmse * root,
        mae=scales.mae * root,
        long_level=scales.long_level * periods,
    )
    return Cells(first_total(cells.forecast, periods), first_total(cells.members, periods), summed)


def first_total(values: np.ndarray, periods: int) -> np.ndarray:
    return values[..., :periods].sum(axis=-1, keepdims=True)
