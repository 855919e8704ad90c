"""The process that delivers spooled runs to MLflow. It imports nothing of the pipeline, so that it starts fast.

Standard input brings the store's address, and later the spool's folder. Standard output takes the outcome.
"""

import fcntl
import gc
import importlib
import json
import os
import sys
import time
from importlib import metadata
from pathlib import Path
from typing import Any

from shelfcast.runtime.environment import unless_set
from shelfcast.runtime.files import write_whole
from shelfcast.runtime.orphans import end_with_parent
from shelfcast.tracking.places import ARTIFACTS, MADE_BY_US, artifacts_folder, is_database, is_new_store, local_path
from shelfcast.tracking.pruning import file_tags, job_identity, prune

_RUN_TAG = "shelfcast_run"
_PROBE_SECONDS = "4"
"""Longer spares a slow server a night's delay; shorter ends a short run sooner when the server hangs."""
_FRESH_SECONDS = 20
"""After a run this long, a store that was down at its start is tried again."""
_NICENESS = 5
"""It then mostly runs while the job leaves a core idle. Higher could starve it on a busy machine."""
# MLflow takes at most 1,000 values in one request, of which 100 may be parameters.
_MOST_METRICS = 800
_MOST_PARAMS = 100


def open_experiment(address: dict[str, Any]) -> tuple[Any, str]:
    """A client, and the experiment's id."""
    uri, name, job_folder = address["uri"], address["experiment"], address.get("folder")
    client = connect(uri, job_folder)
    if experiment := client.get_experiment_by_name(name):
        if experiment.lifecycle_stage == "deleted":
            raise ValueError(f"the experiment '{name}' is deleted. Restore it, or set mlflow.experiment")
        return client, experiment.experiment_id
    folder = artifacts_folder(uri, job_folder)
    # Without a kind, MLflow's pages open on the traces of language models.
    tags = {MADE_BY_US: "true", "mlflow.experimentKind": "custom_model_development"}
    return client, client.create_experiment(name, folder and folder.as_uri(), tags)


def create_run(
    client: Any, experiment: str, address: dict[str, Any], name: str, tags: dict[str, str], started: int | None = None
) -> str:
    """A run that will hold files. They go to this job's folder, unless a user has chosen the experiment's."""
    run = client.create_run(experiment, started, tags, name).info
    folder = artifacts_folder(address["uri"], address.get("folder"))
    given = local_path(run.artifact_uri)
    if folder and given and not given.is_relative_to(folder) and given.parents[1].name == ARTIFACTS:
        found = client.get_experiment(experiment)
        # The store's first experiment has no tag, nor have those of earlier releases.
        if MADE_BY_US in found.tags or found.name in ("Default", "shelfcast"):
            from shelfcast.tracking.database import place_run

            place_run(address["uri"], run.run_id, folder)
    return str(run.run_id)


def deliver(client: Any, experiment: str, address: dict[str, Any], path: Path) -> str:
    """Log one spooled run. A delivery that was cut short is completed, not repeated."""
    from mlflow.entities import RunTag

    entry = json.loads(path.read_bytes())
    begun = client.search_runs([experiment], f"tags.{_RUN_TAG} = '{path.stem}'") if entry.get("tried") else []
    write_whole(path, json.dumps(entry | {"tried": True}))
    earlier = {run.data.tags.get("model"): run.info.run_id for run in begun}
    name, tags = entry["name"], entry["tags"] | {_RUN_TAG: path.stem}
    started, ended = entry.get("began", entry["time"]), entry["time"]
    parent = earlier.get(None) or create_run(client, experiment, address, name, tags | {"level": "job"}, started)
    _log_values(client, parent, entry["metrics"], entry["params"], ended)
    if "dataset" in entry:  # An earlier release spooled none.
        client.log_inputs(parent, [_dataset(entry["dataset"], tags["fingerprint"])])
    for model, metrics in entry["models"].items():
        own = tags | {"mlflow.parentRunId": parent, "level": "model", "model": model}
        run = earlier.get(model) or client.create_run(experiment, started, own, f"{model} · {name}").info.run_id
        options = {key: value for key, value in entry["params"].items() if key.startswith(f"models.{model}.")}
        _log_values(client, run, metrics, {"model": model, **options}, ended)
        client.set_terminated(run, end_time=ended)
    if (info := path.parent / entry["folder"] / "run.json").is_file():  # It may have been pruned meanwhile.
        noted = json.loads(info.read_bytes()) | {"mlflow_run_id": parent}
        write_whole(info, json.dumps(noted, indent=2, ensure_ascii=False))
        client.log_artifacts(parent, str(info.parent.resolve()))
        if local_path(client.get_run(parent).info.artifact_uri):
            tags = file_tags(job_identity(path.parent), info.parent)
            client.log_batch(parent, tags=[RunTag(*pair) for pair in tags.items()])
    client.set_terminated(parent, end_time=ended)
    path.unlink()
    return parent


def _log_values(client: Any, run: str, metrics: list[Any], params: dict[str, str], when: int) -> None:
    from mlflow.entities import Metric, Param

    numbers = [Metric(key, value, when, step) for key, value, step in metrics]
    settings = [Param(*pair) for pair in params.items()]
    while numbers or settings:
        client.log_batch(run, numbers[:_MOST_METRICS], settings[:_MOST_PARAMS])
        numbers, settings = numbers[_MOST_METRICS:], settings[_MOST_PARAMS:]


def _dataset(described: dict[str, Any], digest: str) -> Any:
    from mlflow.entities import Dataset, DatasetInput, InputTag

    source = json.dumps({"uri": described["source"]})
    profile = json.dumps(described["profile"])
    dataset = Dataset(Path(described["source"]).name[:250] or "sales", digest, "local", source, None, profile)
    return DatasetInput(dataset, [InputTag("mlflow.data.context", "training")])


def _has_plugins() -> bool:
    """Whether another package adds to MLflow, as those for cloud stores do."""
    points = metadata.entry_points()
    ours = [point for group in points.groups if group.startswith("mlflow.") for point in points.select(group=group)]
    return any(not point.module.startswith("mlflow.") for point in ours)


def main() -> None:
    end_with_parent()
    os.nice(_NICENESS)
    gc.disable()  # This process is short, and most of what it makes are modules.
    answer, sys.stdout = sys.stdout, sys.stderr
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    address = json.loads(sys.stdin.readline())
    if is_database(address["uri"]) and not _has_plugins():
        # MLflow imports these wherever they are installed, which doubles its start. A database needs none of them.
        sys.modules.update(dict.fromkeys(("numpy", "pandas", "polars", "pygments", "scipy")))  # type: ignore[arg-type]
    failure = _probe(address)
    probed = time.monotonic()
    spool = Path(json.loads(sys.stdin.readline()))
    if failure and time.monotonic() - probed > _FRESH_SECONDS:
        failure = _probe(address)
    print(json.dumps({"error": failure} if failure else deliver_all(address, spool)), file=answer, flush=True)
    os._exit(0)  # Unloading MLflow takes most of a second.


def _probe(address: dict[str, Any]) -> str | None:
    """Load MLflow and try the store, writing nothing to it. Returns what is wrong."""
    uri = address["uri"]
    try:
        if is_new_store(uri):
            from shelfcast.tracking.database import empty_store

            empty_store()
            importlib.import_module("mlflow.store.tracking.sqlalchemy_store")
        else:
            with unless_set({"MLFLOW_HTTP_REQUEST_TIMEOUT": _PROBE_SECONDS}):
                connect(uri, address.get("folder")).get_experiment_by_name(address["experiment"])
    except Exception as error:
        return root_cause(error)
    return None


def deliver_all(address: dict[str, Any], spool: Path) -> dict[str, Any]:
    """The run ids under `logged`, and the last failure under `error`."""
    try:
        with (spool / ".lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)  # A backtest may deliver beside a run.
            return _deliver_spool(address, spool)
    except Exception as error:
        return {"error": root_cause(error)}


def _deliver_spool(address: dict[str, Any], spool: Path) -> dict[str, Any]:
    client, experiment = open_experiment(address)
    outcome: dict[str, Any] = {"logged": {}}
    for path in sorted(spool.glob("*.json")):
        try:
            outcome["logged"][path.stem] = deliver(client, experiment, address, path)
        except Exception as error:  # One run that the store refuses must not hold up the rest.
            outcome["error"] = f"{path.name}: {root_cause(error)}"
    try:
        prune(client, experiment, job_identity(spool), address.get("keep_runs"), address.get("keep_days"))
    except Exception as error:
        outcome.setdefault("error", f"the files of old runs were not removed: {root_cause(error)}")
    return outcome


def connect(uri: str, job_folder: str | None = None) -> Any:
    """A client. A SQLite store that is absent is created."""
    from mlflow import MlflowClient

    if is_database(uri):
        from shelfcast.tracking.database import prepare

        prepare(uri, job_folder)
    return MlflowClient(uri)


def root_cause(error: BaseException) -> str:
    """The innermost cause, which is the one that a person can act on."""
    while error.__context__ and not error.__suppress_context__:
        error = error.__context__
    return f"{type(error).__name__}: {' '.join(str(error).split())}"


if __name__ == "__main__":
    main()
