"""The forecast that a report is about: tonight's, or the one from a backtest's first scored origin."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from shelfcast.data.panel import Panel
from shelfcast.demand.closures import Closures
from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.evaluation.leaderboard import ENSEMBLE
from shelfcast.forecasting.evaluation import Evaluation
from shelfcast.forecasting.forecaster import EnsembleForecast, FittedPipeline, QuantileForecast
from shelfcast.models.base import Forecast


@dataclass
class Subject:
    command: Literal["run", "backtest"]
    panel: Panel
    origin: int
    series: QuantileForecast
    members: dict[str, np.ndarray]
    """Each series × step."""
    latest: dict[str, Forecast]
    method: np.ndarray
    closures: Closures
    hierarchy: Hierarchy | None
    totals: QuantileForecast | None = None
    weights: np.ndarray | None = None
    """Series × member, for the nearest steps."""
    demand: np.ndarray | None = None

    @classmethod
    def of_run(cls, forecaster: FittedPipeline, prediction: EnsembleForecast) -> "Subject":
        panel, forecasts = prediction.panel, prediction.members
        members = dict(zip(forecaster.members.models, forecasts.values[0], strict=True))
        return cls(
            command="run",
            panel=panel,
            origin=panel.n_periods,
            series=prediction.series,
            members=members,
            latest=forecasts.latest,
            method=prediction.method,
            closures=forecaster.members.closures,
            hierarchy=prediction.hierarchy,
            totals=prediction.totals,
            weights=prediction.weights[:, 0],
            demand=prediction.demand,
        )

    @classmethod
    def of_backtest(cls, evaluation: Evaluation, latest: dict[str, Forecast], closures: Closures) -> "Subject":
        forecast = evaluation.forecasts[ENSEMBLE][0]
        series = QuantileForecast(forecast, evaluation.quantiles[0])
        members = {name: evaluation.forecasts[name][0] for name in latest}
        uncovered = np.all([np.isnan(values[:, 0]) for values in members.values()], axis=0)
        method = np.where(uncovered & ~np.isnan(forecast[:, 0]), "moving_average", "ensemble")
        hierarchy = evaluation.scorer.totals.hierarchy if evaluation.scorer.totals else None
        shown = evaluation.panel, evaluation.origins[0], series, members
        return cls("backtest", *shown, latest, method, closures, hierarchy)

    def history(self, years: float) -> int:
        """How many periods to show: about this many years, and all that follow the origin."""
        panel = self.panel
        return min(panel.n_periods, max(int(years * panel.calendar.year), panel.n_periods - self.origin + 1))
