"""The aggregate levels of a job, and the models that forecast them directly."""

from dataclasses import replace

import numpy as np

from shelfcast.data.alerts import Alert
from shelfcast.data.panel import Panel
from shelfcast.demand.estimate import Demand
from shelfcast.ensemble.hierarchy import Hierarchy, Level, find_levels
from shelfcast.forecasting.checkpoints import Checkpoints
from shelfcast.forecasting.finish import Finished
from shelfcast.forecasting.job import Job
from shelfcast.forecasting.members import Members

_FAR = 0.04
"""A total that is moved by more than this share gets an alert."""


def choose_levels(job: Job, panel: Panel) -> list[Level]:
    if job.common:
        return job.common.levels
    if job.config.hierarchy is None:
        return find_levels(panel)
    distinct = {frozenset(level): list(dict.fromkeys(level)) for level in job.config.hierarchy}
    return [level for names, level in distinct.items() if not names >= set(panel.keys.columns)]


def total_members(job: Job, levels: list[Level], checkpoints: Checkpoints | None = None) -> Members | None:
    """None where totals are only summed. Medians do not add up, so they are reconciled only on request."""
    wanted = job.task.point == "mean" or job.config.hierarchy is not None
    if not levels or not wanted or job.config.reconcile.trust == 0:
        return None
    # A user's feature may read keys and columns that a total lacks.
    features = job.task.features.model_copy(update={"custom": []})
    task = replace(job.task, effort=max(1, job.task.effort), features=features)
    return Members(job.config.reconcile.models, task, job.watch, of_totals=True, checkpoints=checkpoints)


def totals_of(demand: Demand, hierarchy: Hierarchy) -> Panel:
    """The aggregates that the models of totals see."""
    return hierarchy.panel(demand.for_totals)


def predict_totals(of_totals: Members, totals: list[Panel]) -> np.ndarray:
    """Origin × aggregate × step, from one panel per origin: the mean of the models, or NaN where none covers it."""
    values = of_totals.predict_from(map(of_totals.demand_at, totals)).values
    return np.ma.masked_invalid(values).mean(axis=1).filled(np.nan).astype(np.float32)


def far_pulls(hierarchy: Hierarchy, finished: Finished, origin: int) -> list[Alert]:
    """One alert, for the aggregate that the models of totals moved by the most units, if they moved any far."""
    before, after = (hierarchy.total(cube[0]).sum(axis=1) for cube in (finished.before_totals, finished.forecast))
    moved = np.abs(after - before)
    if not (is_far := moved > _FAR * before).any():
        return []
    node = int((moved * is_far).argmax())
    _, *values = hierarchy.nodes.row(node, named=True).items()
    name = ", ".join(f"{column} {value}" for column, value in values if value is not None) or "all series"
    change = after[node] / before[node] - 1
    others = int(is_far.sum()) - 1
    message = (
        f"The models of totals disagree with those of the single series. They {'raised' if change > 0 else 'lowered'} "
        f"the forecast for {name} by {abs(change):.0%}"
    )
    message += f", and moved {others:,} other totals by over {_FAR:.0%}." if others else "."
    action = "Published. The key reconcile.limit sets how far they may move it."
    return [Alert(None, origin, "totals_pull", message, action, float(moved[node]))]
