"""Sales → findings → demand, from what was recorded up to an origin. docs/demand.md describes each step."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl
from pydantic import BaseModel

from shelfcast.data.alerts import Alert
from shelfcast.data.panel import Panel
from shelfcast.demand.closures import Closures
from shelfcast.demand.corrections import corrected
from shelfcast.demand.effects import Effects
from shelfcast.demand.explain import alerts_of
from shelfcast.demand.feast_search import learn_feasts
from shelfcast.demand.feasts import Feast, feast_alerts
from shelfcast.demand.findings import CALENDAR_KINDS, joined, put_back, series_of, without_overruled
from shelfcast.demand.groupings import Grouping, groupings_of
from shelfcast.demand.likely_promotions import LikelyPromotions, likely_promotions
from shelfcast.demand.outliers import regular_share
from shelfcast.demand.rivals import Rivals, find_rivals, with_rivals
from shelfcast.demand.search import find
from shelfcast.demand.spans import recent
from shelfcast.demand.successors import inherit, suggest_successors
from shelfcast.demand.switches import DemandOptions
from shelfcast.demand.views import IS_RECURRING_PEAK, View, for_totals

_FEWEST_PERIODS = 8


@dataclass
class Demand:
    """Both views leave out closed periods, and have any columns for rivals."""

    view: View
    """Without any of the findings."""
    recorded: View
    """Without only those that the calendar brings back. It gives no forecast after a recent one-off or gap."""
    for_totals: Panel
    """What is summed for the models of totals."""
    peaks: np.ndarray
    """Series × step: the recurring peaks and the likely promotions, which `for_totals` lacks."""
    doubt: np.ndarray
    """Series × step: the variance that findings leave in the forecast, over its square."""
    chance_back: np.ndarray
    """Series × step: the part of the view's factor that says whether a series that lately fell silent sells again."""
    likely: LikelyPromotions | None
    """Those that nobody has planned yet. Both views' factors hold their lift."""
    findings: pl.DataFrame = field(default_factory=lambda: joined([]))
    groupings: list[Grouping] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    changed: Counter[str] = field(default_factory=Counter)
    """Kind of finding → cells of the history that it changed."""

    @property
    def panel(self) -> Panel:
        return self.view.panel

    @property
    def has_stopped(self) -> np.ndarray:
        """Per series, whether it or a group of it is silent now. A new item has not stopped."""
        silent = series_of(self.findings.filter(pl.col("kind") == "silent"), self.groupings)
        return np.isin(np.arange(self.panel.n_series), silent) & (self.for_totals.launch < self.panel.n_periods)


class DemandModel(BaseModel):
    """What is learned once per fit. All else is worked out anew at each origin, so no finding outlives its evidence."""

    effects: Effects = Effects()
    rivals: list[Rivals] = []
    feasts: list[Feast] = []

    @classmethod
    def learn(cls, panel: Panel, options: DemandOptions, closures: Closures) -> "DemandModel":
        if panel.n_periods < _FEWEST_PERIODS:
            return cls()
        panel = closures.hide(corrected(panel))
        effects = Effects.learn(panel)
        rivals = find_rivals(panel, effects) if options.enabled and options.rivals else []
        feasts = learn_feasts(panel, effects) if options.enabled and options.recurring else []
        return cls(effects=effects, rivals=rivals, feasts=feasts)

    def estimate(
        self, recorded: Panel, options: DemandOptions, closures: Closures, explain: bool = False, of_mean: bool = True
    ) -> Demand:
        """With `explain`, the result holds an alert for each finding that bears on the horizon.

        Only a forecast `of_mean` gets back the one-offs that a trade regularly has.
        """
        now, ones = recorded.n_periods, np.ones((recorded.n_series, recorded.horizon), dtype=np.float32)
        factor = ones * ~closures.closed(recorded)[:, now:]
        stated = inherit(corrected(recorded), factor)
        while_open = closures.hide(with_rivals(stated, self.rivals))
        likely = likely_promotions(while_open, self.effects)
        lift = likely.lift if likely else ones
        plain = View(while_open, factor * lift)
        if not options.enabled or now < _FEWEST_PERIODS:
            return Demand(plain, plain, stated, lift, 0 * ones, ones, likely)

        groupings = groupings_of(stated)
        changed = Counter[str]()
        table = find(plain.panel, groupings, self.effects, options, self.feasts)
        table = without_overruled(table, groupings, stated)
        replaced, alerts = suggest_successors(plain.panel, groupings, table)
        table = joined([table, replaced])
        chance_back = put_back(table.filter(kind="silent"), groupings, now, ones.copy())
        chance_back[replaced["row"].to_numpy()] = 1
        is_calendar = pl.col("kind").is_in(CALENDAR_KINDS)
        as_recorded = plain.without(table.filter(is_calendar), groupings, changed)
        view = as_recorded.without(table.filter(~is_calendar), groupings, changed)
        summed = for_totals(stated, table, groupings)
        if of_mean and (share := regular_share(table, stated)):
            view = View(view.panel, view.factor * np.float32(1 + share))
            summed = replace(summed, sales=summed.sales * np.float32(1 + share))
        if explain:
            alerts += alerts_of(stated, groupings, table) + feast_alerts(self.feasts, stated)
        return Demand(
            view,
            as_recorded.but_for(series_of(_settled(table, stated), groupings)),
            summed,
            put_back(table.filter(IS_RECURRING_PEAK), groupings, now, lift.copy()),
            put_back(table, groupings, now, ones.copy(), 1 + pl.col("doubt")) - 1,
            chance_back,
            likely,
            table,
            groupings,
            alerts,
            +changed,
        )


def _settled(table: pl.DataFrame, panel: Panel) -> pl.DataFrame:
    """The recent one-offs and gaps that are beyond doubt. Recorded sales would mislead any model there."""
    is_recent = pl.col("end").is_between(panel.n_periods - recent(panel.calendar), panel.n_periods)
    return table.filter(pl.col("kind").is_in(["outlier", "stock_out", "no_data"]), is_recent, pl.col("sure") > 0.9)


def demand_of(panel: Panel, options: DemandOptions) -> Demand:
    """Learn and estimate in one step, for commands that fit no members."""
    closures = Closures.learn(corrected(panel))
    return DemandModel.learn(panel, options, closures).estimate(panel, options, closures, explain=True)
