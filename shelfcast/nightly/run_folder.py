"""One panel's night as a complete run folder that is not yet published."""

from contextlib import suppress
from pathlib import Path

import polars as pl

from shelfcast.forecasting.alert_table import alert_table
from shelfcast.forecasting.outputs import Result, write_tables
from shelfcast.forecasting.scored import write_scored
from shelfcast.nightly.alerts import alerts_of
from shelfcast.nightly.inputs import RunInputs
from shelfcast.nightly.metadata import add_notices, describe_night
from shelfcast.nightly.publish import unfinished
from shelfcast.nightly.result import RunResult
from shelfcast.report.workbook import write_workbook
from shelfcast.report.writing import write_report


def write_night(night: RunResult, run_id: str) -> Result:
    job, previous = night.inputs.job, _previous_forecast(night.inputs)
    folder = unfinished(Path(job.config.output) / ("reruns" if night.inputs.rerun else "runs"), run_id)
    with job.watch.stage("write"):
        frames = night.decisions.frames(night.forecast, job.config)
        scores = {"live": night.live} | ({} if night.by_step is None else {"by_step": night.by_step})
        if night.decisions.override_scores is not None:
            scores["overrides"] = night.decisions.override_scores
        alerts = alert_table(night.inputs.panel, alerts_of(night))
        write_tables(folder, frames, parquet=True, csv=job.config.csv)
        write_tables(
            folder,
            {"leaderboard": night.leaderboard, "alerts": alerts, **scores},
            job.is_partition,
            csv=not job.is_partition,
        )
        if night.evaluation and not job.is_partition:
            write_scored(night.evaluation, folder)
        info = {"run_id": run_id, "published": True, **describe_night(night)}
        result = Result(folder, info, night.leaderboard, frames | scores | {"alerts": alerts})
        if job.config.excel and not job.is_partition:
            add_notices(info, write_workbook(result, night.inputs.panel))
    made = night.forecaster, night.forecast, night.evaluation
    write_report(
        job, folder, *made, info, night.leaderboard, night.live, previous, night.by_step, alerts, night.decisions
    )
    return result


def _previous_forecast(inputs: RunInputs) -> pl.DataFrame | None:
    if inputs.last:
        with suppress(OSError, pl.exceptions.PolarsError):  # It serves only a comparison in the report.
            return pl.read_parquet(Path(inputs.job.config.output, "latest", "forecast.parquet").read_bytes())
    return None
