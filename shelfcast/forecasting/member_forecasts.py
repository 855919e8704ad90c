"""What the members forecast from some origins."""

from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from shelfcast.demand.likely_promotions import LikelyPromotions
from shelfcast.ensemble.scales import SeriesScales
from shelfcast.forecasting.forecast_rows import ForecastRows
from shelfcast.launches.forecast import Launches
from shelfcast.models.base import Forecast
from shelfcast.runtime.errors import ModelError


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
    """The factor of the recurring peaks and likely promotions, which the forecasts of totals lack."""
    doubt: np.ndarray
    """The variance that findings leave in the forecast, over its square."""
    scales: SeriesScales
    launches: list[Launches]
    """Per origin: what their peers say of the new and young series."""
    likely: list[LikelyPromotions | None]
    """Per origin: the promotions that may come beyond the plan."""
    latest: dict[str, Forecast]
    """Each member's forecast from the last origin, with its reasons."""
    rows: ForecastRows | None = None
    """What the report works out drivers from, where that was asked for."""
    totals: np.ndarray | None = None
    """Origin × aggregate × step, forecast directly."""

    @classmethod
    def joined(cls, parts: list["MemberForecasts"]) -> "MemberForecasts":
        joined: dict[str, Any] = {}
        for name in parts[0]._by_origin:
            values = [getattr(part, name) for part in parts]
            joined[name] = list(chain(*values)) if isinstance(values[0], list) else np.concatenate(values)
        scales = SeriesScales.joined([part.scales for part in parts])
        return replace(parts[-1], scales=scales, rows=next((part.rows for part in parts if part.rows), None), **joined)

    def require_any(self) -> None:
        """Where no gate stands guard, the fallback must not pass for the models' work."""
        reasons = {
            name: next(iter(forecast.failed.values())) for name, forecast in self.latest.items() if forecast.failed
        }
        if reasons and np.isnan(self.values).all():
            listed = "; ".join(f"{name}: {reason}" for name, reason in reasons.items())
            raise ModelError(f"No model could forecast any series. {listed}")

    def __getitem__(self, origins: slice) -> "MemberForecasts":
        return replace(self, **{name: getattr(self, name)[origins] for name in (*self._by_origin, "scales")})

    @property
    def _by_origin(self) -> list[str]:
        return [name for name, value in vars(self).items() if isinstance(value, np.ndarray | list)]
