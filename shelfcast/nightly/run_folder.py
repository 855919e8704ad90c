"""One panel's night as a complete run folder that is not yet published."""

from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from shelfcast.forecasting.outputs import Result, write_tables
from shelfcast.forecasting.scored import write_scored
from shelfcast.nightly.alerts import alerts_of
from shelfcast.nightly.inputs import RunInputs
from shelfcast.nightly.metadata import add_notices, describe_night
from shelfcast.nightly.past_plans import PLAN, plan_table
from shelfcast.nightly.publish import unfinished
from shelfcast.nightly.result import RunResult
from shelfcast.planning import alert_log
from shelfcast.planning.alert_table import alert_table, series_table
from shelfcast.planning.dismissed import Dismissed
from shelfcast.planning.findings import Findings
from shelfcast.report.workbook import write_workbook
from shelfcast.report.writing import write_report


def write_night(night: RunResult, run_id: str) -> Result:
    job, panel, previous = night.inputs.job, night.inputs.panel, _previous_forecast(night.inputs)
    folder = unfinished(Path(job.config.output) / ("reruns" if night.inputs.rerun else "runs"), run_id)
    with job.watch.stage("write"):
        frames = night.decisions.frames(night.forecast, job.config)
        scores = {"live": night.live} | ({} if night.by_step is None else {"by_step": night.by_step})
        if night.decisions.override_scores is not None:
            scores["overrides"] = night.decisions.override_scores
        write_tables(folder, frames, parquet=True, csv=job.config.csv)
        write_tables(folder, {"leaderboard": night.leaderboard, **scores}, job.is_partition, csv=not job.is_partition)
        if panel.known:
            plan_table(panel).write_parquet(folder / PLAN)
        if night.evaluation and not job.is_partition:
            write_scored(night.evaluation, folder)
        info = {"run_id": run_id, "published": True, **describe_night(night)}
        found, alerts = alert_log.found_table(panel, alerts_of(night), night.forecast.series.forecast), {}
        if job.is_partition:  # The whole job lists them.
            found.write_parquet(folder / "alerts.parquet")
        else:
            alerts = write_alerts(folder, found, night.inputs.planning.dismissed, panel.keys.columns, info)
        result = Result(folder, info, night.leaderboard, frames | scores | alerts)
        if job.config.excel and not job.is_partition:
            add_notices(info, write_workbook(result, panel))
    made = night.forecaster, night.forecast, night.evaluation
    write_report(job, result, *made, previous, night.decisions)
    return result


def write_alerts(
    folder: Path, found: pl.DataFrame, dismissed: Dismissed, keys: list[str], info: dict[str, Any]
) -> dict[str, pl.DataFrame]:
    """Returns the tables that users read, by file stem. `info` gains what was dismissed."""
    as_of = date.fromisoformat(info["as_of"])
    findings = Findings()
    log = dismissed.applied(alert_log.next_log(found, dismissed.earlier, as_of, set(dismissed.rows["id"])), findings)
    log.write_parquet(folder / alert_log.FILE)
    add_notices(info, findings.notices)
    tables = {"alerts": alert_table(log, keys, as_of), "alert_series": series_table(log, keys)}
    write_tables(folder, tables, parquet=False, csv=True)
    return tables


def _previous_forecast(inputs: RunInputs) -> pl.DataFrame | None:
    if inputs.last:
        with suppress(OSError, pl.exceptions.PolarsError):  # It serves only a comparison in the report.
            return pl.read_parquet(Path(inputs.job.config.output, "latest", "forecast.parquet").read_bytes())
    return None
