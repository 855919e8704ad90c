"""Removing the files of a job's old MLflow runs. Their metrics and parameters stay.

Only what a run's own tag lists is removed, so a registered model's files and a user's additions are safe.
"""

import json
from pathlib import Path
from time import time
from typing import Any

from shelfcast.runtime.files import new_name, remove, write_whole
from shelfcast.tracking.places import local_path

_JOB, _FILES, _KEPT = "shelfcast_job", "shelfcast_files", "shelfcast_kept"
_SCORES = ("run.json", "scored.parquet", "leaderboard.csv")
"""What `compare` needs of a run."""
_DAY_MILLISECONDS = 86_400_000


def job_identity(spool: Path) -> str:
    """Tells apart jobs that share an experiment, and stays the same when a job moves."""
    path = spool / ".job"
    if not path.exists():
        write_whole(path, new_name())
    return path.read_text(encoding="utf-8")


def file_tags(job: str, folder: Path) -> dict[str, str]:
    """For a run that has been given this folder's files."""
    return {_JOB: job, _KEPT: "all", _FILES: json.dumps(sorted(path.name for path in folder.iterdir()))}


def prune(client: Any, experiment: str, job: str, keep_runs: int | None, keep_days: int | None) -> None:
    """The last `keep_runs` of each command keep all their files. Older ones keep their scores for `keep_days`."""
    if not keep_runs:
        return

    def runs(kept: str, condition: str = "") -> list[Any]:
        query = f"tags.{_JOB} = '{job}' and tags.{_KEPT} = '{kept}'{condition}"
        return list(client.search_runs([experiment], query, order_by=["attributes.start_time DESC"]))

    whole = runs("all")
    for command in {run.data.tags.get("command") for run in whole}:
        for run in [run for run in whole if run.data.tags.get("command") == command][keep_runs:]:
            _remove_files(client, run, _SCORES)
    if keep_days:
        oldest = int(time() * 1000) - keep_days * _DAY_MILLISECONDS
        for run in runs("scores", f" and attributes.start_time < {oldest}"):
            _remove_files(client, run, ())


def _remove_files(client: Any, run: Any, spared: tuple[str, ...]) -> None:
    folder = local_path(run.info.artifact_uri)
    names = json.loads(run.data.tags[_FILES])
    for path in folder.iterdir() if folder and folder.is_dir() else ():
        if path.name in names and path.name not in spared:
            remove(path)
    client.set_tag(run.info.run_id, _KEPT, "scores" if spared else "none")
