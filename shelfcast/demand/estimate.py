"""Sales → demand, from what was recorded up to an origin. docs/demand.md describes each step."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
from pydantic import BaseModel

from shelfcast.data.alerts import Alert
from shelfcast.data.panel import Panel
from shelfcast.demand.closures import Closures
from shelfcast.demand.corrections import corrected, correction_alerts
from shelfcast.demand.draft import Draft, groupings_of
from shelfcast.demand.effects import Effects
from shelfcast.demand.expectation import Expectation
from shelfcast.demand.gaps import explain_pauses, fill_totals, find_gaps
from shelfcast.demand.level_shifts import follow_level_shifts
from shelfcast.demand.options import DemandOptions
from shelfcast.demand.outliers import cap_outliers
from shelfcast.demand.recurring import learn_closed_weekdays, learn_recurring
from shelfcast.demand.rivals import Rivals, find_rivals, with_rivals
from shelfcast.demand.successors import inherit, suggest_successors

_FEWEST_PERIODS = 8


@dataclass
class Demand:
    origin: int
    panel: Panel
    """What the members learn from: demand in place of sales, and any columns for rivals."""
    factor: np.ndarray
    """Series × step: multiplies their forecasts. Zero where the series is closed or out of season."""
    ceiling: np.ndarray
    """Series × step: the most that a silent series is expected to sell."""
    for_totals: np.ndarray
    """Series × period: the same demand, as it is summed into totals."""
    one_offs: float = 0.0
    """The share of sales that capped one-offs regularly add."""
    alerts: list[Alert] = field(default_factory=list)
    changed: Counter[str] = field(default_factory=Counter)
    """Kind of finding → cells of the history that it changed."""

    def continues(self, earlier: "Demand") -> bool:
        """Whether it revises nothing of what an earlier origin took for demand."""
        pairs = [(self.panel.sales, earlier.panel.sales), (self.for_totals, earlier.for_totals)]
        pairs += [(values, earlier.panel.known[name]) for name, values in self.panel.known.items()]
        return self.one_offs == earlier.one_offs and all(
            np.may_share_memory(now, then) or np.array_equal(now[:, : then.shape[1]], then, equal_nan=True)
            for now, then in pairs
        )


class DemandModel(BaseModel):
    """What is learned once per fit. All else is worked out anew at each origin, so no finding outlives its evidence."""

    effects: Effects = Effects()
    rivals: list[Rivals] = []

    @classmethod
    def learn(cls, panel: Panel, options: DemandOptions, closures: Closures) -> "DemandModel":
        if not options.enabled or panel.n_periods < _FEWEST_PERIODS:
            return cls()
        panel = closures.hide(corrected(panel))
        effects = Effects.learn(panel)
        return cls(effects=effects, rivals=find_rivals(panel, effects) if options.rivals else [])

    def estimate(self, recorded: Panel, options: DemandOptions, closures: Closures, explain: bool = False) -> Demand:
        """With `explain`, the result holds an alert for each finding that bears on the horizon."""
        panel, shape = corrected(recorded), (recorded.n_series, recorded.horizon)
        demand = Demand(
            panel.n_periods,
            panel,
            np.ones(shape, dtype=np.float32),
            np.full(shape, np.inf, dtype=np.float32),
            panel.sales,
        )
        panel, demand.alerts = inherit(panel, demand.factor)
        demand.alerts += correction_alerts(recorded) if explain else []
        demand.panel = with_rivals(panel, self.rivals)
        if not options.enabled or panel.n_periods < _FEWEST_PERIODS:
            return demand
        sales = panel.sales.copy()
        if closures.values or closures.events:
            sales[closures.closed(panel)[:, : panel.n_periods]] = np.nan
        pattern, groupings = self.effects.pattern(replace(panel, sales=sales)), groupings_of(panel)
        draft = Draft(panel, sales, demand.for_totals, pattern, demand.factor, groupings, explain)
        gaps, without_gaps = find_gaps(draft, options)
        expected = Expectation.of(without_gaps, draft.pattern, panel.calendar)
        # That matrix has served, and becomes the draft's own copy.
        without_gaps[:], draft.for_totals = demand.for_totals, without_gaps
        for kind, cells in gaps.hidden.items():
            draft.hide(kind, cells & ~gaps.zeros)
        if options.recurring:
            learn_closed_weekdays(draft, expected)
            learn_recurring(draft, expected)
        lost = (gaps.hidden["stock_out"] | gaps.hidden["no_data"]) & ~(gaps.zeros & np.isnan(draft.sales))
        fill_totals(draft, gaps, lost, expected.mean)
        for kind, cells in gaps.hidden.items():
            draft.hide(kind, cells)
        if options.outliers:
            demand.one_offs = cap_outliers(draft, expected, self.effects)
        if options.level_shifts:
            follow_level_shifts(draft)
        if explain:
            for pauses in gaps.pauses:
                explain_pauses(draft, *pauses, lost)
        suggest_successors(draft, gaps)
        demand.for_totals = draft.for_totals
        demand.panel, demand.ceiling = replace(demand.panel, sales=draft.sales), gaps.ceiling
        demand.alerts, demand.changed = demand.alerts + draft.alerts, +draft.changed
        return demand


def demand_of(panel: Panel, options: DemandOptions) -> Demand:
    """Learn and estimate in one step, with closed periods left out, for commands that fit no members."""
    closures = Closures.learn(corrected(panel))
    demand = DemandModel.learn(panel, options, closures).estimate(panel, options, closures, explain=True)
    return replace(demand, panel=closures.hide(demand.panel))
