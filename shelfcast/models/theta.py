"""The Theta method: simple smoothing with half of the long-run trend, on seasonally adjusted sales."""

from typing import Any, Literal

import numpy as np
from pydantic import PositiveInt

from shelfcast.data.calendar import Calendar
from shelfcast.models.local import LocalModel, LocalOptions, Parameters, Series, without_gaps

_VARIANTS = {"standard": "STM", "optimized": "OTM", "dynamic": "DSTM", "dynamic_optimized": "DOTM", "auto": None}


class Theta(LocalModel):
    """Simple smoothing with half of the long-run trend, on seasonally adjusted sales."""

    class Options(LocalOptions):
        variant: Literal["standard", "optimized", "dynamic", "dynamic_optimized", "auto"] = "standard"
        """`optimized` fits the share of the trend, `dynamic` updates the trend, `auto` takes the closest fit."""
        decomposition: Literal["multiplicative", "additive"] = "multiplicative"
        """How a season is removed where a test finds one. A series with zeros is always additive."""
        season: PositiveInt | None = None
        """By default 7 days, 52 weeks, 12 months or 4 quarters."""

    forecasts_on_workers = True

    def default_budget(self, calendar: Calendar) -> int:
        return 500

    def fit_series(self, series: Series) -> Parameters:
        fit = self._run(series.y, series.calendar, model=_VARIANTS[self.options.variant])
        return {"settings": {"model": fit["modeltype"], **{name: float(value) for name, value in fit["par"].items()}}}

    def forecast_series(self, parameters: Parameters, series: Series, origins: np.ndarray) -> np.ndarray:
        from statsforecast.theta import forecast_theta

        fits = (self._run(series.y[:origin], series.calendar, **parameters["settings"]) for origin in origins)
        return np.array([forecast_theta(fit, series.horizon)["mean"] for fit in fits])

    def _run(self, y: np.ndarray, calendar: Calendar, **settings: Any) -> dict[str, Any]:
        from statsforecast.theta import auto_theta

        season = self.options.season or calendar.season
        return auto_theta(without_gaps(y, season), season, decomposition_type=self.options.decomposition, **settings)
