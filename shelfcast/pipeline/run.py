"""The main job: sales in, a published forecast out."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl

from shelfcast.pipeline.experiments.champion import following
from shelfcast.pipeline.experiments.registry import register_run
from shelfcast.pipeline.job import Job
from shelfcast.pipeline.nightly.night import Evening, Night, advance
from shelfcast.pipeline.nightly.publish import publish, tidy, unfinished
from shelfcast.pipeline.nightly.state import Stored, open_state
from shelfcast.pipeline.outputs import Result, published_info, write_info
from shelfcast.pipeline.partitions import nights
from shelfcast.pipeline.settings import Config
from shelfcast.pipeline.tonight import prepare_night, rerun_notes, write_night
from shelfcast.pipeline.tracking import Tracker
from shelfcast.runtime.errors import InputError, ShelfcastError
from shelfcast.runtime.files import lack_of_room, new_name, remove
from shelfcast.runtime.lock import locked
from shelfcast.runtime.progress import log


def run(config: Config, as_of: date | None = None, refit: bool = False) -> Result:
    if config.partition:
        raise InputError("partition: a run publishes all partitions or none. Remove this key for `shelfcast run`.")
    output = Path(config.output)
    with _minding_the_disk(output), locked(output), Tracker(config) as tracker, following(config) as job:
        latest = published_info(output)
        stored = open_state(output / "state", latest.get("run_id"))
        newest = stored.manifest.as_of if stored.manifest else latest.get("as_of") if stored.damaged else None
        newest = latest["as_of"] if nights.have_state(output, latest) else newest
        is_rerun = as_of is not None and newest is not None and as_of.isoformat() < str(newest)
        _tidy(config)
        try:
            night, result = _prepare(job, stored, as_of, refit, str(newest) if is_rerun else None)
            result.info["published"] = not is_rerun
            if config.database and not is_rerun:
                from shelfcast.data.sql import write_forecast

                with job.watch.stage("database"):
                    write_forecast(config.database, result.scan("forecast"), date.fromisoformat(result.info["as_of"]))
            write_info(result.folder, result.info)
            link = output / ("rerun" if is_rerun else "latest")
            result = result.moved(publish(result.folder, result.info["run_id"], link))
        finally:
            try:
                _tidy(config)
            except OSError as error:
                log.warning("Could not tidy %s, which the next run will do: %s", output, error)
        tracker.log(result, "run")
        if config.registry.publish and night:
            register_run(night.forecaster, night.evening.panel, result)
    return result


def _prepare(
    job: Job, stored: Stored, as_of: date | None, refit: bool, newer: str | None
) -> tuple[Night | None, Result]:
    """A night before a `newer` one is fitted afresh, and kept apart from all that is stored."""
    output, run_id = Path(job.config.output), new_name()
    if job.config.partition_by:
        return None, nights.prepare(job, run_id, as_of, refit, newer)
    if not (newer and as_of):
        return prepare_night(Evening(job, job.read(as_of), stored), run_id, as_of, refit)
    folder = unfinished(output / "reruns", run_id)
    night = advance(Evening(job, job.read(as_of), Stored(folder / "state")), run_id)
    remove(folder / "state")
    reason, notice = rerun_notes(output, as_of, newer)
    night = replace(night, reasons=[reason], notices=[notice, *night.notices])
    return night, write_night(night, run_id, folder, None)


def _tidy(config: Config) -> None:
    tidy(Path(config.output), config.nightly)
    nights.follow_latest(Path(config.output))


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
