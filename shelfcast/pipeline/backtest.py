"""The backtest on its own: scores without a forecast. It never touches `latest`."""

from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np

from shelfcast.config.schema import Config
from shelfcast.data.panel import Panel
from shelfcast.data.partitions import Partition
from shelfcast.demand.switches import DemandOptions
from shelfcast.evaluation.leaderboard import ENSEMBLE
from shelfcast.evaluation.origins import Splits, backtest_splits
from shelfcast.evaluation.replay import published_comparison
from shelfcast.forecasting.backtest_limits import after_search, first_scored
from shelfcast.forecasting.calibration import ensemble_after
from shelfcast.forecasting.cross_validation import backtest_members
from shelfcast.forecasting.evaluation import breakdown_columns, evaluate
from shelfcast.forecasting.frames import cross_validation_frame
from shelfcast.forecasting.job import Job, started
from shelfcast.forecasting.members import Members
from shelfcast.forecasting.outputs import Result, new_folder, point_at, write_info, write_tables
from shelfcast.forecasting.outside import read_outside_forecasts, with_outside
from shelfcast.forecasting.reading import partitioned
from shelfcast.forecasting.scored import write_scored
from shelfcast.nightly.metadata import describe_job, describe_outside, failure_notices
from shelfcast.nightly.publish import prune_backtests
from shelfcast.pipeline.partitions.dispatch import dispatch
from shelfcast.pipeline.partitions.merging import merge_backtests
from shelfcast.report.writing import write_backtest_report
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.threads import serial_if_few
from shelfcast.tracking.champion import followed
from shelfcast.tracking.tracker import Tracker


def backtest(config: Config, as_of: date | None = None, replay: bool = False) -> Result:
    """With `replay`, forecast one step ahead from every period, and add the published comparison of combiners."""
    adopted, notices = followed(config)
    with Tracker(config) as tracker, started(adopted, notices=notices) as job:
        if config.is_split and replay:
            raise InputError("--replay compares combiners on one panel. Choose a partition with --set partition=NAME.")
        if config.is_split:
            result = _in_partitions(job, as_of)
        else:
            panel = job.read(as_of)
            splits = backtest_splits(panel, adopted.backtest, job.task.effort, every_period=replay)
            result = _backtest(job, panel, after_search(adopted, panel, splits), replay)
        tracker.log(result, "backtest")
    point_at(Path(config.output) / "backtest", result.folder)
    prune_backtests(Path(config.output), config.nightly)
    return result


def backtest_panel(config: Config, panel: Panel, name: str) -> Result:
    """One side of a comparison: its MLflow run takes the name. It has no report, and `OUTPUT/backtest` stays."""
    with Tracker(config) as tracker, started(config) as job:
        last_day = panel.calendar.last_day(panel.n_periods - 1)
        if config.is_split:
            result = _in_partitions(job, last_day, compared=True)
        else:
            result = _backtest(job, panel, backtest_splits(panel, config.backtest, job.task.effort), report=False)
        result.info["name"] = name
        tracker.log(result, "backtest")
    return result


def _in_partitions(job: Job, as_of: date | None, compared: bool = False) -> Result:
    """All on the same origins: those that the largest partition would have alone."""
    config, report = job.config, not compared
    with partitioned(config, as_of) as data:
        with job.watch.stage("partitions"):
            largest = max(partition.n_series for partition in data.partitions)
            splits = backtest_splits(
                replace(data.catalogue, sales=data.catalogue.sales[:largest]), config.backtest, job.task.effort
            )
            _check_splits(job, data.catalogue, splits)
            # The sides of a comparison must share their origins.
            splits = splits if compared else after_search(config, data.catalogue, splits)
            runs = dispatch(job, data, partial(_one_partition, splits, report), data.scratch)
        result = merge_backtests(job, data, runs, new_folder(Path(config.output) / "backtests"), report)
    write_info(result.folder, result.info)
    return result


def _one_partition(splits: Splits, report: bool, job: Job, partition: Partition) -> Path:
    with job.watch.stage("read"):
        panel = partition.panel(from_first_date=True)
    return _backtest(job, panel, splits, report=report).folder


def _check_splits(job: Job, panel: Panel, splits: Splits) -> None:
    if not splits.origins:
        raise InputError(f"{job.config.data.sales}: {panel.n_periods} periods are too few for a backtest. It needs 6.")


def _backtest(job: Job, panel: Panel, splits: Splits, replay: bool = False, report: bool = True) -> Result:
    config = job.config
    breakdown_columns(job, panel)  # A misspelt name should stop it before the fits, not after.
    _check_splits(job, panel, splits)
    outside = read_outside_forecasts(job, panel) if report and not replay else []
    members = Members(config.members, job.task, job.watch)
    explained = first_scored(config, panel, splits)
    validation = backtest_members(job, panel.with_horizon(1) if replay else panel, splits, members, explained)
    validation.members.require_any()
    is_measured = report and not replay and config.demand.enabled and config.backtest.demand_gain
    without_demand = _without_demand(job, panel, splits) if is_measured else None
    job.task.runner.close()
    with job.watch.stage("score"), serial_if_few(panel.n_series):
        evaluation = evaluate(job, validation, without_demand)
    evaluation = with_outside(job, panel, splits, evaluation, outside)
    with job.watch.stage("score"), serial_if_few(panel.n_series):
        tables = {"by_step": evaluation.by_step, "by_attribute": evaluation.by_attribute}
        if replay:
            ours = evaluation.forecasts[ENSEMBLE]
            tables["replay"] = published_comparison(
                validation.out_of_sample, validation.names, evaluation.scorer, config.metric, ours
            )
    notices = [*failure_notices(validation.members.latest), *(notice for one in outside for notice in one.notices)]
    info = describe_job(job, panel, evaluation, notices) | describe_outside(job, evaluation.outside)
    result = Result(new_folder(Path(config.output) / "backtests"), info, evaluation.leaderboard, tables)
    write_tables(
        result.folder, {"leaderboard": result.leaderboard, **tables}, job.is_partition, csv=not job.is_partition
    )
    write_scored(evaluation, result.folder, every_model=True)
    if report:
        tables["cross_validation"] = cross_validation_frame(evaluation, config)
        tables["cross_validation"].write_parquet(result.folder / "cross_validation.parquet")
        write_backtest_report(
            job, result.folder, evaluation, info, validation.members.latest, members.closures, validation.members.rows
        )
    write_info(result.folder, info)
    return result


def _without_demand(job: Job, panel: Panel, splits: Splits) -> np.ndarray:
    """The whole backtest again, as `demand: false` would give it."""
    off = DemandOptions(enabled=False)
    plain = replace(job, config=job.config.model_copy(update={"demand": off}), task=replace(job.task, demand=off))
    validation = backtest_members(plain, panel, splits)
    return ensemble_after(plain, validation, validation.before(first_scored(job.config, panel, splits)))
