"""A fitted pipeline as an MLflow pyfunc model. Registered models name this module, so its path must go on working."""

import gzip
import json
import pickle
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from shelfcast import __version__
from shelfcast.config.fit_settings import fit_settings
from shelfcast.config.schema import Config
from shelfcast.data.panel import Panel
from shelfcast.data.plans import cells_of, horizon_dates, with_plan
from shelfcast.ensemble.quantiles import column_name
from shelfcast.forecasting.forecaster import FittedPipeline
from shelfcast.forecasting.frames import forecast_frame
from shelfcast.forecasting.job import started
from shelfcast.forecasting.storage import load_forecaster, save_ensemble, save_models
from shelfcast.runtime.errors import InputError, ShelfcastError
from shelfcast.runtime.workers import available_cores
from shelfcast.tracking.settings_format import marked, unmarked

_PINNED = ("lightgbm", "mlflow", "numpy", "pandas", "polars", "scikit-learn", "scipy", "statsforecast", "statsmodels")
_EXAMPLE_ROWS = 5


class Pipeline:
    """Holds the history that it was registered with, and forecasts the horizon after it."""

    def __init__(self, folder: Path) -> None:
        self.config = Config.model_validate(unmarked(json.loads((folder / "settings.json").read_bytes())))
        with gzip.open(folder / "panel.pickle.gz") as file:
            self.panel: Panel = pickle.load(file)
        with started(self.config, available_cores()) as job:
            self.forecaster, unusable = load_forecaster(job, folder, folder)
        if unusable:
            reasons = "; ".join(f"{name} cannot be loaded: {reason}" for name, reason in unusable.items())
            raise ShelfcastError(f"{reasons}. Install the model's requirements.txt.")

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> Any:
        """One row out for each row in. A known column that is given replaces the stored plan."""
        date = self.config.data.date
        asked = self._typed(model_input).with_columns(pl.col(date).cast(pl.Date))
        rows, series, steps = cells_of(self.panel, asked, date)
        if len(unknown := np.setdiff1d(np.arange(asked.height), rows)):
            first, days = asked.row(int(unknown[0]), named=True), horizon_dates(self.panel)
            shown = ", ".join(f"{key}={first[key]}" for key in (*self.config.data.keys, date))
            raise InputError(
                f"{len(unknown):,} rows, such as {shown}, are not for a series of this model and one of its dates, "
                f"{days[0]} to {days[-1]}."
            )
        panel = with_plan(self.panel, asked, date, "the input")[0] if asked.height else self.panel
        try:
            forecast = self.forecaster.copy().predict(panel)
        finally:
            self.forecaster.job.task.runner.close()
        table = forecast_frame(forecast, self.config.quantiles)
        return table[series * panel.horizon + steps].to_pandas().set_index(model_input.index)

    def _typed(self, rows: Any) -> pl.DataFrame:
        """Numbers may come as whole numbers, booleans or text, and mixed."""
        rows = rows.copy()
        for name in set(rows.columns) & (set(self.panel.known) - set(self.panel.labels)):
            try:
                rows[name] = rows[name].astype(object).where(rows[name].notna(), np.nan).astype(float)
            except (TypeError, ValueError) as error:
                raise InputError(f"The input's column '{name}' must hold numbers: {error}.") from None
        return pl.from_pandas(rows)


def _load_pyfunc(path: str) -> Pipeline:
    return Pipeline(Path(path))


def save_pipeline(forecaster: FittedPipeline, panel: Panel, scratch: Path) -> Path:
    """Returns the model's folder, which lies in `scratch`."""
    import mlflow.pyfunc

    config, folder = forecaster.job.config, scratch / "pipeline"
    save_models(forecaster, folder)
    save_ensemble(forecaster, folder)
    settings = marked(fit_settings(config))
    settings["data"]["sales"] = "the registered history"
    (folder / "settings.json").write_text(json.dumps(settings, indent=2), encoding="utf-8")
    with gzip.open(folder / "panel.pickle.gz", "wb", compresslevel=1) as file:
        pickle.dump(replace(panel, notices=(), gaps=()), file)
    days = horizon_dates(panel)[:_EXAMPLE_ROWS]
    example = pl.DataFrame({**{key.name: [key[0]] * len(days) for key in panel.keys}, config.data.date: days})
    mlflow.pyfunc.save_model(
        scratch / "model",
        loader_module=__name__,
        data_path=str(folder),
        signature=_signature(config, panel),
        input_example=example.to_pandas(),
        pip_requirements=[f"shelfcast=={__version__}", *(f"{name}=={metadata.version(name)}" for name in _PINNED)],
        metadata={"as_of": forecaster.as_of.isoformat(), "horizon": panel.horizon},
    )
    return scratch / "model"


def _signature(config: Config, panel: Panel) -> Any:
    from mlflow.models import ModelSignature
    from mlflow.types.schema import AnyType, ColSpec, Schema

    # MLflow refuses a whole number or a boolean for a double, and a number for a string. `predict` converts them.
    keys = [ColSpec(AnyType(), key) for key in panel.keys.columns]
    plan = [ColSpec(AnyType(), name, required=False) for name in panel.known]
    labels = [ColSpec("string", key) for key in panel.keys.columns]
    numbers = [ColSpec("double", name) for name in ("forecast", *map(column_name, config.quantiles))]
    return ModelSignature(
        Schema([*keys, ColSpec("datetime", config.data.date), *plan]),
        Schema([*labels, ColSpec("datetime", "date"), *numbers]),
    )
