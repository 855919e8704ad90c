"""A night in partitions.

Each partition's folder is laid out like an output folder, but its own `latest` only follows the job's. So one
rename still commits the forecast and the state of all of them.
"""

import hashlib
import json
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from shelfcast import __version__
from shelfcast.config.nightly import GateOptions
from shelfcast.data.partitions import Partition, PartitionedData, partition_names
from shelfcast.data.read.sources import fetch, scratch_folder
from shelfcast.forecasting.job import Job
from shelfcast.forecasting.outputs import Result, published_info, read_info, write_info
from shelfcast.forecasting.reading import PARTITIONS, partitioned
from shelfcast.nightly import gates
from shelfcast.nightly.finding import Finding
from shelfcast.nightly.inputs import RunInputs
from shelfcast.nightly.output_folder import OutputFolder
from shelfcast.nightly.publish import complete, tidy, unfinished
from shelfcast.nightly.result import RunResult
from shelfcast.nightly.state import open_state, waiting_run
from shelfcast.pipeline.partitions.dispatch import dispatch, listed
from shelfcast.pipeline.partitions.merging import merge_runs
from shelfcast.planning.dismissed import with_overruled
from shelfcast.planning.files import PlanningFiles, read_planning_files
from shelfcast.planning.findings import Findings
from shelfcast.planning.override_file import refuse_shared_totals
from shelfcast.runtime.files import checksum, checksums, new_name, remove
from shelfcast.runtime.lock import locked
from shelfcast.runtime.notices import Notice

RunNight = Callable[[RunInputs, str, date | None, bool], tuple[RunResult, Result]]
_NO_BEARING = {"engine", "mlflow", "database", "nightly", "timeouts", "output", "registry", "tune", "diagnose"}


def run_partitions(job: Job, output: OutputFolder, run_night: RunNight, as_of: date | None, refit: bool) -> Result:
    """A complete run folder that is not yet published."""
    rerun, before = output.rerun, published_info(output.path)
    folder = unfinished(output.path / ("reruns" if rerun else "runs"), output.run_id)
    if rerun:
        job.config = job.config.model_copy(update={"gates": GateOptions(enabled=False)})
        job.notices.insert(0, rerun.notice)
    with job.watch.stage("partitions"), partitioned(job.config, as_of) as data:
        job.notices += [] if rerun else _vanished(job, data, before)
        planning = read_planning_files(job.config, data.catalogue)
        job.notices += planning.findings.notices
        if planning.overrides:
            names = partition_names(data.catalogue, job.config.partition_by)
            refuse_shared_totals(planning.overrides, data.catalogue, names)
        work = partial(_night, run_night, as_of, refit, data.catalogue.n_series, replace(planning, findings=Findings()))
        runs = dispatch(job, data, work, (folder if rerun else output.path) / PARTITIONS)
    _judge_gates(job, data, runs)
    result = merge_runs(job, data, runs, folder, output.run_id, planning, [rerun.reason] if rerun else None)
    remove(folder / PARTITIONS)
    return result


def _night(
    run_night: RunNight,
    as_of: date | None,
    refit: bool,
    all_series: int,
    planning: PlanningFiles,
    job: Job,
    partition: Partition,
) -> Path:
    home, limit = Path(job.config.output), job.config.gates.partitions
    # A worker that was given up for dead may still be at it.
    with locked(home, wait=True):
        with job.watch.stage("read"):
            panel = with_overruled(partition.panel(), planning.dismissed.overruled)
        published = published_info(home).get("run_id")
        lenient = limit is False or partition.n_series <= limit * all_series
        inputs = RunInputs(job, panel, open_state(home / "state", published), lenient, planning=planning)
        digest = _digest(inputs, [as_of, refit, published, planning.digest()])
        if (run := waiting_run(home / "state", published)) and _is_finished(home / "runs" / run, digest):
            write_info(home / "runs" / run, read_info(home / "runs" / run) | {"reused": True})
            return home / "runs" / run
        tidy(home, job.config.nightly, is_partition=True)
        _, result = run_night(inputs, run := new_name(), as_of, refit)
        write_info(result.folder, result.info | {"inputs": digest, "files": checksums(result.folder, result.folder)})
        return complete(result.folder, run)


def _digest(inputs: RunInputs, arguments: list[Any]) -> str:
    """Of all that a partition's result depends on."""
    job, panel = inputs.job, inputs.panel
    settings = job.config.model_dump(mode="json", exclude=_NO_BEARING)
    lives = [
        None if days is None else days.tolist() for days in (panel.last_row, panel.first_planned, panel.delisted_from)
    ]
    with scratch_folder() as scratch:
        outside = [fetch(source.partition("#")[0], scratch) for source in job.config.outside_forecasts.values()]
        settings["outside_forecasts"] = [checksum(path) for files in outside for path in files.values()]
    parts = [__version__, settings, job.common, inputs.fingerprint, panel.notices, lives, inputs.lenient, arguments]
    return hashlib.sha256(json.dumps(parts, default=repr, sort_keys=True).encode()).hexdigest()


def _is_finished(run: Path, inputs: str) -> bool:
    info = read_info(run)
    is_same = info.get("inputs") == inputs and "alerts.parquet" in info["files"]
    return is_same and info["files"].items() <= checksums(run, run).items()


def _vanished(job: Job, data: PartitionedData, before: dict[str, Any]) -> list[Notice]:
    """Partitions of the last night that have no rows at all."""
    if before.get("config", {}).get("partition_by") != job.config.partition_by:
        return []
    options, now = job.config.gates, {partition.name for partition in data.partitions}
    if not (gone := [partition for partition in before["partitions"] if partition["name"] not in now]):
        return []
    count = sum(partition["series"] for partition in gone)
    share = count / before["data"]["series"]
    cause = (
        f"{listed([partition['name'] for partition in gone])} vanished from the export, with {share:.0%} of the series"
    )
    if options.enabled and options.vanished is not False and share > options.vanished:
        raise gates.stopped([Finding("vanished", cause)])
    return [Notice("series_removed", count, f"{count:,} series get no forecast, as {cause}.")]


def _judge_gates(job: Job, data: PartitionedData, runs: list[Path]) -> None:
    """One small store with a bad day is a warning, as it would be without partitions. Many of them are not."""
    failed = {}
    for partition, run in zip(data.partitions, runs, strict=True):
        if notices := [notice for notice in read_info(run)["notices"] if notice["code"] == gates.LET_THROUGH]:
            failed[partition.name] = partition.n_series, notices[0]["message"]
    share, limit = sum(size for size, _ in failed.values()) / data.catalogue.n_series, job.config.gates.partitions
    if limit is not False and share > limit:
        first = next(iter(failed.values()))[1].rstrip(".")
        cause = (
            f"gates failed in partitions with {share:.0%} of the series: {listed(list(failed))}. In the first: {first}"
        )
        raise gates.stopped([Finding("partitions", cause)])
