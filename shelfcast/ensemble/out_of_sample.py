"""Members' out-of-sample forecasts beside their actuals: all that the ensemble learns from."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from shelfcast.ensemble.combiner import Combiner
from shelfcast.ensemble.scales import SeriesScales

AtOrigin = Callable[[int, np.ndarray], None]
"""Is given each origin of a replay with the members' forecasts, before they are combined."""


@dataclass
class OutOfSample:
    origins: list[int]
    """Ascending."""
    forecasts: np.ndarray
    """Origin × member × series × step; NaN where a member is absent."""
    sales: np.ndarray
    """Series × period, from period 0. NaN where nothing is to be learned."""
    scales: SeriesScales

    @property
    def horizon(self) -> int:
        return self.forecasts.shape[3]

    @property
    def actuals(self) -> np.ndarray:
        return actuals_after(self.sales, self.origins, self.horizon)

    def sample(self, cells: int) -> "OutOfSample":
        """Evenly spaced series, so that there are about this many (origin, series, step) cells at most."""
        every = slice(None, None, max(1, self.forecasts[:, 0].size // cells))
        scales = SeriesScales(*(values[:, every] for values in vars(self.scales).values()))
        return replace(self, forecasts=self.forecasts[:, :, every], sales=self.sales[every], scales=scales)

    def replay(self, combiner: Combiner, at_origin: AtOrigin | None = None) -> np.ndarray:
        """Origin × series × step. Leaves the combiner as it stands after the last actual."""
        combined = np.empty(self.forecasts[:, 0].shape, dtype=np.float32)
        for position, (origin, end) in enumerate(zip(self.origins, [*self.origins[1:], None], strict=False)):
            if at_origin:
                at_origin(origin, self.forecasts[position])
            combined[position] = combiner.predict(self.forecasts[position], self.scales.rmse[position])
            combiner.observe(self.sales[:, origin:end])
        return combined


def actuals_after(sales: np.ndarray, origins: list[int], horizon: int) -> np.ndarray:
    """Origin × series × step; NaN past the end."""
    actuals = np.full((len(origins), len(sales), horizon), np.nan, dtype=np.float32)
    for into, origin in zip(actuals, origins, strict=True):
        arrived = sales[:, origin : origin + horizon]
        into[:, : arrived.shape[1]] = arrived
    return actuals
