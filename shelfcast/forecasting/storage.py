"""A FittedPipeline ↔ a folder of JSON, Parquet and LightGBM text."""

from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
from pydantic import BaseModel

from shelfcast.ensemble.combiner import STATE, Combiner, Pooled
from shelfcast.ensemble.rules import EnsembleOptions
from shelfcast.forecasting.calibration import Uncertainty
from shelfcast.forecasting.forecaster import FittedPipeline
from shelfcast.forecasting.job import Job
from shelfcast.forecasting.members import Members
from shelfcast.forecasting.totals import total_members


class _Stored(BaseModel):
    as_of: date
    levels: list[list[str]]
    trust: float
    uncertainty: Uncertainty
    ensemble: EnsembleOptions
    pooled_weights: list[list[float]]
    pooled_errors: list[list[float | None]]
    is_limited: bool = False


def save_models(forecaster: FittedPipeline, folder: Path) -> list[str]:
    """What changes only at a refit. Returns the members that could not be stored."""
    unsaved = forecaster.members.save(folder / "members")
    return unsaved + (forecaster.of_totals.save(folder / "totals") if forecaster.of_totals else [])


def save_ensemble(forecaster: FittedPipeline, folder: Path) -> None:
    """What changes every night."""
    combiner = forecaster.combiner
    stored = _Stored(
        as_of=forecaster.as_of,
        levels=forecaster.levels,
        trust=forecaster.reconciliation_weight,
        uncertainty=forecaster.uncertainty,
        ensemble=combiner.options,
        pooled_weights=combiner.pooled.weights.tolist(),
        pooled_errors=combiner.pooled.errors.tolist(),
        is_limited=forecaster.is_limited,
    )
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "ensemble.json").write_text(stored.model_dump_json(), encoding="utf-8")
    arrays = {name: getattr(combiner, name) for name in STATE}
    columns = {name: values.reshape(len(values), -1) for name, values in arrays.items() if values.size}
    pl.DataFrame({"series": forecaster.ids, **columns}).write_parquet(folder / "combiner.parquet")


def load_forecaster(
    job: Job, models: Path, ensemble: Path, distrusted: dict[Path, str] | None = None
) -> tuple[FittedPipeline, dict[str, str]]:
    """The job must have the config that was fitted. Also returns the members that could not be loaded, and why."""
    stored = _Stored.model_validate_json((ensemble / "ensemble.json").read_bytes())
    table = pl.read_parquet((ensemble / "combiner.parquet").read_bytes())
    pooled = Pooled(np.array(stored.pooled_weights), np.array(stored.pooled_errors, dtype=np.float64))
    combiner = Combiner.start(stored.ensemble, job.task.point, pooled, table.height, job.config.horizon)
    for name in STATE:
        # State format 1 has no tracking signal, which then starts at rest.
        if (values := getattr(combiner, name)).size and (name != "signal" or name in table.columns):
            values[:] = table[name].to_numpy().reshape(values.shape)
    members = Members(job.config.members, job.task, job.watch)
    unusable = members.load(models / "members", distrusted)
    of_totals = total_members(job, stored.levels) if stored.trust else None
    if of_totals:
        unusable |= {of_totals.label(name): why for name, why in of_totals.load(models / "totals", distrusted).items()}
    learned = stored.levels, stored.trust, stored.uncertainty, combiner
    return FittedPipeline(
        job, members, of_totals, *learned, table["series"].to_list(), stored.as_of, stored.is_limited
    ), unusable
