"""Score one config on given origins. A plain function of its arguments, so any process can run it."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.config.schema import Config
from shelfcast.data.panel import Panel
from shelfcast.data.partitions import split
from shelfcast.ensemble.hierarchy import Hierarchy, Level
from shelfcast.evaluation.metrics import Scorer
from shelfcast.evaluation.origins import Splits
from shelfcast.evaluation.pooling import pooled
from shelfcast.experiments.tune.reuse import Memory, RememberedMembers
from shelfcast.forecasting.calibration import ensemble_after
from shelfcast.forecasting.cross_validation import cross_validate
from shelfcast.forecasting.job import Job, started
from shelfcast.forecasting.members import Members
from shelfcast.forecasting.totals import choose_levels, total_members


@dataclass(frozen=True)
class Score:
    metrics: dict[str, float]
    """The ensemble's point metrics, as a backtest would give them."""
    broken: dict[str, str]
    """Member → why it gave no forecast at all."""
    reused: int = 0
    """How many fits were saved by earlier trials."""


def score(
    config: Config, panel: Panel, splits: Splits, memory: Memory | None = None, cores: int | None = None
) -> Score:
    reused = memory.reused if memory else 0
    with started(config, cores) as job:
        levels = choose_levels(job, panel)
        parts = split(panel, config.partition_by if config.is_split else [])
        results = [_score(job, part, levels, splits, memory) for part in parts.values()]
    metrics = pooled([pl.DataFrame([{"all": True, **scores}]) for scores, _ in results], ["all"], config.metric)
    broken = {name: why for name, why in results[0][1].items() if all(name in others for _, others in results)}
    return Score(
        metrics.drop("all").fill_null(np.nan).row(0, named=True), broken, (memory.reused if memory else 0) - reused
    )


def _score(
    job: Job, panel: Panel, levels: list[Level], splits: Splits, memory: Memory | None
) -> tuple[dict[str, float], dict[str, str]]:
    config = job.config
    members = Members(config.members, job.task, job.watch)
    of_totals = total_members(job, levels)
    if memory:
        members = RememberedMembers(members, config.members, memory)
        of_totals = of_totals and RememberedMembers(of_totals, config.reconcile.models, memory)
    hierarchy = Hierarchy.of(panel, levels) if levels else None
    validation = cross_validate(job, panel, splits, members, hierarchy, of_totals)
    earlier = validation.before(splits.scored_from)
    chose = len(earlier.out_of_sample.origins)
    published = ensemble_after(job, validation, earlier)
    broken = {
        name: forecast.failed[0]
        for name, forecast in validation.members.latest.items()
        if len(forecast.failed) == panel.n_series
    }
    return Scorer.at(panel, splits.origins[chose:], hierarchy, keeps_sums=True).score(published[chose:]), broken
