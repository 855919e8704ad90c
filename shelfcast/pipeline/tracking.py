"""Logging a result to MLflow: one parent run, and a nested run per model with the same metric names."""

import json
import logging
import os
import re
import time
from collections.abc import Iterator
from typing import Any

from shelfcast.evaluation.leaderboard import ENSEMBLE
from shelfcast.pipeline.outputs import Result, write_info
from shelfcast.pipeline.settings import Config


def tracking_uri(config: Config) -> str:
    return config.mlflow.uri or os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{config.folder / 'mlflow.db'}"


def open_experiment(config: Config) -> tuple[Any, str]:
    """A client, and the experiment's id."""
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    from mlflow import MlflowClient

    for name in ("mlflow", "alembic"):
        logging.getLogger(name).setLevel(logging.WARNING)
    uri = tracking_uri(config)
    client = MlflowClient(uri)
    if experiment := client.get_experiment_by_name(config.mlflow.experiment):
        return client, experiment.experiment_id
    artifacts = (config.folder / "mlartifacts").as_uri() if uri.startswith("sqlite") else None
    return client, client.create_experiment(config.mlflow.experiment, artifacts)


def log_result(config: Config, result: Result, command: str) -> None:
    """Also writes the run's id into its `run.json`."""
    client, experiment = open_experiment(config)
    from mlflow.entities import Metric, Param

    info, now = result.info, int(time.time() * 1000)
    scores = {row.pop("model"): row for row in result.leaderboard.to_dicts()}
    tags = {"command": command, "as_of": info["as_of"], "fingerprint": info["fingerprint"]}

    def log(name: str, tags: dict[str, str], metrics: dict[str, Any], params: dict[str, str]) -> str:
        run = client.create_run(experiment, tags=tags, run_name=name).info.run_id
        numbers = [Metric(_key(key), float(value), now, 0) for key, value in metrics.items() if value is not None]
        client.log_batch(run, numbers, [Param(_key(key), value[:6000]) for key, value in params.items()])
        return run

    seconds = {f"seconds/{stage}": took for stage, took in info["seconds"].items()}
    parent = log(f"{command} {info['as_of']}", tags, scores.get(ENSEMBLE, {}) | seconds, dict(_flat(info["config"])))
    for model, metrics in scores.items():
        client.set_terminated(log(model, {**tags, "mlflow.parentRunId": parent}, metrics, {"model": model}))
    info["mlflow_run_id"] = parent
    write_info(result.folder, info)
    client.log_artifacts(parent, str(result.folder))
    client.set_terminated(parent)


def _flat(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _key(name: str) -> str:
    return re.sub(r"[^\w ./-]|\.\.", "_", name)[:250]
