"""A fitted pipeline. The first run and every later night forecast through it."""

from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from shelfcast.data.alerts import Alert
from shelfcast.data.kinds import whole_numbers
from shelfcast.data.panel import Panel, rows_of
from shelfcast.demand.successors import replaced
from shelfcast.ensemble.cold_start import from_similar, off_sale
from shelfcast.ensemble.combiner import Combiner
from shelfcast.ensemble.hierarchy import Hierarchy, Level
from shelfcast.ensemble.intervals import Intervals, over_lead_time
from shelfcast.ensemble.quantiles import Cells
from shelfcast.ensemble.reconcile import reconcile
from shelfcast.forecasting.calibration import Uncertainty, total_cells
from shelfcast.forecasting.job import Job
from shelfcast.forecasting.members import MemberForecasts, Members
from shelfcast.forecasting.totals import predict_totals, totals_of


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


@dataclass
class Forecaster:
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

    def predict(self, panel: Panel, explain: bool = False) -> EnsembleForecast:
        """Learn from the periods after `as_of`, then forecast from the panel's end. Repeating it changes nothing.

        With `explain`, the result keeps the feature rows that the report works out drivers from.
        """
        origins = [panel.n_periods]
        members, demand = next(self.members.predict_each(panel, origins, origins[0] if explain else None, alerts=True))
        hierarchy = Hierarchy.of(panel, self.levels) if self.levels else None
        totals, direct = totals_of(demand, panel, hierarchy) if hierarchy else None, None
        if self.of_totals and totals:
            direct = predict_totals(self.of_totals, totals, origins, demand)[0]
        with self.job.watch.stage("combine"):
            self._catch_up(panel)
            forecast = self.combiner.predict(members.values[0], members.scales.rmse[0])
            method = np.where(np.isnan(forecast[:, 0]), "moving_average", "ensemble").astype(object)
            forecast = np.where(np.isnan(forecast), members.fallback[0], forecast)
            unlaunched, delisted = off_sale(demand.panel)
            if hierarchy and direct is not None:
                forecast = reconcile(forecast, direct, hierarchy.summing, self.reconciliation_weight)
            selling, whole = ~(unlaunched | delisted | members.closed[0]), whole_numbers(panel)
            delisted = delisted | replaced(panel)
            new = np.flatnonzero(np.isnan(forecast[:, 0]))
            cells = Cells(np.nan_to_num(forecast * selling)[None], members.values, members.scales)
            series = self._with_quantiles(self.uncertainty.series, cells, whole)
            method[new] = "similar_items" if self._fill_new(demand.panel, series, new, whole) else "zero"
            method[delisted[:, 0]] = "delisted"
            series = QuantileForecast(series.forecast * selling, series.quantiles * selling[:, :, None])
            prediction = EnsembleForecast(
                panel, series, members, self.combiner.weights(~np.isnan(members.values[0, :, :, 0]).T), method
            )
            prediction.demand = self.members.closures.hide(demand.panel).sales
            prediction.alerts, prediction.changed = [*panel.alerts, *demand.alerts], demand.changed
            if hierarchy and totals:
                summed = total_cells(hierarchy, totals, origins, series.forecast[None])
                prediction.hierarchy, prediction.totals = (
                    hierarchy,
                    self._with_quantiles(self.uncertainty.totals, summed, whole),
                )
            if periods := self.job.config.lead_time:
                summed = over_lead_time(replace(cells, forecast=series.forecast[None]), periods)
                prediction.lead_time = self._with_quantiles(self.uncertainty.lead_time, summed, whole)
                prediction.lead_time.quantiles[new, 0] = series.quantiles[new, :periods].sum(axis=1)
                prediction.lead_time.quantiles[~selling[:, :periods].any(axis=1)] = 0
        return prediction

    def copy(self) -> "Forecaster":
        """One that can forecast without moving this one's weights."""
        return replace(self, combiner=self.combiner.copy())

    def _catch_up(self, panel: Panel) -> None:
        if panel.ids != self.ids:
            self.combiner = self.combiner.for_series(rows_of(panel.ids, among=self.ids))
        seen = panel.period_of(self.as_of) + 1
        if seen > panel.n_periods:
            raise ValueError(f"the weights have already seen sales up to {self.as_of}")
        unseen = self.members.closures.hide(panel.since(seen)).sales
        self.combiner.observe(np.pad(unseen, ((0, 0), (max(0, -seen), 0)), constant_values=np.nan))
        self.ids, self.as_of = panel.ids, panel.calendar.date(panel.n_periods - 1)

    def _with_quantiles(self, intervals: Intervals | None, cells: Cells, whole: bool) -> QuantileForecast:
        if intervals is None:
            return QuantileForecast(cells.forecast[0], np.zeros((*cells.forecast[0].shape, 0), dtype=np.float32))
        return QuantileForecast(cells.forecast[0], intervals.quantiles(cells, whole, self.job.task.threads)[0])

    def _fill_new(self, panel: Panel, series: QuantileForecast, new: np.ndarray, whole: bool) -> bool:
        donors = np.flatnonzero(series.forecast.sum(axis=1) > 0)
        if not len(new) or not len(donors):
            return False
        levels, point = self.job.config.quantiles, self.job.task.point
        series.forecast[new], quantiles = from_similar(panel, series.forecast, new, donors, point, levels)
        series.quantiles[new] = np.round(quantiles) if whole else quantiles
        return True
