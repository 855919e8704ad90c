"""The backtest on its own: scores without a forecast. It never touches `latest`."""

from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path

from shelfcast.data.panel import Panel
from shelfcast.data.partitions import Partition
from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.evaluation.leaderboard import ENSEMBLE
from shelfcast.evaluation.origins import Plan, plan_backtest
from shelfcast.evaluation.replay import published_comparison
from shelfcast.pipeline.account import describe_job, failure_notices
from shelfcast.pipeline.evaluation import breakdown_columns, evaluate
from shelfcast.pipeline.experiments.champion import following
from shelfcast.pipeline.experiments.scored import write_scored
from shelfcast.pipeline.job import Job, started
from shelfcast.pipeline.members import Members
from shelfcast.pipeline.outputs import Result, new_folder, point_at, write_info, write_tables
from shelfcast.pipeline.partitions.dispatch import dispatch
from shelfcast.pipeline.partitions.merging import merge_backtests
from shelfcast.pipeline.reading import partitioned
from shelfcast.pipeline.reporting import kept_rows, write_backtest_report
from shelfcast.pipeline.settings import Config
from shelfcast.pipeline.totals import choose_levels, total_members
from shelfcast.pipeline.tracking import Tracker
from shelfcast.pipeline.trial import Trial, run_trial
from shelfcast.runtime.errors import InputError


def backtest(config: Config, as_of: date | None = None, replay: bool = False) -> Result:
    """With `replay`, forecast one step ahead from every period, and add the published comparison of combiners."""
    with Tracker(config) as tracker, following(config) as job:
        if config.is_split and replay:
            raise InputError("--replay compares combiners on one panel. Choose a partition with --set partition=NAME.")
        result = _in_partitions(job, as_of) if config.is_split else _backtest(job, job.read(as_of), replay)
        tracker.log(result, "backtest")
    point_at(Path(config.output) / "backtest", result.folder)
    return result


def backtest_panel(config: Config, panel: Panel, name: str) -> Result:
    """One side of a comparison: its MLflow run takes the name. It has no report, and `OUTPUT/backtest` stays."""
    with Tracker(config) as tracker, started(config) as job:
        last_day = panel.calendar.last_day(panel.n_periods - 1)
        result = _in_partitions(job, last_day, report=False) if config.is_split else _backtest(job, panel, report=False)
        result.info["name"] = name
        tracker.log(result, "backtest")
    return result


def _in_partitions(job: Job, as_of: date | None, report: bool = True) -> Result:
    """All on the same origins: those that the largest partition would have alone."""
    config = job.config
    with partitioned(config, as_of) as chain:
        with job.watch.stage("partitions"):
            largest = max(partition.n_series for partition in chain.partitions)
            plan = plan_backtest(
                replace(chain.catalogue, sales=chain.catalogue.sales[:largest]), config.backtest, job.task.effort
            )
            _check_plan(job, chain.catalogue, plan)
            runs = dispatch(job, chain, partial(_one_partition, plan, report), chain.scratch)
        result = merge_backtests(job, chain, runs, new_folder(Path(config.output) / "backtests"), report)
    write_info(result.folder, result.info)
    return result


def _one_partition(plan: Plan, report: bool, job: Job, partition: Partition) -> Path:
    with job.watch.stage("read"):
        panel = partition.panel(from_first_date=True)
    return _backtest(job, panel, report=report, plan=plan).folder


def _check_plan(job: Job, panel: Panel, plan: Plan) -> None:
    if not plan.origins:
        raise InputError(f"{job.config.data.sales}: {panel.n_periods} periods are too few for a backtest. It needs 6.")


def _backtest(job: Job, panel: Panel, replay: bool = False, report: bool = True, plan: Plan | None = None) -> Result:
    config = job.config
    breakdown_columns(job, panel)  # A misspelt name should stop it before the fits, not after.
    plan = plan or plan_backtest(panel, config.backtest, job.task.effort, every_period=replay)
    members = Members(config.members, job.task, job.watch)
    first_scored = min((origin for origin in plan.origins if origin >= plan.scored_from), default=-1)
    with kept_rows(members, panel.n_series, first_scored) as rows:
        trial = backtest_trial(job, panel.with_horizon(1) if replay else panel, plan, members)
    job.task.runner.close()
    with job.watch.stage("score"):
        evaluation = evaluate(job, trial)
        tables = {"by_step": evaluation.by_step, "by_attribute": evaluation.by_attribute}
        if replay:
            ours = evaluation.forecasts[ENSEMBLE]
            tables["replay"] = published_comparison(trial.record, trial.names, evaluation.scorer, config.metric, ours)
    info = describe_job(job, panel, evaluation, failure_notices(trial.latest))
    result = Result(new_folder(Path(config.output) / "backtests"), info, evaluation.leaderboard, tables)
    write_tables(
        result.folder, {"leaderboard": result.leaderboard, **tables}, job.is_partition, csv=not job.is_partition
    )
    write_scored(evaluation, result.folder, every_model=True)
    if report:
        write_backtest_report(job, result.folder, evaluation, info, trial.latest, members.closures, rows)
    write_info(result.folder, info)
    return result


def backtest_trial(job: Job, panel: Panel, plan: Plan, members: Members | None = None) -> Trial:
    _check_plan(job, panel, plan)
    levels = choose_levels(job, panel)
    members, hierarchy = (
        members or Members(job.config.members, job.task, job.watch),
        Hierarchy.of(panel, levels) if levels else None,
    )
    return run_trial(job, panel, plan, members, hierarchy, total_members(job, levels))
