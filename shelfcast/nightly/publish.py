"""Making a run the latest, the archive of issued forecasts, and clearing away what is old or unfinished."""

import re
from pathlib import Path

from shelfcast.config.nightly import NightlyOptions
from shelfcast.forecasting.outputs import point_at, published_info
from shelfcast.nightly.state import commit_state
from shelfcast.runtime.files import flush, link_or_copy, remove

KEEP_ONE = NightlyOptions(keep_runs=1, keep_archive=1)
"""For a partition's own folder: the job's folder keeps the history."""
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


def tidy(output: Path, options: NightlyOptions) -> None:
    """Bring everything else in line with `latest`. It is safe to repeat, so each run does it first and last."""
    info = published_info(output)
    commit_state(output / "state", info.get("run_id"))
    if "run_id" in info:
        _archive(output / "latest" / "forecast.parquet", output / "archive" / f"{info['as_of']}.parquet")
    for link, parent in (("latest", "runs"), ("rerun", "reruns")):
        for path in [*(output / parent).glob(".*.partial"), *output.glob(f".{link}-*")]:
            remove(path)
        _prune(output / parent, _RUN, options.keep_runs, (output / link).resolve())
    _prune(output / "archive", _ARCHIVED, options.keep_archive, output / "archive" / f"{info.get('as_of')}.parquet")


def _archive(forecast: Path, kept: Path) -> None:
    if not forecast.is_file() or (kept.exists() and kept.samefile(forecast)):
        return
    kept.parent.mkdir(exist_ok=True)
    partial = kept.with_name(".partial")
    remove(partial)
    link_or_copy(forecast, partial)
    partial.replace(kept)


def _prune(parent: Path, ours: re.Pattern[str], keep: int, in_use: Path) -> None:
    if keep and parent.is_dir():
        for path in sorted(path for path in parent.iterdir() if ours.fullmatch(path.name))[:-keep]:
            if path.resolve() != in_use.resolve():
                remove(path)
