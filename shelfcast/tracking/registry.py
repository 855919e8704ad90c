"""Putting a fitted pipeline into MLflow's model registry."""

import json
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory

from shelfcast.data.assemble import assemble
from shelfcast.data.history import known_until
from shelfcast.data.panel import Panel
from shelfcast.forecasting.bundle import WHOLE, Bundle
from shelfcast.forecasting.forecaster import FittedPipeline
from shelfcast.forecasting.outputs import Result, write_info
from shelfcast.forecasting.reading import read_tables
from shelfcast.runtime.errors import ShelfcastError
from shelfcast.runtime.files import new_name
from shelfcast.runtime.notices import Notice
from shelfcast.tracking.champion import SETTINGS_TAG, registered_settings
from shelfcast.tracking.packing import save_pipeline
from shelfcast.tracking.store import StoreError, connected, is_absent


def register(forecaster: FittedPipeline, panel: Panel, run: str, description: str | None = None) -> str:
    """Store the pipeline with an MLflow run, as a new version of the config's model. Returns the version."""
    config = forecaster.job.config
    name, place = config.registry.name, f"models/{new_name()}"
    tags = {SETTINGS_TAG: json.dumps(registered_settings(config)), "as_of": forecaster.as_of.isoformat()}
    with forecaster.job.watch.stage("register"), connected(config) as client, TemporaryDirectory() as scratch:
        client.log_artifacts(run, str(save_pipeline(_bundled(forecaster, panel), panel, Path(scratch))), place)
        try:
            client.get_registered_model(name)
        except Exception as error:
            if not is_absent(error):
                raise
            client.create_registered_model(name)
        source = f"{client.get_run(run).info.artifact_uri}/{place}"
        return str(client.create_model_version(name, source, run, tags, description=description).version)


def _bundled(forecaster: FittedPipeline, panel: Panel) -> Bundle:
    """Newer sales can be added to tables and not to a panel, so they are read again."""
    config, last_day = forecaster.job.config, panel.calendar.last_day(panel.n_periods - 1)
    history = known_until(read_tables(config, last_day), config.data, last_day)
    if assemble(history, config.data, config.horizon).fingerprint() != panel.fingerprint():
        raise ShelfcastError(f"{config.data.sales} or another input changed after it was read")
    return Bundle(config, {WHOLE: forecaster}, history)


def register_run(forecaster: FittedPipeline, panel: Panel, result: Result) -> None:
    """The forecast is published by now, so a failure is only a warning. The outcome goes into `run.json`."""
    name, info = forecaster.job.config.registry.name, result.info
    try:
        if not info["mlflow_run_id"]:
            raise StoreError("the run is not in MLflow")
        version = register(forecaster, panel, info["mlflow_run_id"])
        info["model_uri"] = f"models:/{name}/{version}"
        notice = Notice("registered", 1, f"The pipeline is registered as {info['model_uri']}.")
    except ShelfcastError as error:
        notice = Notice("not_registered", 1, f"The pipeline is not registered: {str(error).rstrip('.')}.")
    info["warnings"].insert(0, notice.message)
    info["notices"].insert(0, asdict(notice))
    with suppress(OSError):  # The terminal still shows it.
        write_info(result.folder, info)
