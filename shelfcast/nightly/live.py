"""Live accuracy: the forecasts that were really issued, against the sales that followed."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel, rows_of
from shelfcast.ensemble.out_of_sample import actuals_after
from shelfcast.evaluation.metrics import LIVE_METRICS, NAIVE_SUM, SUM, Scorer, against
from shelfcast.forecasting.forecaster import EnsembleForecast
from shelfcast.models.baselines import SeasonalNaive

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


def no_live_scores() -> pl.DataFrame:
    return pl.DataFrame(schema=_SCHEMA)


def issued_table(issued: EnsembleForecast) -> pl.DataFrame:
    """What is kept of a forecast until all its periods have arrived."""
    quantiles, values = issued.series.quantiles, {"forecast": issued.series.forecast}
    if quantiles.shape[2] > 1:
        values |= {"low": quantiles[..., 0], "high": quantiles[..., -1]}
    return pl.DataFrame({"series": issued.panel.ids, **{name: v.astype(np.float32) for name, v in values.items()}})


def aligned(as_of: date, table: pl.DataFrame, panel: Panel) -> PastForecast:
    rows = rows_of(panel.ids, among=table["series"].to_list())

    def column(name: str) -> np.ndarray:
        return np.where(rows[:, None] >= 0, table[name].to_numpy()[rows], np.float32(np.nan))

    band = np.stack([column("low"), column("high")], axis=-1) if "low" in table.columns else None
    return PastForecast(as_of, panel.period_of(as_of) + 1, column("forecast"), band)


def score_live(
    earlier: pl.DataFrame, pasts: list[PastForecast], issued: EnsembleForecast, metric: str, keeps_sums: bool
) -> pl.DataFrame:
    """One row per night, over those of its periods that have arrived.

    Rows are computed anew and never added up, so repeated and restated sales cannot count twice.
    """
    panel = issued.panel
    pasts = [past for past in pasts if 0 < past.origin < panel.n_periods]
    earlier = earlier.filter(pl.col("as_of") < panel.calendar.date(panel.n_periods - 1))
    if not pasts:
        return earlier
    origins = [past.origin for past in pasts]
    scorer, rows = Scorer.at(panel, origins, issued.hierarchy, keeps_sums), []
    for position, past in enumerate(pasts):
        steps = min(past.forecast.shape[1], panel.n_periods - past.origin)
        actuals = actuals_after(panel.sales, [past.origin], steps)
        night = replace(scorer, actuals=actuals, last_values=scorer.last_values[[position]])
        forecast, band = past.forecast[None, :, :steps], None if past.band is None else past.band[None, :, :steps]
        scores = night.score(forecast, band, [0.0, 1.0])
        naive = SeasonalNaive().predict(replace(panel, horizon=steps), past.origin).values
        scores = against(scores, night.score(np.where(np.isnan(forecast), np.nan, naive)), metric)
        rows.append({"as_of": past.as_of, "periods": steps, **scores})
    sums = {name: pl.Float64 for name in scores if name.startswith((SUM, NAIVE_SUM))}
    scored = pl.DataFrame(rows, schema=_SCHEMA | sums).fill_nan(None).filter(pl.col("series") > 0)
    return pl.concat([earlier.join(scored, on="as_of", how="anti"), scored], how="diagonal").sort("as_of")


def recent_errors(pasts: list[PastForecast], panel: Panel, since: date, periods: int) -> np.ndarray:
    """Series × period: the absolute errors in the last periods, each of the last forecast issued since a date."""
    forecast = np.full((panel.n_series, periods), np.nan, dtype=np.float32)
    targets = np.arange(panel.n_periods - periods, panel.n_periods)
    for past in pasts:
        if past.as_of >= since:
            steps = targets - past.origin
            covered = (steps >= 0) & (steps < past.forecast.shape[1])
            forecast[:, covered] = past.forecast[:, steps[covered]]
    actuals = panel.sales[:, -periods:]
    # A closure that nobody announced says nothing about the models.
    return np.where((actuals > 0).any(axis=0), np.abs(forecast - actuals), np.nan)
