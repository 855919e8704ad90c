"""Score one config on given origins. A plain function of its arguments, so any process can run it."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.data.partitions import split
from shelfcast.ensemble.hierarchy import Hierarchy, Level
from shelfcast.evaluation.metrics import Scorer
from shelfcast.evaluation.origins import Plan
from shelfcast.evaluation.pooling import pooled
from shelfcast.pipeline.calibration import choose_trust, pooled_weights, reconciled, replay, start_combiner
from shelfcast.pipeline.experiments.reuse import Memory, Remembered
from shelfcast.pipeline.job import Job, started
from shelfcast.pipeline.members import Members
from shelfcast.pipeline.settings import Config
from shelfcast.pipeline.totals import choose_levels, total_members
from shelfcast.pipeline.trial import run_trial


@dataclass(frozen=True)
class Score:
    metrics: dict[str, float]
    """The ensemble's point metrics, as a backtest would give them."""
    broken: dict[str, str]
    """Member → why it gave no forecast at all."""
    reused: int = 0
    """How many fits were saved by earlier trials."""


def score(config: Config, panel: Panel, plan: Plan, memory: Memory | None = None, cores: int | None = None) -> Score:
    reused = memory.reused if memory else 0
    with started(config, cores) as job:
        levels, parts = choose_levels(job, panel), split(panel, config.partition_by if config.is_split else [])
        found = [_score(job, part, levels, plan, memory) for part in parts]
    metrics = pooled([pl.DataFrame([{"all": True, **scores}]) for scores, _ in found], ["all"], config.metric)
    broken = {name: why for name, why in found[0][1].items() if all(name in others for _, others in found)}
    return Score(
        metrics.drop("all").fill_null(np.nan).row(0, named=True), broken, (memory.reused if memory else 0) - reused
    )


def _score(
    job: Job, panel: Panel, levels: list[Level], plan: Plan, memory: Memory | None
) -> tuple[dict[str, float], dict[str, str]]:
    config = job.config
    members, of_totals = Members(config.members, job.task, job.watch), total_members(job, levels)
    for group, specs in ((members, config.members), (of_totals, config.reconcile.models)):
        if group and memory:
            group.models = {spec.title: Remembered(group.models[spec.title], spec, memory) for spec in specs}
    hierarchy = Hierarchy.of(panel, levels) if levels else None
    trial = run_trial(job, panel, plan, members, hierarchy, of_totals)
    earlier = trial.before(plan.scored_from)
    chose = len(earlier.record.origins)
    combined = replay(trial, start_combiner(job, earlier, config.ensemble, pooled_weights(job, earlier)))
    published = reconciled(trial, combined, choose_trust(job, earlier, combined[:chose]))
    broken = {name: found.failed[0] for name, found in trial.latest.items() if len(found.failed) == panel.n_series}
    return Scorer.at(panel, plan.origins[chose:], hierarchy, keeps_sums=True).score(published[chose:]), broken
