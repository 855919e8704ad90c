"""Taking `latest`, the state, the archive and the database table back to an earlier run.

The aim is written to `rollback.txt` first, and every step can be repeated. So whatever opens the output folder next
finishes a rollback that was killed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from shelfcast.config.schema import Config
from shelfcast.data.partitions import folder_name
from shelfcast.forecasting.outputs import Tables, point_at, published_info, read_info
from shelfcast.forecasting.reading import PARTITIONS
from shelfcast.nightly.earlier_states import restore_state
from shelfcast.nightly.publish import archive_latest, archived, run_folders
from shelfcast.runtime.errors import InputError, ShelfcastError
from shelfcast.runtime.files import remove, write_whole
from shelfcast.runtime.progress import log

_AIM = "rollback.txt"


@dataclass(frozen=True)
class Rollback:
    run: str
    as_of: date
    has_state: bool
    """Without it, the next run fits afresh."""


def roll_back(config: Config, to: str | None) -> Rollback:
    """To the run before `latest`, or to a named one. The caller holds the lock, and has tidied the folder."""
    output = Path(config.output)
    run = _chosen(output, to)
    write_whole(output / _AIM, run.name)
    try:
        _restore_table(config, run)
    except ShelfcastError:
        remove(output / _AIM)  # The transaction failed, so nothing has changed.
        raise
    return _restore_files(output, run)


def finish_rollback(config: Config) -> Rollback | None:
    """One that was interrupted, if there is one."""
    output = Path(config.output)
    if not (output / _AIM).exists():
        return None
    run = output / "runs" / Path((output / _AIM).read_text(encoding="utf-8")).name
    if "as_of" not in read_info(run):
        raise InputError(
            f"{output / _AIM}: a rollback to {run} was interrupted, and that run is gone. Remove this file."
        )
    log.warning("Finishing the interrupted rollback to %s.", run.name)
    _restore_table(config, run)
    return _restore_files(output, run)


def _chosen(output: Path, to: str | None) -> Path:
    latest = published_info(output)
    if "run_id" not in latest:
        raise InputError(f"{output} holds no published run, so there is nothing to roll back.")
    earlier = {info["run_id"]: info["as_of"] for info in _earlier_runs(output, latest)}
    name = next(iter(earlier), None) if to is None else Path(to).name
    # A date stands for the last run that was published as of it.
    name = next((run for run, as_of in earlier.items() if as_of == name), name)
    if name not in (*earlier, latest["run_id"]):
        if name is None:
            problem = (
                f"No run before {latest['run_id']} is kept: it is the first, or they were pruned (nightly.keep_runs)."
            )
        elif name in (run.name for run in run_folders(output / "runs")):
            problem = f"--to {to}: that run is not before `latest`. It was rolled back, or never published."
        else:
            problem = f"--to {to}: {output / 'runs'} has no such run. It may have been pruned (nightly.keep_runs)."
        choices = "".join(f"\n- {run}, on sales up to {as_of}" for run, as_of in earlier.items())
        raise InputError(f"{problem} Nothing was changed." + (f" Choose from:{choices}" if choices else ""))
    run = output / "runs" / str(name)
    if not (run / "forecast.parquet").is_file():
        raise InputError(f"{run / 'forecast.parquet'} is missing. Nothing was changed. Choose another run with --to.")
    return run


def _earlier_runs(output: Path, info: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Newest first. A run that does not name the one that it replaced is taken to have followed the one before it."""
    names = [run.name for run in run_folders(output / "runs")]
    while True:
        before = [name for name in names if name < info["run_id"]]
        previous = info.get("previous_run", before[-1] if before else None)
        if previous not in names or "run_id" not in (info := read_info(output / "runs" / previous)):
            return
        names.remove(previous)
        yield info


def _restore_table(config: Config, run: Path) -> None:
    if config.database:
        from shelfcast.data.sql import restore_forecast

        tables = Tables(run)
        as_of = date.fromisoformat(read_info(run)["as_of"])
        orders = tables.scan("orders") if (run / "orders.parquet").exists() else None
        restore_forecast(config.database, tables.scan("forecast"), as_of, orders)


def _restore_files(output: Path, run: Path) -> Rollback:
    info = read_info(run)
    own_runs = {output / PARTITIONS / folder_name(part["name"]): part["run_id"] for part in info.get("partitions", [])}
    own_runs = own_runs or {output: run.name}
    restored = {}
    for home in {output, *own_runs, *(output / PARTITIONS).glob("*/")}:
        restored[home] = restore_state(home, own_runs.get(home))
        if home != output and published_info(home).get("run_id") != own_runs.get(home):
            remove(home / "latest")
            remove(home / "runs")
    point_at(output / "latest", run)
    for path in archived(output):
        if path.stem > info["as_of"]:
            remove(path)
    archive_latest(output)
    remove(output / _AIM)
    return Rollback(run.name, date.fromisoformat(info["as_of"]), all(restored[home] for home in own_runs))
