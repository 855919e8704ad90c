"""Talking to MLflow from this process: a store that fails gives a prompt error that holds no password."""

import importlib
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from shelfcast.config.schema import Config
from shelfcast.runtime.deadline import deadline
from shelfcast.runtime.environment import unless_set
from shelfcast.runtime.errors import ShelfcastError
from shelfcast.runtime.urls import without_login
from shelfcast.tracking import uploader
from shelfcast.tracking.describing import mlflow_key
from shelfcast.tracking.places import is_new_store
from shelfcast.tracking.tracker import tracking_uri

# MLflow would retry a dead server for minutes, and draw progress bars of its own.
_QUIET_AND_PROMPT = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_DISABLE_TELEMETRY": "true",
}


class StoreError(ShelfcastError):
    """MLflow could not be reached, or refused a request."""


def store_name(config: Config) -> str:
    uri = tracking_uri(config)
    return without_login(uri, uri)


def store_exists(config: Config) -> bool:
    """Looking into a SQLite store that is not there would create it."""
    return not is_new_store(tracking_uri(config))


@contextmanager
def connected(config: Config, request_seconds: int | None = None) -> Iterator[Any]:
    """Yields a client. Without `request_seconds`, a request may take as long as it needs."""
    uri = tracking_uri(config)
    wanted = _QUIET_AND_PROMPT | ({"MLFLOW_HTTP_REQUEST_TIMEOUT": str(request_seconds)} if request_seconds else {})
    try:
        with unless_set(wanted), _only_warnings(), deadline(config.mlflow.timeout if request_seconds else None):
            yield uploader.connect(uri, str(config.folder))
    except ShelfcastError:
        raise
    except Exception as error:
        raise StoreError(without_login(f"MLflow at {uri} failed: {uploader.root_cause(error)}", uri)[:400]) from None


@contextmanager
def _only_warnings() -> Iterator[None]:
    importlib.import_module("mlflow")  # It sets its own levels as it loads.
    levels = {logger: logger.level for logger in map(logging.getLogger, ("mlflow", "alembic"))}
    for logger in levels:
        logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def is_absent(error: Exception) -> bool:
    """The SQL registry reports an unknown alias as an invalid value."""
    code = getattr(error, "error_code", None)
    return code == "RESOURCE_DOES_NOT_EXIST" or (code == "INVALID_PARAMETER_VALUE" and "not found" in str(error))


def log_values(client: Any, run: str, metrics: dict[str, float], params: dict[str, str], tags: dict[str, str]) -> None:
    from mlflow.entities import Metric, Param, RunTag

    now = int(1000 * time.time())
    client.log_batch(
        run,
        [Metric(name, value, now, 0) for name, value in metrics.items()],
        [Param(mlflow_key(name), value[:6000]) for name, value in params.items()],
        [RunTag(*pair) for pair in tags.items()],
    )


def download(client: Any, run: str, names: list[str], folder: Path) -> dict[str, bytes]:
    """Those of the run's files that it has."""
    present = {artifact.path for artifact in client.list_artifacts(run)}
    return {
        name: Path(client.download_artifacts(run, name, str(folder))).read_bytes() for name in names if name in present
    }


def with_outputs_of(config: Config, home: Config) -> Config:
    """The config with the outputs, store and registry of another, so that experiments end up side by side."""
    tracking = (
        home.mlflow if config.folder == home.folder else home.mlflow.model_copy(update={"uri": tracking_uri(home)})
    )
    registry = config.registry.model_copy(update={"name": home.registry.name})
    return config.model_copy(update={"output": home.output, "mlflow": tracking, "registry": registry})
