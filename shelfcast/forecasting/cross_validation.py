"""The members' side of a backtest: fit at each cutoff, forecast from each origin, keep everything."""

from dataclasses import dataclass, replace

import numpy as np

from shelfcast.data.panel import Panel
from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.ensemble.out_of_sample import OutOfSample
from shelfcast.ensemble.scales import SeriesScales
from shelfcast.evaluation.origins import Splits
from shelfcast.forecasting.forecast_rows import ForecastRows
from shelfcast.forecasting.job import Job
from shelfcast.forecasting.members import MemberForecasts, Members
from shelfcast.forecasting.totals import averaged
from shelfcast.models.base import Forecast


@dataclass
class CrossValidation:
    panel: Panel
    splits: Splits
    names: list[str]
    out_of_sample: OutOfSample
    closed: np.ndarray
    fallback: np.ndarray
    hierarchy: Hierarchy | None
    totals: np.ndarray | None
    """Origin × aggregate × step, forecast directly."""
    latest: dict[str, Forecast]
    rows: ForecastRows | None = None

    def before(self, period: int) -> "CrossValidation":
        """As it stood when only the periods before this one had been observed."""
        out_of_sample = self.out_of_sample.before(period)
        kept = slice(0, len(out_of_sample.origins))
        totals = None if self.totals is None else self.totals[kept]
        known = {"closed": self.closed[kept], "fallback": self.fallback[kept], "totals": totals}
        return replace(self, panel=self.panel.upto(period), out_of_sample=out_of_sample, **known)  # type: ignore[arg-type]


def cross_validate(
    job: Job,
    panel: Panel,
    splits: Splits,
    members: Members,
    hierarchy: Hierarchy | None,
    of_totals: Members | None,
    explain: int | None = None,
) -> CrossValidation:
    window = job.config.backtest.window
    totals = averaged(_roll(of_totals, hierarchy.panel(panel), splits, window)) if hierarchy and of_totals else None
    forecasts = _roll(members, panel, splits, window, explain)
    # A closed period teaches the ensemble nothing: every member has it right.
    sales = panel.sales.copy() if forecasts.closed.any() else panel.sales
    for origin, closed in zip(splits.origins, forecasts.closed if forecasts.closed.any() else [], strict=False):
        arrived = sales[:, origin : origin + panel.horizon]
        arrived[closed[:, : arrived.shape[1]]] = np.nan
    out_of_sample = OutOfSample(splits.origins, forecasts.values, sales, forecasts.scales)
    return CrossValidation(
        panel,
        splits,
        list(members.models),
        out_of_sample,
        forecasts.closed,
        forecasts.fallback,
        hierarchy,
        totals,
        forecasts.latest,
        forecasts.rows,
    )


def fitting_panel(panel: Panel, cutoff: int, window: int | None) -> Panel:
    return panel.upto(cutoff).since(cutoff - (window or cutoff))


def _roll(
    members: Members, panel: Panel, splits: Splits, window: int | None, explain: int | None = None
) -> MemberForecasts:
    folds = []
    for origins in splits.folds:
        members.fit(fitting_panel(panel, origins[0], window))
        folds.append(members.predict(panel, origins, explain))
    values, closed, fallback = (
        np.concatenate([getattr(f, name) for f in folds]) for name in ("values", "closed", "fallback")
    )
    rows = next((fold.rows for fold in folds if fold.rows), None)
    return MemberForecasts(
        values, closed, fallback, SeriesScales.joined([fold.scales for fold in folds]), folds[-1].latest, rows
    )
