"""The aggregate levels of a job, and the models that forecast them directly."""

from dataclasses import replace

import numpy as np

from shelfcast.data.panel import Panel
from shelfcast.demand.estimate import Demand
from shelfcast.ensemble.hierarchy import Hierarchy, Level, find_levels
from shelfcast.forecasting.checkpoints import Checkpoints
from shelfcast.forecasting.job import Job
from shelfcast.forecasting.members import Members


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
    task = replace(job.task, effort=max(1, job.task.effort))
    return Members(job.config.reconcile.models, task, job.watch, of_totals=True, checkpoints=checkpoints)


def totals_of(demand: Demand, recorded: Panel, hierarchy: Hierarchy) -> Panel:
    """The aggregates that the models of totals see."""
    return hierarchy.panel(replace(recorded, sales=demand.for_totals))


def predict_totals(of_totals: Members, totals: Panel, origins: list[int], demand: Demand) -> np.ndarray:
    """Origin × aggregate × step: the mean of the models, or NaN where none covers an aggregate."""
    mean = np.ma.masked_invalid(of_totals.predict(totals, origins).values).mean(axis=1).filled(np.nan)
    return (mean * (1 + demand.one_offs if of_totals.task.point == "mean" else 1)).astype(np.float32)
