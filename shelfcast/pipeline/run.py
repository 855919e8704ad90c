"""The main job: sales in, a published forecast out."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl

from shelfcast.pipeline.account import describe_night
from shelfcast.pipeline.experiments.champion import following
from shelfcast.pipeline.experiments.registry import register_run
from shelfcast.pipeline.experiments.scored import write_scored
from shelfcast.pipeline.frames import output_frames
from shelfcast.pipeline.job import Job
from shelfcast.pipeline.nightly import gates
from shelfcast.pipeline.nightly.night import Evening, Night, advance, save
from shelfcast.pipeline.nightly.publish import publish, tidy, unfinished
from shelfcast.pipeline.nightly.state import Stored, open_state
from shelfcast.pipeline.outputs import Result, published_info, write_info, write_tables
from shelfcast.pipeline.reporting import write_report
from shelfcast.pipeline.settings import Config
from shelfcast.pipeline.tracking import Tracker
from shelfcast.runtime.errors import GateError, ShelfcastError
from shelfcast.runtime.files import lack_of_room, new_name, remove
from shelfcast.runtime.lock import locked
from shelfcast.runtime.notices import Notice
from shelfcast.runtime.progress import log


def run(config: Config, as_of: date | None = None, refit: bool = False) -> Result:
    output = Path(config.output)
    with _minding_the_disk(output), locked(output), Tracker(config) as tracker, following(config) as job:
        latest = published_info(output)
        stored = open_state(output / "state", latest.get("run_id"))
        newest = stored.manifest.as_of if stored.manifest else latest.get("as_of") if stored.damaged else None
        tidy(output, config.nightly)
        try:
            if as_of and newest and as_of.isoformat() < str(newest):
                night, result = _rerun(job, as_of, str(newest))
            else:
                night, result = _tonight(job, stored, as_of, refit)
        finally:
            try:
                tidy(output, config.nightly)
            except OSError as error:
                log.warning("Could not tidy %s, which the next run will do: %s", output, error)
        tracker.log(result, "run")
        if config.registry.publish:
            register_run(night.forecaster, night.evening.panel, result)
    return result


def _tonight(job: Job, stored: Stored, as_of: date | None, refit: bool) -> tuple[Night, Result]:
    config, output, run_id = job.config, Path(job.config.output), new_name()
    evening = Evening(job, job.read(as_of), stored)
    with job.watch.stage("gates"):
        passed = gates.check_sales(evening, as_of, refit)
    night = advance(evening, run_id, refit)
    job.task.runner.close()
    try:
        night.notices += [*passed.notices, *gates.check_forecast(night)]
    except GateError:
        remove(stored.folder / "checkpoints")  # Fits that gave a bad forecast are not worth reusing.
        raise
    with job.watch.stage("store"):
        save(night, run_id, passed.absent)
    result = _write(night, run_id, unfinished(output / "runs", run_id), _previous_forecast(evening))
    if config.database:
        from shelfcast.data.sql import write_forecast

        with job.watch.stage("database"):
            write_forecast(config.database, result.forecast, evening.as_of)
    write_info(result.folder, result.info)
    return night, replace(result, folder=publish(result.folder, run_id, output / "latest"))


def _rerun(job: Job, as_of: date, newest: str) -> tuple[Night, Result]:
    """A night before the stored one: fitted afresh, and kept apart from all that is newer."""
    output, run_id = Path(job.config.output), new_name()
    folder = unfinished(output / "reruns", run_id)
    night = advance(Evening(job, job.read(as_of), Stored(folder / "state")), run_id)
    remove(folder / "state")
    night.reasons = [f"--as-of {as_of} is before the stored state"]
    message = f"--as-of {as_of} is before the stored night of {newest}, so `latest` stays. See {output / 'rerun'}."
    night.notices.insert(0, Notice("rerun", 1, message))
    result = _write(night, run_id, folder, None)
    result.info["published"] = False
    write_info(folder, result.info)
    return night, replace(result, folder=publish(folder, run_id, output / "rerun"))


def _write(night: Night, run_id: str, folder: Path, previous: pl.DataFrame | None) -> Result:
    job = night.evening.job
    with job.watch.stage("write"):
        frames = output_frames(night.issued, job.config)
        write_tables(folder, frames, parquet=True, csv=job.config.csv)
        scores = {"live": night.live} | ({} if night.by_step is None else {"by_step": night.by_step})
        write_tables(folder, {"leaderboard": night.leaderboard, **scores}, parquet=False, csv=True)
        if night.evaluation:
            write_scored(night.evaluation, folder)
        info = {"run_id": run_id, "published": True, **describe_night(night)}
    made = night.forecaster, night.issued, night.evaluation
    write_report(job, folder, *made, info, night.leaderboard, night.live, previous, night.rows, night.by_step)
    return Result(folder, info, night.leaderboard, frames | scores)


def _previous_forecast(evening: Evening) -> pl.DataFrame | None:
    if evening.last:
        with suppress(OSError, pl.exceptions.PolarsError):  # It serves only a comparison in the report.
            return pl.read_parquet(Path(evening.job.config.output, "latest", "forecast.parquet").read_bytes())
    return None


@contextmanager
def _minding_the_disk(output: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, pl.exceptions.PolarsError) as error:
        if not (reason := lack_of_room(error)):
            raise
        raise ShelfcastError(
            f"Cannot write to {output}: {reason}. Nothing was published, and the stored state is intact. "
            "Free some disk space, or lower nightly.keep_runs, and run again."
        ) from None
