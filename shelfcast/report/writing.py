"""`report.html` for a run or a backtest: gather the data, store it beside the page, and write the page."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.demand.closures import Closures
from shelfcast.forecasting.evaluation import Evaluation
from shelfcast.forecasting.forecast_rows import ForecastRows
from shelfcast.forecasting.forecaster import EnsembleForecast, FittedPipeline
from shelfcast.forecasting.job import Job
from shelfcast.forecasting.outputs import Result
from shelfcast.models.base import Forecast
from shelfcast.planning.decisions import Decisions
from shelfcast.report.collect.decisions import with_decisions
from shelfcast.report.collect.gathering import gather
from shelfcast.report.collect.merging import merged
from shelfcast.report.collect.subject import Subject
from shelfcast.report.contents import FOLDER, UNREADABLE, Contents
from shelfcast.report.overview import write_overview
from shelfcast.report.page import write_page
from shelfcast.report.verdict import judge
from shelfcast.runtime.progress import log


def write_report(
    job: Job,
    result: Result,
    forecaster: FittedPipeline,
    prediction: EnsembleForecast,
    evaluation: Evaluation | None,
    previous_forecast: pl.DataFrame | None,
    decisions: Decisions,
) -> None:
    """Call it while `latest` is still the run that made `previous_forecast`."""

    def gathered() -> Contents:
        subject = Subject.of_run(forecaster, decisions.forecast or prediction)
        before = None if previous_forecast is None else _stored(Path(job.config.output) / "latest", result.info)
        rows = prediction.members.rows
        contents = gather(job, subject, evaluation, result, rows, previous_forecast, before)
        return with_decisions(contents, decisions, prediction)

    _write(job, result.folder, result.info, gathered)


def write_backtest_report(
    job: Job,
    folder: Path,
    evaluation: Evaluation,
    info: dict[str, Any],
    latest: dict[str, Forecast],
    closures: Closures,
    rows: ForecastRows | None = None,
) -> None:
    def gathered() -> Contents:
        subject = Subject.of_backtest(evaluation, latest, closures)
        return gather(job, subject, evaluation, Result(folder, info, evaluation.leaderboard, {}), rows)

    _write(job, folder, info, gathered)


def write_merged_report(job: Job, result: Result, parts: dict[str, Path], catalogue: Panel) -> None:
    """`parts` are the folders of the partitions' own results, by name."""
    _write(job, result.folder, result.info, lambda: merged(result, parts, catalogue))


def _write(job: Job, folder: Path, info: dict[str, Any], gathered: Callable[[], Contents]) -> None:
    """A fault in the report must not keep a good forecast from being published. A full disk must."""
    with job.watch.stage("report"):
        try:
            contents = gathered()
            contents.save(folder)
            if not job.is_partition:
                verdict = judge(contents)
                info["verdict"] = {"answer": verdict.answer, "reason": verdict.reason, "concerns": verdict.concerns}
                write_overview(folder / "report.html", contents)
        except (OSError, MemoryError):
            raise
        except Exception as error:
            if os.environ.get("SHELFCAST_DEBUG"):
                raise
            message = f"The report could not be made: {type(error).__name__}: {error}"
            _warn(info, message)
            write_page(folder / "report.html", "no_report.html", message=message)


def _stored(run: Path, info: dict[str, Any]) -> Contents | None:
    try:
        return Contents.load(run) if (run / FOLDER).exists() else None
    except UNREADABLE:
        _warn(info, f"The last run's {FOLDER} cannot be read: the report's history of weights and misses starts again.")
        return None


def _warn(info: dict[str, Any], message: str) -> None:
    log.warning("%s", message)
    info["warnings"].append(message)
