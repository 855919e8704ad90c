"""A night in partitions.

Each partition's folder is laid out like an output folder, but its own `latest` only follows the job's. So one
rename still commits the forecast and the state of all of them.
"""

import hashlib
import json
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from shelfcast import __version__
from shelfcast.data.partitions import Chain, Partition, folder_name
from shelfcast.pipeline.job import Job
from shelfcast.pipeline.nightly import gates
from shelfcast.pipeline.nightly.night import Evening
from shelfcast.pipeline.nightly.options import GateOptions, NightlyOptions
from shelfcast.pipeline.nightly.publish import complete, tidy, unfinished
from shelfcast.pipeline.nightly.state import open_state, waiting_run
from shelfcast.pipeline.outputs import Result, point_at, published_info, read_info, write_info
from shelfcast.pipeline.partitions.dispatch import dispatch, listed
from shelfcast.pipeline.partitions.merging import merge_runs
from shelfcast.pipeline.reading import PARTITIONS, partitioned
from shelfcast.pipeline.tonight import prepare_night, rerun_notes
from shelfcast.runtime.files import checksums, new_name, remove
from shelfcast.runtime.lock import locked
from shelfcast.runtime.notices import Notice

_KEEP_ONE = NightlyOptions(keep_runs=1, keep_archive=1)
_NO_BEARING = {"engine", "mlflow", "database", "nightly", "timeouts", "output", "registry", "tune", "diagnose"}


def prepare(job: Job, run_id: str, as_of: date | None, refit: bool, newer: str | None) -> Result:
    """A complete run folder that is not yet published."""
    output, before = Path(job.config.output), published_info(Path(job.config.output))
    folder = unfinished(output / ("reruns" if newer else "runs"), run_id)
    if newer:
        job.config = job.config.model_copy(update={"gates": GateOptions(enabled=False)})
    with job.watch.stage("partitions"), partitioned(job.config, as_of) as chain:
        job.notices += [] if newer else _vanished(job, chain, before)
        work = partial(_night, as_of, refit, chain.catalogue.n_series)
        runs = dispatch(job, chain, work, (folder if newer else output) / PARTITIONS)
    _judge_gates(job, chain, runs)
    reasons = None
    if newer and as_of:
        reason, notice = rerun_notes(output, as_of, newer)
        reasons, job.notices = [reason], [notice, *job.notices]
    result = merge_runs(job, chain, runs, folder, run_id, reasons)
    remove(folder / PARTITIONS)
    return result


def have_state(output: Path, info: dict[str, Any]) -> bool:
    return "partitions" in info and (output / PARTITIONS).is_dir()


def follow_latest(output: Path) -> None:
    """Move each partition on to the run that the job has published. It is safe to repeat."""
    for partition in published_info(output).get("partitions", []):
        home = output / PARTITIONS / folder_name(partition["name"])
        run = home / "runs" / Path(partition["run_id"]).name
        if run.is_dir() and (home / "latest").resolve() != run.resolve():
            point_at(home / "latest", run)
            tidy(home, _KEEP_ONE)


def _night(as_of: date | None, refit: bool, all_series: int, job: Job, partition: Partition) -> Path:
    home, limit = Path(job.config.output), job.config.gates.partitions
    # A worker that was given up for dead may still be at it.
    with locked(home, wait=True):
        with job.watch.stage("read"):
            panel = partition.panel()
        published = published_info(home).get("run_id")
        lenient = limit is False or partition.n_series <= limit * all_series
        evening = Evening(job, panel, open_state(home / "state", published), lenient)
        inputs = _digest(evening, [as_of, refit, published])
        if (run := waiting_run(home / "state", published)) and _is_finished(home / "runs" / run, inputs):
            write_info(home / "runs" / run, read_info(home / "runs" / run) | {"reused": True})
            return home / "runs" / run
        tidy(home, _KEEP_ONE)
        _, result = prepare_night(evening, run := new_name(), as_of, refit)
        write_info(result.folder, result.info | {"inputs": inputs, "files": checksums(result.folder, result.folder)})
        return complete(result.folder, run)


def _digest(evening: Evening, arguments: list[Any]) -> str:
    """Of all that a partition's result depends on."""
    job, panel = evening.job, evening.panel
    settings = job.config.model_dump(mode="json", exclude=_NO_BEARING)
    lives = [
        None if days is None else days.tolist() for days in (panel.last_row, panel.first_planned, panel.delisted_from)
    ]
    inputs = [__version__, settings, job.common, evening.fingerprint, panel.notices, lives, evening.lenient, arguments]
    return hashlib.sha256(json.dumps(inputs, default=repr, sort_keys=True).encode()).hexdigest()


def _is_finished(run: Path, inputs: str) -> bool:
    info = read_info(run)
    return info.get("inputs") == inputs and info["files"].items() <= checksums(run, run).items()


def _vanished(job: Job, chain: Chain, before: dict[str, Any]) -> list[Notice]:
    """Partitions of the last night that have no rows at all."""
    if before.get("config", {}).get("partition_by") != job.config.partition_by:
        return []
    options, now = job.config.gates, {partition.name for partition in chain.partitions}
    if not (gone := [partition for partition in before["partitions"] if partition["name"] not in now]):
        return []
    count = sum(partition["series"] for partition in gone)
    share = count / before["data"]["series"]
    cause = (
        f"{listed([partition['name'] for partition in gone])} vanished from the export, with {share:.0%} of the series"
    )
    if options.enabled and options.vanished is not False and share > options.vanished:
        raise gates.stopped([gates.Finding("vanished", cause)])
    return [Notice("series_removed", count, f"{count:,} series get no forecast, as {cause}.")]


def _judge_gates(job: Job, chain: Chain, runs: list[Path]) -> None:
    """One small store with a bad day is a warning, as it would be without partitions. Many of them are not."""
    failed = {}
    for partition, run in zip(chain.partitions, runs, strict=True):
        if found := [notice for notice in read_info(run)["notices"] if notice["code"] == gates.LET_THROUGH]:
            failed[partition.name] = partition.n_series, found[0]["message"]
    share, limit = sum(size for size, _ in failed.values()) / chain.catalogue.n_series, job.config.gates.partitions
    if limit is not False and share > limit:
        first = next(iter(failed.values()))[1].rstrip(".")
        cause = (
            f"gates failed in partitions with {share:.0%} of the series: {listed(list(failed))}. In the first: {first}"
        )
        raise gates.stopped([gates.Finding("partitions", cause)])
