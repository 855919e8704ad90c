"""Handing partitions to the engine, and naming those that fail."""

import os
import traceback
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from shelfcast.config.schema import Config
from shelfcast.data.footprint import check_fits
from shelfcast.data.partitions import Partition, PartitionedData
from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.forecasting.evaluation import breakdown_columns
from shelfcast.forecasting.job import Job, SharedLevels, started
from shelfcast.forecasting.totals import choose_levels
from shelfcast.runtime.errors import ShelfcastError
from shelfcast.runtime.files import lack_of_room
from shelfcast.runtime.memory import available_memory
from shelfcast.runtime.progress import bar, log, only_warnings
from shelfcast.runtime.workers import Lost

Work = Callable[[Job, Partition], Path]
"""Returns the folder of its results. Doing it twice must be harmless, as an engine may."""
_MOST_NAMED = 5


@dataclass(frozen=True)
class _Failure:
    kind: type[ShelfcastError]
    message: str


def dispatch(job: Job, data: PartitionedData, work: Work, home: Path) -> list[Path]:
    """Each partition has its own output folder in `home`. One that fails does not keep the others from finishing."""
    config, partitions = job.config, data.partitions
    common = SharedLevels(choose_levels(job, data.catalogue), breakdown_columns(job, data.catalogue))
    if common.levels:
        Hierarchy.of(data.catalogue, common.levels)  # A misspelt name is the config's fault, and no partition's.
    largest = max(partitions, key=lambda partition: partition.n_series)
    if config.engine == "local" or config.engine.dask == "local":
        check_fits(f"The {largest.n_series:,} series of partition {largest.name}", largest.bytes_needed, config.data)
    job.task.runner.check_storage(Path(config.output), data.files)
    at_once = max(1, min(len(partitions), int(available_memory() // largest.bytes_needed)))
    folders, failures = [], {}
    with closing(job.task.runner.unhurried(at_once)) as runner, bar("partitions", len(partitions)) as advance:
        attempt = partial(_attempt, work, config, common, home, runner.cores_each)
        for number, (partition, outcome) in enumerate(zip(partitions, runner.map(attempt, partitions), strict=True), 1):
            if isinstance(outcome, Lost):
                outcome = _Failure(ShelfcastError, f"{outcome.reason}. It may have run out of memory.")
            if isinstance(outcome, _Failure):
                failures[partition.name] = outcome
            else:
                folders.append(outcome)
            status = "FAILED" if partition.name in failures else f"{partition.n_series:,} series"
            log.info("partition %d of %d, %s: %s", number, len(partitions), partition.name, status)
            advance()
    if failures:
        raise _error(failures, len(partitions))
    return folders


def listed(names: list[str]) -> str:
    return "; ".join(names[:_MOST_NAMED]) + (f" and {more:,} more" if (more := len(names) - _MOST_NAMED) > 0 else "")


def _attempt(
    work: Work, config: Config, common: SharedLevels, home: Path, cores: int, partition: Partition
) -> Path | _Failure:
    own = config.model_copy(update={"output": str(home / partition.folder_name), "csv": False})
    try:
        with only_warnings(), threadpool_limits(1), started(own, cores, common) as job:
            return work(job, partition)
    except ShelfcastError as error:
        return _Failure(type(error), str(error))
    except Exception as error:
        if reason := lack_of_room(error):
            return _Failure(ShelfcastError, f"Cannot write to {home}: {reason}. Free some disk space.")
        debug = os.environ.get("SHELFCAST_DEBUG")
        return _Failure(ShelfcastError, traceback.format_exc() if debug else f"{type(error).__name__}: {error}")


def _error(failures: dict[str, _Failure], count: int) -> ShelfcastError:
    by_message: dict[str, list[str]] = {}
    for name, failure in failures.items():
        by_message.setdefault(failure.message, []).append(name)
    causes = [f"\nPartition {listed(names)}: {message}" for message, names in by_message.items()]
    others = [name for names in list(by_message.values())[_MOST_NAMED:] for name in names]
    kind = max((failure.kind for failure in failures.values()), key=lambda kind: kind.exit_code)
    return kind(
        f"{len(failures):,} of {count:,} partitions failed, so nothing was published."
        + "".join(causes[:_MOST_NAMED])
        + (f"\nAlso: {listed(others)}." if others else "")
    )
