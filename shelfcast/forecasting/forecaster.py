"""A fitted pipeline. The first run and every later night forecast through it."""

from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import polars as pl

from shelfcast.data.alerts import Alert
from shelfcast.data.kinds import whole_numbers
from shelfcast.data.panel import Panel, rows_of
from shelfcast.demand.corrections import corrected
from shelfcast.demand.estimate import Demand
from shelfcast.demand.findings import joined
from shelfcast.demand.successors import replaced
from shelfcast.ensemble.combiner import Combiner
from shelfcast.ensemble.hierarchy import Hierarchy, Level
from shelfcast.ensemble.intervals import Intervals, over_lead_time
from shelfcast.ensemble.off_sale import off_sale
from shelfcast.ensemble.quantiles import Cells, ErrorScale
from shelfcast.forecasting.calibration import Uncertainty, total_cells
from shelfcast.forecasting.cross_validation import forecast_all
from shelfcast.forecasting.finish import Finished, Finishing, cells_of, combine, finish
from shelfcast.forecasting.for_orders import ForOrders
from shelfcast.forecasting.job import Job
from shelfcast.forecasting.member_forecasts import MemberForecasts
from shelfcast.forecasting.members import Members
from shelfcast.forecasting.totals import far_pulls, totals_of
from shelfcast.runtime.errors import ShelfcastError


@dataclass
class QuantileForecast:
    forecast: np.ndarray
    """Row × step."""
    quantiles: np.ndarray
    """Row × step × level."""


@dataclass
class EnsembleForecast:
    panel: Panel
    series: QuantileForecast
    members: MemberForecasts
    weights: np.ndarray
    """Series × band × member."""
    method: np.ndarray
    """Per series: `ensemble`, `moving_average` (no member had a forecast), `similar_items`, `delisted` or `zero`."""
    hierarchy: Hierarchy | None = None
    totals: QuantileForecast | None = None
    lead_time: QuantileForecast | None = None
    demand: np.ndarray | None = None
    """Series × period: what the members learned from, NaN where unobserved. `panel.sales` is what was recorded."""
    alerts: list[Alert] = field(default_factory=list)
    changed: Counter[str] = field(default_factory=Counter)
    """Kind of finding → cells of the history that it changed."""
    findings: pl.DataFrame = field(default_factory=lambda: joined([]))
    for_orders: ForOrders | None = None


@dataclass
class FittedPipeline:
    job: Job
    members: Members
    of_totals: Members | None
    levels: list[Level]
    reconciliation_weight: float
    uncertainty: Uncertainty
    combiner: Combiner
    ids: list[str]
    """The series that the combiner's rows belong to."""
    as_of: date
    """The date of the last period whose actuals the combiner has taken in."""
    is_limited: bool = True
    """Whether `reconcile.limit` applies to its fit."""

    def predict(self, panel: Panel, explain: bool = False) -> EnsembleForecast:
        """Learn from the periods after `as_of`, then forecast from the panel's end. Repeating it changes nothing.

        With `explain`, the result keeps the feature rows that the report works out drivers from.
        """
        demand = self.members.demand_at(panel, alerts=True)
        hierarchy = Hierarchy.of(panel, self.levels) if self.levels else None
        explained = panel.n_periods if explain else None
        members = forecast_all([demand], self.members, hierarchy, self.of_totals, explained, with_new=True)
        with self.job.watch.stage("combine"):
            self._catch_up(panel)
            combined = combine(members, self.combiner, panel.sales)
            learned = Finishing(
                hierarchy, self.reconciliation_weight, self.uncertainty.series, whole_numbers(panel), self.is_limited
            )
            finished = finish(self.job, members, combined, learned)
            prediction = self._published(panel, demand, members, finished)
            if hierarchy:
                summed = total_cells(
                    hierarchy, totals_of(demand, hierarchy), members.origins, prediction.series.forecast[None]
                )
                prediction.hierarchy = hierarchy
                prediction.totals = self._with_quantiles(self.uncertainty.totals, summed, learned.whole)
                prediction.alerts += far_pulls(hierarchy, finished, panel.n_periods)
            if periods := self.job.config.lead_time:
                prediction.lead_time = self._over_lead_time(prediction, periods, learned.whole)
            if self.job.config.orders:
                prediction.for_orders = self._for_orders(prediction, demand)
        return prediction

    def predict_again(self, panel: Panel) -> EnsembleForecast:
        """For another plan or an earlier origin, to set beside the last forecast. The weights learn nothing."""
        failed = set(self.members.predict_failed)
        as_of = panel.calendar.date(panel.n_periods - 1)
        prediction = replace(self.copy(), as_of=min(self.as_of, as_of)).predict(panel)
        for name in self.members.predict_failed.keys() - failed:
            raise ShelfcastError(f"The stored {name} could not forecast: {self.members.predict_failed[name]}")
        return prediction

    def _for_orders(self, prediction: EnsembleForecast, demand: Demand) -> ForOrders:
        scale = self.uncertainty.series.spread if self.uncertainty.series else ErrorScale()
        reads_recorded = np.isin(list(self.members.models), self.members.readers(recorded=True))
        members, forecast = prediction.members, prediction.series.forecast
        return ForOrders.of(forecast, members, demand, self.combiner, scale, reads_recorded)

    def _published(
        self, panel: Panel, demand: Demand, members: MemberForecasts, finished: Finished
    ) -> EnsembleForecast:
        quantiles = (
            np.zeros((*finished.forecast.shape, 0), np.float32) if finished.quantiles is None else finished.quantiles
        )
        series = QuantileForecast(np.nan_to_num(finished.forecast[0]), np.nan_to_num(quantiles[0]))
        present = ~np.isnan(members.values[0, :, :, 0]).T
        method = np.where(present.any(axis=1), "ensemble", "moving_average").astype(object)
        launches = members.launches[0]
        method[launches.rows[launches.share == 1]] = "similar_items"
        method[np.isnan(finished.forecast[0, :, 0])] = "zero"
        method[(off_sale(demand.panel)[1] | replaced(panel))[:, 0]] = "delisted"
        return EnsembleForecast(
            panel,
            series,
            members,
            self.combiner.weights(present),
            method,
            demand=demand.panel.sales,
            alerts=[*panel.alerts, *demand.alerts],
            changed=demand.changed,
            findings=demand.findings,
        )

    def _over_lead_time(self, prediction: EnsembleForecast, periods: int, whole: bool) -> QuantileForecast:
        members, series = prediction.members, prediction.series
        summed = over_lead_time(cells_of(members, series.forecast[None]), periods)
        total = self._with_quantiles(self.uncertainty.lead_time, summed, whole)
        if likely := members.likely[0]:
            likely = likely.in_total(series.forecast[:, :periods])
            total.quantiles = likely.widened(total.quantiles, total.forecast, self.job.config.quantiles)
        # A launch errs mostly in its level, which all its periods share.
        launches = members.launches[0]
        launches.blend(total.quantiles[:, 0], series.quantiles[launches.rows, :periods].sum(axis=1))
        total.quantiles = np.round(total.quantiles) if whole else total.quantiles
        total.quantiles[(members.closed | members.off_sale)[0, :, :periods].all(axis=1)] = 0
        return total

    def copy(self) -> "FittedPipeline":
        """One that can forecast without moving this one's weights."""
        return replace(self, combiner=self.combiner.copy())

    def _catch_up(self, panel: Panel) -> None:
        if panel.ids != self.ids:
            self.combiner = self.combiner.for_series(rows_of(panel.ids, among=self.ids))
        seen = panel.period_of(self.as_of) + 1
        if seen > panel.n_periods:
            raise ValueError(f"the weights have already seen sales up to {self.as_of}")
        unseen = self.members.closures.hide(corrected(panel.since(seen))).sales
        self.combiner.observe(np.pad(unseen, ((0, 0), (max(0, -seen), 0)), constant_values=np.nan))
        self.ids, self.as_of = panel.ids, panel.calendar.date(panel.n_periods - 1)

    def _with_quantiles(self, intervals: Intervals | None, cells: Cells, whole: bool) -> QuantileForecast:
        if intervals is None:
            return QuantileForecast(cells.forecast[0], np.zeros((*cells.forecast[0].shape, 0), dtype=np.float32))
        return QuantileForecast(cells.forecast[0], intervals.quantiles(cells, whole, self.job.task.threads)[0])
