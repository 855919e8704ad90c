"""An error scale and residual quantiles together: all that is stored to turn a point forecast into quantiles."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import BaseModel

from shelfcast.ensemble.quantiles import Cells, ErrorScale, ResidualQuantiles
from shelfcast.ensemble.shocks import Dependence

PATHS = 128
"""How many equally likely values of each cell orders draw on. More resolve rarer events, and cost time."""
PATH_LEVELS = [(k + 0.5) / PATHS for k in range(PATHS)]


@dataclass
class Outlook:
    """A forecast and the expected size of its error, of one shape. Residual quantiles make them a distribution."""

    forecast: np.ndarray
    spread: np.ndarray

    def __getitem__(self, cells: Any) -> "Outlook":
        return Outlook(self.forecast[cells], self.spread[cells])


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
    # A change that is in doubt lasts or ends for all the periods alike.
    total = first_total(cells.forecast, periods)
    doubt = (first_total(cells.forecast * np.sqrt(cells.doubt), periods) / np.maximum(total, 1e-9)) ** 2
    return Cells(total, first_total(cells.members, periods), summed, np.nan_to_num(doubt))


def first_total(values: np.ndarray, periods: int) -> np.ndarray:
    return values[..., :periods].sum(axis=-1, keepdims=True)
