"""The output folder during a run: locked and tidied, with the state that the run starts from."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl

from shelfcast.config.schema import Config
from shelfcast.data.partitions import folder_name
from shelfcast.forecasting.job import Job
from shelfcast.forecasting.outputs import Result, point_at, published_info, read_info, write_info
from shelfcast.forecasting.reading import PARTITIONS
from shelfcast.nightly.inputs import Rerun
from shelfcast.nightly.metadata import add_notices
from shelfcast.nightly.publish import publish, run_folders, tidy
from shelfcast.nightly.rollback import finish_rollback
from shelfcast.nightly.state import Stored, published_state
from shelfcast.runtime.errors import InputError, ShelfcastError
from shelfcast.runtime.files import lack_of_room, new_name, remove
from shelfcast.runtime.lock import locked
from shelfcast.runtime.progress import log


@dataclass
class OutputFolder:
    path: Path
    run_id: str
    stored: Stored
    rerun: Rerun | None

    def publish(self, job: Job, result: Result) -> Result:
        """Write the database table, then make the run `latest`. A rerun changes neither."""
        result.info["published"] = not self.rerun
        previous = published_info(self.path)
        result.info["previous_run"] = previous.get("run_id")
        if job.config.database and not self.rerun:
            from shelfcast.data.sql import write_forecast

            with job.watch.stage("database"):
                as_of = date.fromisoformat(result.info["as_of"])
                orders = result.scan("orders") if "orders" in result.tables else None
                own = [previous["as_of"]] if "as_of" in previous else []
                notices = write_forecast(job.config.database, result.scan("forecast"), as_of, orders, own)
                add_notices(result.info, notices)
        write_info(result.folder, result.info)
        result = result.moved(publish(result.folder, self.run_id, self.path / ("rerun" if self.rerun else "latest")))
        _tidy_or_warn(job.config)
        if not self.rerun:
            _prune_partitions(self.path)
        return result


@contextmanager
def locked_output(config: Config) -> Iterator[None]:
    if config.partition:
        raise InputError("partition: a run publishes all partitions or none, and so does a rollback. Remove this key.")
    output = Path(config.output)
    try:
        with locked(output):
            yield
    except (OSError, pl.exceptions.PolarsError) as error:
        if not (reason := lack_of_room(error)):
            raise
        raise ShelfcastError(
            f"Cannot write to {output}: {reason}. Nothing was published, and the stored state is intact. "
            "Free some disk space, or lower nightly.keep_runs, and run again."
        ) from None


@contextmanager
def opened_output(config: Config, as_of: date | None) -> Iterator[OutputFolder]:
    output = Path(config.output)
    run_id = new_name()
    with locked_output(config):
        finish_rollback(config)
        stored = published_state(output)
        newest, rerun = _newest_night(output, stored), None
        if as_of and newest and as_of.isoformat() < newest:
            # Its scratch state is named as unfinished, so tidying removes it.
            rerun = Rerun.of(output, as_of, newest)
            stored = Stored(output / "reruns" / f".{run_id}-state.partial")
        tidy_job(config)
        try:
            yield OutputFolder(output, run_id, stored, rerun)
        except BaseException:
            _tidy_or_warn(config)
            raise


def _newest_night(output: Path, stored: Stored) -> str | None:
    latest = published_info(output)
    if "partitions" in latest and (output / PARTITIONS).is_dir():
        return latest["as_of"]
    if stored.manifest:
        return stored.manifest.as_of.isoformat()
    return latest.get("as_of") if stored.damaged else None


def tidy_job(config: Config) -> None:
    """Also moves each partition on to the run that the job has published. It is safe to repeat."""
    output = Path(config.output)
    tidy(output, config.nightly)
    for partition in published_info(output).get("partitions", []):
        home = output / PARTITIONS / folder_name(partition["name"])
        run = home / "runs" / Path(partition["run_id"]).name
        if run.is_dir() and (home / "latest").resolve() != run.resolve():
            point_at(home / "latest", run)
            tidy(home, config.nightly, is_partition=True)


def _prune_partitions(output: Path) -> None:
    """Those that no kept run names. Only after publishing: until then, a new partition's work may be reused."""
    if locks := list((output / PARTITIONS).glob("*/.lock")):
        infos = [published_info(output), *map(read_info, run_folders(output / "runs"))]
        named = {folder_name(partition["name"]) for info in infos for partition in info.get("partitions", [])}
        for lock in locks:
            if lock.parent.name not in named:
                remove(lock.parent)


def _tidy_or_warn(config: Config) -> None:
    try:
        tidy_job(config)
    except OSError as error:
        log.warning("Could not tidy %s, which the next run will do: %s", config.output, error)
