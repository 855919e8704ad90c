"""Live accuracy: the forecasts that were really published, against the sales that followed and outside forecasts."""

from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.data.catalogue import positions
from shelfcast.data.outside import OutsideForecast
from shelfcast.data.panel import Panel, rows_of
from shelfcast.demand.closures import Closures
from shelfcast.demand.corrections import corrected
from shelfcast.ensemble.out_of_sample import actuals_after
from shelfcast.evaluation.head_to_head import HeadToHead
from shelfcast.evaluation.metrics import LIVE_METRICS, NAIVE_SUM, SUM, Scorer, against
from shelfcast.forecasting.forecaster import EnsembleForecast
from shelfcast.forecasting.job import Job
from shelfcast.forecasting.outside import affordable
from shelfcast.models.baselines import SeasonalNaive
from shelfcast.runtime.notices import Notice

_SCHEMA = {"as_of": pl.Date, "periods": pl.Int64, "series": pl.Int64, **dict.fromkeys(LIVE_METRICS, pl.Float64)}


@dataclass
class PastForecast:
    """An earlier night's forecast, in the order of tonight's series."""

    as_of: date
    origin: int
    forecast: np.ndarray
    """Series × step; NaN for a series that it did not have."""
    band: np.ndarray | None
    """Series × step × 2: the lowest and the highest quantile."""
    plan: np.ndarray | None = None
    """Series × step, as `plan_digest` gave it on that night. State format 1 has none."""


def no_live_scores() -> pl.DataFrame:
    return pl.DataFrame(schema=_SCHEMA)


def issued_table(prediction: EnsembleForecast) -> pl.DataFrame:
    """What is kept of a forecast until all its periods have arrived."""
    quantiles, values = prediction.series.quantiles, {"forecast": prediction.series.forecast}
    if quantiles.shape[2] > 1:
        values |= {"low": quantiles[..., 0], "high": quantiles[..., -1]}
    values["plan"] = plan_digest(prediction.panel)
    return pl.DataFrame({"series": prediction.panel.ids, **{name: v.astype(np.float32) for name, v in values.items()}})


def plan_digest(panel: Panel) -> np.ndarray:
    """Series × step: one number that changes when any known value does."""
    digest = np.zeros((panel.n_series, panel.horizon), dtype=np.float32)
    for position, name in enumerate(sorted(panel.known)):
        # Unequal weights, so that a rise in one column does not cancel a fall in another.
        digest += np.arcsinh(np.nan_to_num(panel.known[name][:, panel.n_periods :])) * np.log(position + 2)
    return digest


def aligned(as_of: date, table: pl.DataFrame, panel: Panel) -> PastForecast:
    rows = rows_of(panel.ids, among=table["series"].to_list())

    def column(name: str) -> np.ndarray:
        return np.where(rows[:, None] >= 0, table[name].to_numpy()[rows], np.float32(np.nan))

    band = np.stack([column("low"), column("high")], axis=-1) if "low" in table.columns else None
    plan = column("plan") if "plan" in table.columns else None
    return PastForecast(as_of, panel.period_of(as_of) + 1, column("forecast"), band, plan)


def score_live(
    earlier: pl.DataFrame, pasts: list[PastForecast], prediction: EnsembleForecast, closures: Closures, job: Job
) -> pl.DataFrame:
    """One row per night, over those of its periods that have arrived.

    Rows are computed anew and never added up, so repeated and restated sales cannot count twice.
    """
    panel = corrected(prediction.panel)
    pasts = [past for past in pasts if 0 < past.origin < panel.n_periods]
    earlier = earlier.filter(pl.col("as_of") < panel.calendar.date(panel.n_periods - 1))
    if not pasts:
        return earlier
    origins = [past.origin for past in pasts]
    scorer, rows = Scorer.at(panel, origins, prediction.hierarchy, job.is_partition), []
    # The benchmark knows of closures, as every member does.
    while_open = closures.hide(panel)
    is_open = ~closures.closed(panel)
    for position, past in enumerate(pasts):
        steps = min(past.forecast.shape[1], panel.n_periods - past.origin)
        actuals = actuals_after(panel.sales, [past.origin], steps)
        night = replace(scorer, actuals=actuals, last_values=scorer.last_values[[position]])
        forecast, band = past.forecast[None, :, :steps], None if past.band is None else past.band[None, :, :steps]
        scores = night.score(forecast, band, [0.0, 1.0])
        naive = SeasonalNaive().predict(replace(while_open, horizon=steps), past.origin).values
        naive = naive * is_open[:, past.origin : past.origin + steps]
        scores = against(scores, night.score(np.where(np.isnan(forecast), np.nan, naive)), job.config.metric)
        rows.append({"as_of": past.as_of, "periods": steps, **scores})
    sums = {name: pl.Float64 for name in scores if name.startswith((SUM, NAIVE_SUM))}
    scored = pl.DataFrame(rows, schema=_SCHEMA | sums).fill_nan(None).filter(pl.col("series") > 0)
    return pl.concat([earlier.join(scored, on="as_of", how="anti"), scored], how="diagonal").sort("as_of")


def score_outside_live(
    job: Job, prediction: EnsembleForecast, forecasts: list[OutsideForecast]
) -> tuple[list[HeadToHead], list[Notice]]:
    """Against the archive. Worked out anew each night, so a file that comes late, or is corrected, counts in full."""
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


def freshest_forecasts(pasts: list[PastForecast], panel: Panel, periods: int) -> np.ndarray:
    """Series × period: for each of the last periods, the last of these forecasts that covers it."""
    forecast = np.full((panel.n_series, periods), np.nan, dtype=np.float32)
    targets = np.arange(panel.n_periods - periods, panel.n_periods)
    for past in pasts:
        steps = targets - past.origin
        covered = (steps >= 0) & (steps < past.forecast.shape[1])
        forecast[:, covered] = past.forecast[:, steps[covered]]
    return forecast


def recent_errors(pasts: list[PastForecast], panel: Panel, since: date, periods: int) -> np.ndarray:
    """Series × period: the absolute errors in the last periods, each of the last forecast published since a date."""
    forecast = freshest_forecasts([past for past in pasts if past.as_of >= since], panel, periods)
    actuals = panel.sales[:, -periods:]
    # A closure that nobody announced says nothing about the models.
    return np.where((actuals > 0).any(axis=0), np.abs(forecast - actuals), np.nan)
