"""What the members forecast from some origins."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from shelfcast.ensemble.scales import SeriesScales
from shelfcast.forecasting.forecast_rows import ForecastRows
from shelfcast.launches.forecast import Launches
from shelfcast.models.base import Forecast


@dataclass
class MemberForecasts:
    """All that is known at each origin before the members are combined."""

    origins: list[int]
    values: np.ndarray
    """Origin × member × series × step; NaN where a member is absent, zero where the series is closed."""
    closed: np.ndarray
    """Origin × series × step, as are the next four."""
    off_sale: np.ndarray
    """Before a planned launch, or after a delisting."""
    fallback: np.ndarray
    """A moving average, for series that no member covers."""
    peaks: np.ndarray
    """The factor of the recurring peaks, which the forecasts of totals lack."""
    doubt: np.ndarray
    """The variance that findings leave in the forecast, over its square."""
    scales: SeriesScales
    launches: list[Launches]
    """Per origin: what their peers say of the new and young series."""
    latest: dict[str, Forecast]
    """Each member's forecast from the last origin, with its reasons."""
    rows: ForecastRows | None = None
    """What the report works out drivers from, where that was asked for."""
    totals: np.ndarray | None = None
    """Origin × aggregate × step, forecast directly."""

    @classmethod
    def joined(cls, parts: list["MemberForecasts"]) -> "MemberForecasts":
        cubes: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in parts[0]._cubes
        }
        return replace(
            parts[-1],
            origins=[origin for part in parts for origin in part.origins],
            scales=SeriesScales.joined([part.scales for part in parts]),
            launches=[launches for part in parts for launches in part.launches],
            rows=next((part.rows for part in parts if part.rows), None),
            **cubes,
        )

    def __getitem__(self, origins: slice) -> "MemberForecasts":
        cubes = {name: getattr(self, name)[origins] for name in self._cubes}
        return replace(
            self, origins=self.origins[origins], scales=self.scales[origins], launches=self.launches[origins], **cubes
        )

    @property
    def _cubes(self) -> list[str]:
        return [name for name, value in vars(self).items() if isinstance(value, np.ndarray)]
