"""The members' side of a backtest: fit at each cutoff, forecast from each origin, keep everything."""

from dataclasses import dataclass, replace

import numpy as np

from shelfcast.data.panel import Panel
from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.ensemble.record import Record
from shelfcast.ensemble.traits import Traits
from shelfcast.evaluation.origins import Plan
from shelfcast.models.base import Forecast
from shelfcast.pipeline.job import Job
from shelfcast.pipeline.members import MemberForecasts, Members
from shelfcast.pipeline.totals import averaged


@dataclass
class Trial:
    panel: Panel
    plan: Plan
    names: list[str]
    record: Record
    closed: np.ndarray
    fallback: np.ndarray
    hierarchy: Hierarchy | None
    totals: np.ndarray | None
    """Origin × aggregate × step, forecast directly."""
    latest: dict[str, Forecast]

    def before(self, period: int) -> "Trial":
        """As it stood when only the periods before this one had been observed."""
        record = self.record.before(period)
        kept = slice(0, len(record.origins))
        totals = None if self.totals is None else self.totals[kept]
        known = {"closed": self.closed[kept], "fallback": self.fallback[kept], "totals": totals}
        return replace(self, panel=self.panel.upto(period), record=record, **known)  # type: ignore[arg-type]


def run_trial(
    job: Job, panel: Panel, plan: Plan, members: Members, hierarchy: Hierarchy | None, of_totals: Members | None
) -> Trial:
    window = job.config.backtest.window
    totals = averaged(_roll(of_totals, hierarchy.panel(panel), plan, window)) if hierarchy and of_totals else None
    found = _roll(members, panel, plan, window)
    # A closed period teaches the ensemble nothing: every member has it right.
    sales = panel.sales.copy() if found.closed.any() else panel.sales
    for origin, closed in zip(plan.origins, found.closed if found.closed.any() else [], strict=False):
        arrived = sales[:, origin : origin + panel.horizon]
        arrived[closed[:, : arrived.shape[1]]] = np.nan
    record = Record(plan.origins, found.values, sales, found.traits)
    return Trial(
        panel, plan, list(members.models), record, found.closed, found.fallback, hierarchy, totals, found.latest
    )


def fitting_panel(panel: Panel, cutoff: int, window: int | None) -> Panel:
    return panel.upto(cutoff).since(cutoff - (window or cutoff))


def _roll(members: Members, panel: Panel, plan: Plan, window: int | None) -> MemberForecasts:
    folds = []
    for origins in plan.folds:
        members.fit(fitting_panel(panel, origins[0], window))
        folds.append(members.predict(panel, origins))
    values, closed, fallback = (
        np.concatenate([getattr(f, name) for f in folds]) for name in ("values", "closed", "fallback")
    )
    return MemberForecasts(values, closed, fallback, Traits.joined([fold.traits for fold in folds]), folds[-1].latest)
