"""Seasons from a LOESS decomposition, repeated; exponential smoothing for what is left."""

from typing import Annotated

import numpy as np
from pydantic import Field

from shelfcast.data.calendar import Calendar
from shelfcast.data.panel import Panel
from shelfcast.models.ets import forecast_ets, stored_ets
from shelfcast.models.local import LocalModel, LocalOptions, Parameters, Series, without_gaps

_LONG_SEASON = 100


class Mstl(LocalModel):
    """Each series' seasons are found by LOESS and repeated. Exponential smoothing forecasts the rest."""

    class Options(LocalOptions):
        seasons: list[Annotated[int, Field(ge=2)]] | None = None
        """By default the week and the year, where the frequency has them. Each needs over two cycles of history."""
        robust: bool = False
        """Keep outliers out of the seasons. About three times as slow."""

    fewest_periods = 12

    def default_budget(self, calendar: Calendar) -> int:
        return 80 if calendar.frequency == "daily" else 500

    def default_history(self, calendar: Calendar) -> int:
        return 3 * 364 if calendar.frequency == "daily" else super().default_history(calendar)

    def refit(self, panel: Panel) -> None:
        """The seasons move only in a fit, so none is kept."""
        self.fit(panel)

    def fit_series(self, series: Series) -> Parameters:
        from statsforecast.ets import ets_f
        from statsforecast.mstl import mstl

        asked = self.options.seasons or [series.calendar.season, series.calendar.year]
        seasons = sorted({season for season in asked if len(series.y) > 2 * season})
        adjusted, cycles = without_gaps(series.y, min(asked)), []
        if seasons:
            # A long season has long smoothers: fit them at every third period, and interpolate.
            jump = 3 if seasons[-1] > _LONG_SEASON else 1
            settings = {"robust": self.options.robust, "trend_jump": jump, "low_pass_jump": jump}
            parts = mstl(adjusted, seasons, stl_kwargs=settings).filter(like="seasonal").to_numpy()
            adjusted = adjusted - parts.sum(axis=1)
            cycles = [part[-season:].tolist() for part, season in zip(parts.T, seasons, strict=True)]
        fit = ets_f(adjusted, 1, "ZZN")
        return {**stored_ets(fit, fit["states"][-1]), "periods": len(series.y), "cycles": cycles}

    def forecast_series(self, parameters: Parameters, series: Series, origins: np.ndarray) -> np.ndarray:
        later, origins = series.y[parameters["periods"] :], origins - parameters["periods"]
        seasons = np.zeros(len(later) + series.horizon)
        for cycle in parameters["cycles"]:
            seasons += np.resize(cycle, len(seasons))
        adjusted = forecast_ets(parameters, later - seasons[: len(later)], origins, series.horizon)
        return adjusted + seasons[origins[:, None] + np.arange(series.horizon)]
