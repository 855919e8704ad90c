"""The members' side of a backtest: fit at each cutoff, forecast from each origin, keep everything."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from shelfcast.data.panel import Panel
from shelfcast.demand.closures import Closures
from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.ensemble.out_of_sample import OutOfSample
from shelfcast.evaluation.metrics import Scorer
from shelfcast.evaluation.origins import Splits
from shelfcast.forecasting.forecast_rows import ForecastRows
from shelfcast.forecasting.job import Job
from shelfcast.forecasting.members import MemberForecasts, Members
from shelfcast.forecasting.totals import predict_totals, totals_of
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
    closures: list[Closures]
    """What each fold's fit learned."""
    rows: ForecastRows | None = None

    @cached_property
    def scorer(self) -> Scorer:
        """For all its origins."""
        return Scorer.at(self.panel, self.out_of_sample.origins, self.hierarchy)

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
    parts, totals, closures = [], [], []
    for origins in splits.folds:
        fit_members(fitting_panel(panel, origins[0], job.config.backtest.window), members, hierarchy, of_totals)
        closures.append(members.closures)
        waiting = origins
        for part, demand in members.predict_each(panel, origins, explain):
            done, waiting = waiting[: len(part.values)], waiting[len(part.values) :]
            parts.append(part)
            if hierarchy and of_totals:
                totals.append(
                    predict_totals(of_totals, totals_of(demand, panel.upto(done[-1]), hierarchy), done, demand)
                )
            del demand  # Before the next origin's is made.
    forecasts = MemberForecasts.joined(parts)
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
        np.concatenate(totals) if totals else None,
        forecasts.latest,
        closures,
        forecasts.rows,
    )


def fitting_panel(panel: Panel, cutoff: int, window: int | None) -> Panel:
    return panel.upto(cutoff).since(cutoff - (window or cutoff))


def fit_members(history: Panel, members: Members, hierarchy: Hierarchy | None, of_totals: Members | None) -> None:
    demand = members.fit(history)
    if hierarchy and of_totals:
        of_totals.fit(totals_of(demand, history, hierarchy))
