"""What MLflow is told about a run: its settings, where it came from, and the run that it belongs to."""

import getpass
import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from shelfcast.config.schema import Config
from shelfcast.models.registry import ModelSpec, model_class
from shelfcast.runtime.progress import log

_LONGEST_VALUE = 6000
_GIT_SECONDS = 5


def flat_settings(settings: dict[str, Any]) -> dict[str, str]:
    """`Config.resolved` by the key paths of `tune` and `--set`. A list of models also stands as its names."""
    return {mlflow_key(name): value[:_LONGEST_VALUE] for name, value in _flat(settings, "")}


def _flat(settings: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if prefix + str(key) in ("models", "reconcile.models"):
            specs = [ModelSpec.model_validate(spec) for spec in value]
            yield from _flat({spec.title: _options_of(spec) for spec in specs}, f"{prefix}{key}.")
            value = ", ".join(spec.title for spec in specs)
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _options_of(spec: ModelSpec) -> dict[str, Any]:
    """With the defaults, so that a run which left an option alone can be set beside one that did not."""
    options = model_class(spec.name).Options(**spec.options)
    return {"name": spec.name, **options.model_dump(mode="json", by_alias=True, fallback=repr)}


def mlflow_key(name: str) -> str:
    """MLflow takes a key for a path, and refuses one that is not in its simplest form."""
    return re.sub(r"[^\w ./-]|\.\.|//|/\.?$|/\./", "_", name[:250])


def origin_tags(config: Config) -> dict[str, str]:
    """Who ran it, and the commit of the repository that holds the config."""
    tags = {"mlflow.source.type": "LOCAL", "mlflow.source.name": config.source or "shelfcast"}
    with suppress(OSError, KeyError):  # A container's user may have no name.
        tags["mlflow.user"] = os.environ.get("MLFLOW_TRACKING_USERNAME") or getpass.getuser()
    with suppress(OSError, subprocess.SubprocessError):
        command = ["git", "describe", "--always", "--dirty", "--abbrev=64", "--exclude=*"]
        done = subprocess.run(command, cwd=config.folder, capture_output=True, check=True, timeout=_GIT_SECONDS)
        commit, _, is_dirty = done.stdout.decode().strip().partition("-")
        tags |= {"mlflow.source.git.commit": commit, "mlflow.source.git.dirty": str(bool(is_dirty)).lower()}
    return tags


def parent_tag(uri: str) -> dict[str, str]:
    """Nests a run in the one that the caller has started, if that is in the same store."""
    mlflow = sys.modules.get("mlflow")
    run = mlflow and mlflow.active_run()
    return {"mlflow.parentRunId": run.info.run_id} if mlflow and run and mlflow.get_tracking_uri() == uri else {}


def in_active_experiment(config: Config) -> Config:
    """Where the config names no store or experiment, those that the calling program has chosen with MLflow."""
    mlflow, options = sys.modules.get("mlflow"), config.mlflow
    if mlflow is None or not options.enabled or options.uri not in (None, mlflow.get_tracking_uri()):
        return config
    # `set_experiment` keeps its choice in the environment.
    run = mlflow.active_run()
    name = os.environ.get("MLFLOW_EXPERIMENT_NAME")
    if not ((chosen := run.info.experiment_id if run else os.environ.get("MLFLOW_EXPERIMENT_ID")) or name):
        return config
    try:
        name = mlflow.get_experiment(chosen).name if chosen else name
    except Exception as error:  # Nothing fails for MLflow's sake.
        log.warning("MLflow's active experiment cannot be used, so the config's is: %s", type(error).__name__)
        return config
    experiment = options.experiment if "experiment" in options.model_fields_set else name
    active = options.model_copy(update={"uri": mlflow.get_tracking_uri(), "experiment": experiment})
    return config.model_copy(update={"mlflow": active})
