"""The plan that each night forecast with, so that a review can tell a change of plan from other changes."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.data.beyond_plan import Unplanned
from shelfcast.data.catalogue import positions
from shelfcast.data.panel import Panel
from shelfcast.data.plans import ahead_as_written
from shelfcast.forecasting.frames import horizon_frame

PLAN, PLANS = "plan.parquet", "plans"
"""In a run's folder, and beside the archive."""
_KNOWN, _ASSUMED = "known:", "assumed:"


def plan_table(panel: Panel) -> pl.DataFrame:
    """Beyond the plan, `assumed:…` names the rule that gave a value."""
    columns, cells = {}, panel.n_series * panel.horizon
    for name in panel.known:
        columns[_KNOWN + name] = ahead_as_written(panel, name)
        columns[_ASSUMED + name] = pl.repeat(None, cells, dtype=pl.String, eager=True)
    for part in panel.unplanned:
        columns[_ASSUMED + part.column] = pl.select(
            pl.when(pl.Series(part.cells.ravel())).then(pl.lit(part.rule))
        ).to_series()
    return horizon_frame(panel, columns)


def with_past_plan(panel: Panel, plan: pl.DataFrame) -> Panel:
    """The same panel wherever that plan does not differ. What was assumed both then and now has not changed."""
    series = positions(plan, panel.keys)
    steps = panel.calendar.periods(plan["date"].to_numpy()) - panel.n_periods
    is_inside = (series >= 0) & (steps >= 0) & (steps < panel.horizon)
    plan, series, steps = plan.filter(is_inside), series[is_inside], steps[is_inside]
    known = dict(panel.known)
    unplanned = {part.column: part for part in panel.unplanned}
    for name in (name for name in panel.known if _KNOWN + name in plan.columns):
        values = plan[_KNOWN + name]
        rules = plan[_ASSUMED + name]
        if name in panel.labels:
            values = values.cast(pl.Enum(panel.labels[name]), strict=False).to_physical()
        nowhere = Unplanned(name, rules.drop_nulls().first() or "last", np.zeros((panel.n_series, panel.horizon), bool))  # type: ignore[arg-type]
        part = unplanned.get(name, nowhere)
        was_assumed = rules.is_not_null().to_numpy()
        differs = values.is_not_null().to_numpy() & ~(was_assumed & part.cells[series, steps])
        known[name] = known[name].copy()
        cells = part.cells.copy()
        known[name][series[differs], panel.n_periods + steps[differs]] = values.to_numpy()[differs]
        cells[series, steps] = was_assumed
        unplanned[name] = replace(part, cells=cells)
    return replace(panel, known=known, unplanned=tuple(part for part in unplanned.values() if part.cells.any()))
