"""Outside forecasts against the archive of those that were really published."""

from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.data.catalogue import positions
from shelfcast.data.outside import OutsideForecast
from shelfcast.data.panel import Panel
from shelfcast.demand.corrections import corrected
from shelfcast.evaluation.head_to_head import HeadToHead
from shelfcast.evaluation.metrics import Scorer
from shelfcast.forecasting.forecaster import EnsembleForecast
from shelfcast.forecasting.job import Job
from shelfcast.forecasting.outside import affordable
from shelfcast.runtime.notices import Notice


def score_outside_live(
    job: Job, prediction: EnsembleForecast, forecasts: list[OutsideForecast]
) -> tuple[list[HeadToHead], list[Notice]]:
    """Worked out anew each night, so a file that comes late, or is corrected, counts in full."""
    output = Path(job.config.output)
    duels = []
    notices = list[Notice]()
    archive = (output.parents[1] if job.is_partition else output) / "archive"
    for outside in forecasts:
        panel = corrected(prediction.panel)
        paths = {origin: archive / f"{panel.calendar.date(origin - 1)}.parquet" for origin in outside.origins(panel)}
        if not (origins := affordable([origin for origin, path in paths.items() if path.exists()], panel)):
            continue
        ours = np.array([_published(paths[origin], origin, panel, notices) for origin in origins])
        pair = (ours, outside.at(origins, panel))
        scorer = Scorer.at(panel, origins, prediction.hierarchy)
        if duel := HeadToHead.of(outside, "live", pair, scorer, origins, panel.calendar, job.config.metric):
            duels.append(duel)
    return duels, notices


def _published(path: Path, origin: int, panel: Panel, notices: list[Notice]) -> np.ndarray:
    """Series × step; NaN for what that night did not forecast."""
    forecast = np.full((panel.n_series, panel.horizon), np.nan, dtype=np.float32)
    try:
        table = pl.read_parquet(path.read_bytes(), columns=[*panel.keys.columns, "date", "forecast"])
    except (OSError, pl.exceptions.PolarsError):
        table = None
    if table is None or table.drop("forecast").is_duplicated().any():
        message = f"1 archived forecast, {path.name}, is damaged or has other keys, and is not scored."
        notices.append(Notice("outside_archive", 1, message))
        return forecast
    series = positions(table, panel.keys)
    step = panel.calendar.periods(table["date"].to_numpy()) - origin
    is_ours = (series >= 0) & (step >= 0) & (step < panel.horizon)
    forecast[series[is_ours], step[is_ours]] = table["forecast"].to_numpy()[is_ours]
    return forecast
