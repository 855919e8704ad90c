"""Score one config on given origins. A plain function of its arguments, so any process can run it."""

from dataclasses import dataclass

from shelfcast.data.panel import Panel
from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.evaluation.metrics import Scorer
from shelfcast.evaluation.origins import Plan
from shelfcast.pipeline.calibration import choose_trust, pooled_weights, reconciled, replay, start_combiner
from shelfcast.pipeline.experiments.reuse import Memory, Remembered
from shelfcast.pipeline.job import started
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


def score(config: Config, panel: Panel, plan: Plan, memory: Memory | None = None) -> Score:
    with started(config) as job:
        levels = choose_levels(job, panel)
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
    return Score(Scorer.at(panel, plan.origins[chose:], hierarchy).score(published[chose:]), broken)
