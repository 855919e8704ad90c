"""A backtest's errors are less evidence than their number suggests: origins overlap, and series share shocks.

A backtest of three horizons has seen about three shocks, however many series it has. That they were high or low is
chance, so quantiles are taken from the errors as they were and with each origin's shock reversed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from shelfcast.models.base import Point

# Independent shocks in one horizon of periods. Fewer give wider intervals.
_SHOCKS_PER_HORIZON = 2
# In error scales. One series' outlier is not a shock to all, but slow sellers' real errors must stay whole.
_LARGEST_ERROR = 10


@dataclass(frozen=True)
class Dependence:
    point: Point
    overlap: float
    """How many origins forecast the same period, on average."""
    horizons: float
    """How many horizons fit into the periods that were forecast; at least one."""

    @classmethod
    def of(cls, origins: list[int], horizon: int, n_periods: int, point: Point) -> "Dependence":
        periods = (np.array(origins)[:, None] + np.arange(horizon)).ravel()
        periods = periods[periods < n_periods]
        distinct = len(np.unique(periods))
        return cls(point, len(periods) / distinct, max(distinct / horizon, 1))

    def shocks(self, errors: np.ndarray) -> np.ndarray:
        """Origin × 1 × 1: the centre of each origin's scaled errors, which a flawless forecast would have at zero."""
        centres = np.zeros((len(errors), 1, 1), dtype=np.float32)
        for centre, at_origin in zip(centres, errors, strict=True):
            if len(known := at_origin[~np.isnan(at_origin)]):
                capped = np.clip(known, -_LARGEST_ERROR, _LARGEST_ERROR)
                centre[:] = capped.mean() if self.point == "mean" else np.median(known)
        return centres

    def both_ways(self, errors: np.ndarray, usual: np.ndarray | None = None) -> np.ndarray:
        """2 × origin × series × step: the scaled errors with their shocks, and with the shocks reversed.

        A sum of medians falls short by design, as does a forecast for percentage error. That part is no shock: `usual`
        gives the errors as they would be without shocks.
        """
        shocks = self.shocks(errors)
        if usual is not None or self.point == "mape":
            cells = (~np.isnan(errors)).sum(axis=(1, 2), keepdims=True)
            shocks -= np.average(shocks if usual is None else self.shocks(usual), weights=cells)
        return np.array([errors + (sign * self._widening() - 1) * shocks for sign in (1, -1)])

    def _widening(self) -> float:
        """Student's prediction interval over the normal one, at 80%: the size of a few shocks is itself uncertain."""
        count = _SHOCKS_PER_HORIZON * self.horizons
        return float(special.stdtrit(count + 1, 0.9) / special.ndtri(0.9) * np.sqrt(1 + 1 / count))
