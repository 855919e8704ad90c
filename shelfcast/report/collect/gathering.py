"""A run or a backtest → the plain data that its report is made from."""

from datetime import date
from typing import Any

import numpy as np
import polars as pl

from shelfcast.data.kinds import whole_numbers
from shelfcast.forecasting.evaluation import Evaluation
from shelfcast.forecasting.forecast_rows import ForecastRows
from shelfcast.forecasting.job import Job
from shelfcast.forecasting.launch_backtest import LaunchScore
from shelfcast.forecasting.outputs import Result
from shelfcast.planning.alert_log import read_log
from shelfcast.report.attention import by_priority
from shelfcast.report.collect import past
from shelfcast.report.collect.drivers import affordable, driver_columns, importance_frame
from shelfcast.report.collect.groups import describe_groups
from shelfcast.report.collect.series import as_series, changes, describe_series, misses
from shelfcast.report.collect.subject import Subject
from shelfcast.report.contents import Contents, Facts

_LIMITS = ("untested_steps", "tuned_periods", "beyond_plan", "unseen_season")


def gather(
    job: Job,
    subject: Subject,
    evaluation: Evaluation | None,
    result: Result,
    rows: ForecastRows | None = None,
    previous_forecast: pl.DataFrame | None = None,
    before: Contents | None = None,
) -> Contents:
    """`before` is what the last run gathered."""
    panel = subject.panel
    facts = _facts(job, subject, result.info)
    length = past.remembered(subject.panel)
    before = before if before and before.facts.as_of <= facts.as_of and not before.facts.partitions else None
    published = ahead = known_before = None
    if previous_forecast is not None:
        placed, known_before = past.placed(panel, previous_forecast, panel.n_periods - length, length + panel.horizon)
        published, ahead = placed[:, :length], placed[:, length:]
    earlier = past.earlier_forecasts(panel, evaluation, before, published)
    missed, facts.missed = misses(panel, earlier)
    changed, facts.compared = changes(subject, ahead)
    columns = {"earlier": earlier, **missed, **changed, **past.weight_columns(subject, evaluation, before)}
    series = describe_series(subject, known_before).hstack(as_series(columns))
    contents = Contents(facts, series, describe_groups(subject, earlier), result.leaderboard)
    take_tables(contents, result)
    if evaluation:
        contents.by_step = evaluation.by_step
    if rows:
        facts.explained_by, contents.importance = rows.member, importance_frame(rows)
        if rows.table:
            drivers = driver_columns(rows, subject.members[rows.member], affordable(rows, by_priority(contents)))
            contents.series = series.hstack(as_series(drivers))
    return contents


def take_tables(contents: Contents, result: Result) -> None:
    """Those that the report shows as they were published."""
    for name in ("by_step", "live", "alerts", "overrides"):
        setattr(contents, name, result.tables.get(name, pl.DataFrame()))
    if (log := read_log(result.folder)) is not None:
        contents.alert_log = log.filter(status="listed")


def messages(info: dict[str, Any]) -> dict[str, Any]:
    """The fields of `Facts` that come from `run.json`."""
    limits = {notice["code"]: notice["message"] for notice in info["notices"] if notice["code"] in _LIMITS}
    replay = info.get("orders", {}).get("replay", [])
    return {
        "warnings": list(info["warnings"]),
        "notes": info.get("notes", []),
        "limits": limits,
        "outside": info.get("outside", []),
        "order_replay": replay,
        "launch_test": [LaunchScore(**score) for score in info.get("launch_test", [])],
    }


def _facts(job: Job, subject: Subject, info: dict[str, Any]) -> Facts:
    config, panel = job.config, subject.panel
    members = {
        name: {
            "covered": int(np.count_nonzero(~np.isnan(forecast.values[:, 0]))),
            "skipped": len(forecast.skipped),
            "failed": len(forecast.failed),
        }
        for name, forecast in subject.latest.items()
    }
    return Facts(
        command=subject.command,
        title=config.title,
        calendar=panel.calendar,
        periods=panel.n_periods,
        origin=subject.origin,
        horizon=panel.horizon,
        metric=config.metric,
        point=job.task.point,
        band=(config.quantiles[0], config.quantiles[-1]) if len(config.quantiles) > 1 else None,
        whole=whole_numbers(panel),
        combiner=config.ensemble.name,
        members=members,
        scored=[date.fromisoformat(day) for day in info.get("scored_origins", [])],
        **messages(info),
    )
