"""Making a run the latest, the archive of published forecasts, and clearing away what is old or unfinished."""

import re
from pathlib import Path

from shelfcast.config.nightly import NightlyOptions
from shelfcast.forecasting.outputs import point_at, published_info
from shelfcast.nightly.earlier_states import EARLIER
from shelfcast.nightly.past_plans import PLAN, PLANS
from shelfcast.nightly.state import commit_state
from shelfcast.runtime.files import flush, link_or_copy, remove

_RUN = re.compile(r"\d{8}T\d+-[0-9a-f]+")
_ARCHIVED = re.compile(r"\d{4}-\d\d-\d\d\.parquet")


def unfinished(parent: Path, run: str) -> Path:
    """Where a run is written. It gets its name when it is complete."""
    folder = parent / f".{run}.partial"
    folder.mkdir(parents=True)
    return folder


def complete(partial: Path, run: str) -> Path:
    flush(partial)
    return partial.rename(partial.with_name(run))


def publish(partial: Path, run: str, link: Path) -> Path:
    folder = complete(partial, run)
    point_at(link, folder)
    return folder


def tidy(output: Path, options: NightlyOptions, is_partition: bool = False) -> None:
    """Bring everything else in line with `latest`. It is safe to repeat, so each run does it first and last.

    A partition keeps only its last run, as the job's folder has the history.
    """
    info = published_info(output)
    commit_state(output / "state", info.get("run_id"))
    archive_latest(output)
    for link, parent in (("latest", "runs"), ("rerun", "reruns")):
        for path in [*(output / parent).glob(".*.partial"), *output.glob(f".{link}-*")]:
            remove(path)
        _prune(run_folders(output / parent), 1 if is_partition else options.keep_runs, output / link)
    _prune(run_folders(output / EARLIER), options.keep_runs)
    newest = output / "archive" / f"{info.get('as_of')}.parquet"
    _prune(archived(output), 1 if is_partition else options.keep_archive, newest)
    prune_backtests(output, options)


def prune_backtests(output: Path, options: NightlyOptions) -> None:
    """A backtest takes no lock, so one that has no `run.json` yet may still be under way."""
    finished = [folder for folder in run_folders(output / "backtests") if (folder / "run.json").exists()]
    _prune(finished, options.keep_runs, output / "backtest")


def archive_latest(output: Path) -> None:
    """Its forecast, and its plan. A plan whose forecast has left the archive goes too."""
    info = published_info(output)
    for name, folder in (("forecast.parquet", "archive"), (PLAN, PLANS)) if "run_id" in info else ():
        source = output / "latest" / name
        kept = output / folder / f"{info.get('as_of')}.parquet"
        if source.is_file() and not (kept.exists() and kept.samefile(source)):
            kept.parent.mkdir(exist_ok=True)
            partial = kept.with_name(".partial")
            remove(partial)
            link_or_copy(source, partial)
            partial.replace(kept)
    for plan in (output / PLANS).glob("*.parquet"):
        if not (output / "archive" / plan.name).exists():
            remove(plan)


def run_folders(parent: Path) -> list[Path]:
    """Oldest first."""
    return sorted(path for path in parent.glob("*") if _RUN.fullmatch(path.name))


def archived(output: Path) -> list[Path]:
    return sorted(path for path in (output / "archive").glob("*") if _ARCHIVED.fullmatch(path.name))


def _prune(oldest_first: list[Path], keep: int, in_use: Path | None = None) -> None:
    for path in oldest_first[:-keep] if keep else []:
        if in_use is None or path.resolve() != in_use.resolve():
            remove(path)
