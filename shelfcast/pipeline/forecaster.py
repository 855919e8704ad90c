"""A fitted pipeline. The first run and every later night forecast through it."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from shelfcast.data.kinds import whole_numbers
from shelfcast.data.panel import Panel
from shelfcast.ensemble.combiner import Combiner
from shelfcast.ensemble.hierarchy import Hierarchy, Level
from shelfcast.ensemble.intervals import Intervals, over_lead_time
from shelfcast.ensemble.newcomers import from_similar, off_sale
from shelfcast.ensemble.quantiles import Cells
from shelfcast.ensemble.reconcile import reconcile
from shelfcast.pipeline.calibration import Uncertainty, total_cells
from shelfcast.pipeline.job import Job
from shelfcast.pipeline.members import MemberForecasts, Members
from shelfcast.pipeline.totals import averaged


@dataclass
class Banded:
    forecast: np.ndarray
    """Row × step."""
    quantiles: np.ndarray
    """Row × step × level."""


@dataclass
class Issued:
    panel: Panel
    series: Banded
    members: MemberForecasts
    weights: np.ndarray
    """Series × band × member."""
    method: np.ndarray
    """Per series: `ensemble`, `moving_average` (no member had a forecast), `similar_items`, `delisted` or `zero`."""
    hierarchy: Hierarchy | None = None
    totals: Banded | None = None
    lead_time: Banded | None = None


@dataclass
class Forecaster:
    job: Job
    members: Members
    of_totals: Members | None
    levels: list[Level]
    trust: float
    uncertainty: Uncertainty
    combiner: Combiner
    ids: list[str]
    """The series that the combiner's rows belong to."""
    as_of: date
    """The date of the last period whose actuals the combiner has taken in."""

    def issue(self, panel: Panel) -> Issued:
        """Learn from the periods after `as_of`, then forecast from the panel's end. Repeating it changes nothing."""
        origins = [panel.n_periods]
        found = self.members.predict(panel, origins)
        hierarchy = Hierarchy.of(panel, self.levels) if self.levels else None
        totals = hierarchy.panel(panel) if hierarchy else None
        direct = averaged(self.of_totals.predict(totals, origins))[0] if self.of_totals and totals else None
        with self.job.watch.stage("combine"):
            self._catch_up(panel)
            forecast = self.combiner.issue(found.values[0], found.traits.rmse[0])
            method = np.where(np.isnan(forecast[:, 0]), "moving_average", "ensemble").astype(object)
            forecast = np.where(np.isnan(forecast), found.fallback[0], forecast)
            unlaunched, delisted = off_sale(panel)
            if hierarchy and direct is not None:
                forecast = reconcile(forecast, direct, hierarchy.summing, self.trust)
            selling, whole = ~(unlaunched | delisted | found.closed[0]), whole_numbers(panel)
            new = np.flatnonzero(np.isnan(forecast[:, 0]))
            cells = Cells(np.nan_to_num(forecast * selling)[None], found.values, found.traits)
            series = self._banded(self.uncertainty.series, cells, whole)
            method[new] = "similar_items" if self._fill_new(panel, series, new, whole) else "zero"
            method[delisted[:, 0]] = "delisted"
            series = Banded(series.forecast * selling, series.quantiles * selling[:, :, None])
            issued = Issued(panel, series, found, self.combiner.weights(~np.isnan(found.values[0, :, :, 0]).T), method)
            if hierarchy and totals:
                summed = total_cells(hierarchy, totals, origins, series.forecast[None])
                issued.hierarchy, issued.totals = hierarchy, self._banded(self.uncertainty.totals, summed, whole)
            if periods := self.job.config.lead_time:
                summed = over_lead_time(replace(cells, forecast=series.forecast[None]), periods)
                issued.lead_time = self._banded(self.uncertainty.lead_time, summed, whole)
                issued.lead_time.quantiles[new, 0] = series.quantiles[new, :periods].sum(axis=1)
                issued.lead_time.quantiles[~selling[:, :periods].any(axis=1)] = 0
        return issued

    def copy(self) -> "Forecaster":
        """One that can issue a forecast without moving this one's weights."""
        return replace(self, combiner=self.combiner.copy())

    def _catch_up(self, panel: Panel) -> None:
        if panel.ids != self.ids:
            position = {name: row for row, name in enumerate(self.ids)}
            self.combiner = self.combiner.for_series(np.array([position.get(name, -1) for name in panel.ids]))
        seen = panel.period_of(self.as_of) + 1
        if seen > panel.n_periods:
            raise ValueError(f"the weights have already seen sales up to {self.as_of}")
        unseen = self.members.closures.hide(panel.since(seen)).sales
        self.combiner.observe(np.pad(unseen, ((0, 0), (max(0, -seen), 0)), constant_values=np.nan))
        self.ids, self.as_of = panel.ids, panel.calendar.date(panel.n_periods - 1)

    def _banded(self, intervals: Intervals | None, cells: Cells, whole: bool) -> Banded:
        if intervals is None:
            return Banded(cells.forecast[0], np.zeros((*cells.forecast[0].shape, 0), dtype=np.float32))
        return Banded(cells.forecast[0], intervals.quantiles(cells, whole, self.job.task.threads)[0])

    def _fill_new(self, panel: Panel, series: Banded, new: np.ndarray, whole: bool) -> bool:
        donors = np.flatnonzero(series.forecast.sum(axis=1) > 0)
        if not len(new) or not len(donors):
            return False
        levels, point = self.job.config.quantiles, self.job.task.point
        series.forecast[new], quantiles = from_similar(panel, series.forecast, new, donors, point, levels)
        series.quantiles[new] = np.round(quantiles) if whole else quantiles
        return True
