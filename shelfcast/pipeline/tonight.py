"""One panel's night, up to a complete run folder that is not yet published."""

from contextlib import suppress
from datetime import date
from pathlib import Path

import polars as pl

from shelfcast.pipeline.account import describe_night
from shelfcast.pipeline.experiments.scored import write_scored
from shelfcast.pipeline.frames import output_frames
from shelfcast.pipeline.nightly import gates
from shelfcast.pipeline.nightly.night import Evening, Night, advance, save
from shelfcast.pipeline.nightly.publish import unfinished
from shelfcast.pipeline.outputs import Result, write_tables
from shelfcast.pipeline.reporting import write_report
from shelfcast.runtime.errors import GateError
from shelfcast.runtime.files import remove
from shelfcast.runtime.notices import Notice


def prepare_night(evening: Evening, run_id: str, as_of: date | None, refit: bool) -> tuple[Night, Result]:
    job = evening.job
    with job.watch.stage("gates"):
        passed = gates.check_sales(evening, as_of, refit)
    night = advance(evening, run_id, refit)
    job.task.runner.close()
    try:
        night.notices += [*passed.notices, *gates.check_forecast(night)]
    except GateError:
        remove(evening.stored.folder / "checkpoints")  # Fits that gave a bad forecast are not worth reusing.
        raise
    with job.watch.stage("store"):
        save(night, run_id, passed.absent)
    folder = unfinished(Path(job.config.output) / "runs", run_id)
    return night, write_night(night, run_id, folder, _previous_forecast(evening))


def write_night(night: Night, run_id: str, folder: Path, previous: pl.DataFrame | None) -> Result:
    job = night.evening.job
    with job.watch.stage("write"):
        frames = output_frames(night.issued, job.config)
        scores = {"live": night.live} | ({} if night.by_step is None else {"by_step": night.by_step})
        write_tables(folder, frames, parquet=True, csv=job.config.csv)
        write_tables(folder, {"leaderboard": night.leaderboard, **scores}, job.is_partition, csv=not job.is_partition)
        if night.evaluation and not job.is_partition:
            write_scored(night.evaluation, folder)
        info = {"run_id": run_id, "published": True, **describe_night(night)}
    made = night.forecaster, night.issued, night.evaluation
    write_report(job, folder, *made, info, night.leaderboard, night.live, previous, night.rows, night.by_step)
    return Result(folder, info, night.leaderboard, frames | scores)


def rerun_notes(output: Path, as_of: date, newest: str) -> tuple[str, Notice]:
    """For a night before the stored one: why it is fitted afresh, and what became of it."""
    message = f"--as-of {as_of} is before the stored night of {newest}, so `latest` stays. See {output / 'rerun'}."
    return f"--as-of {as_of} is before the stored state", Notice("rerun", 1, message)


def _previous_forecast(evening: Evening) -> pl.DataFrame | None:
    if evening.last:
        with suppress(OSError, pl.exceptions.PolarsError):  # It serves only a comparison in the report.
            return pl.read_parquet(Path(evening.job.config.output, "latest", "forecast.parquet").read_bytes())
    return None
