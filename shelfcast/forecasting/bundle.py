"""Fitted pipelines with their settings and history: all that is needed to forecast later, or elsewhere."""

import json
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import cloudpickle

from shelfcast.config.fit_settings import fit_settings
from shelfcast.config.loading import load_config
from shelfcast.config.schema import Config
from shelfcast.config.settings_format import marked, unmarked
from shelfcast.data.history import load_history, save_history
from shelfcast.data.inputs import Inputs
from shelfcast.data.panel import Panel
from shelfcast.data.partitions import split
from shelfcast.forecasting.forecaster import EnsembleForecast, FittedPipeline
from shelfcast.forecasting.job import started
from shelfcast.forecasting.storage import load_forecaster, save_ensemble, save_models
from shelfcast.runtime.errors import InputError, ShelfcastError
from shelfcast.runtime.own_code import in_memory, keep
from shelfcast.runtime.threads import one_blas_thread
from shelfcast.runtime.workers import available_cores

WHOLE = ""
"""The name of the one part of a job without partitions."""
_OBJECTS = "objects.pickle"


@dataclass
class Bundle:
    config: Config
    parts: dict[str, FittedPipeline]
    """By partition."""
    history: Inputs | None
    """None in the models of formats 1 and 2, which stored a panel."""

    def predict(self, panel: Panel) -> list[tuple[FittedPipeline, EnsembleForecast]]:
        """Each part's forecast from the panel's end. No call changes the next."""
        as_of = panel.calendar.date(panel.n_periods - 1)
        fitted = next(iter(self.parts.values())).as_of
        if as_of < fitted:
            raise InputError(f"These sales end on {as_of}, and the fit has seen those up to {fitted}. Fit on these.")
        forecasts = []
        for name, part in split(panel, [] if WHOLE in self.parts else self.config.partition_by).items():
            if name not in self.parts:
                raise InputError(f"The partition {name} is new since the fit, and has no models. Fit again.")
            pipeline = self.parts[name].copy()
            try:
                with one_blas_thread():
                    forecasts.append((pipeline, pipeline.predict(part)))
            finally:
                pipeline.job.task.runner.close()
            forecasts[-1][1].members.require_any()
        return forecasts

    def save(self, folder: Path) -> None:
        assert self.history
        for number, pipeline in enumerate(self.parts.values()):
            place = _place(folder, number)
            if unsaved := save_models(pipeline, place):
                raise ShelfcastError(f"{unsaved[0]} holds something that cannot be pickled. Give it `save` and `load`")
            save_ensemble(pipeline, place)
        save_history(self.history, folder / "history")
        if objects := in_memory(self.config.own_code):
            (folder / _OBJECTS).write_bytes(cloudpickle.dumps(objects))
        settings = marked(fit_settings(self.config))
        settings["data"]["sales"] = "the stored history"
        if WHOLE not in self.parts:
            settings |= {"partition_by": self.config.partition_by, "partitions": list(self.parts)}
        (folder / "settings.json").write_text(json.dumps(settings, indent=2), encoding="utf-8")

    @classmethod
    def load(cls, folder: Path) -> Self:
        settings, parts = unmarked(json.loads((folder / "settings.json").read_bytes())), {}
        names = settings.pop("partitions", [WHOLE])
        if (folder / _OBJECTS).exists():
            keep(pickle.loads((folder / _OBJECTS).read_bytes()))
        config = load_config(settings)
        config = config.model_copy(update={"data": config.data.model_copy(update={"sales": "the stored history"})})
        with started(config, available_cores()) as job:
            for number, name in enumerate(names):
                parts[name], unusable = load_forecaster(job, _place(folder, number), _place(folder, number))
                if unusable:
                    reasons = "; ".join(f"{member} cannot be loaded: {why}" for member, why in unusable.items())
                    raise ShelfcastError(f"{reasons}. Install the versions of the libraries that it was fitted with.")
        return cls(config, parts, load_history(folder / "history") if (folder / "history").exists() else None)


def _place(folder: Path, number: int) -> Path:
    return folder / f"partition-{number}" if number else folder
