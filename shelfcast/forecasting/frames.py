"""A forecast as the tables that users read."""

import numpy as np
import polars as pl

from shelfcast.config.schema import Config
from shelfcast.data.kinds import classify
from shelfcast.data.panel import Panel
from shelfcast.ensemble.quantiles import column_name
from shelfcast.forecasting.forecaster import EnsembleForecast, QuantileForecast


def output_frames(prediction: EnsembleForecast, config: Config) -> dict[str, pl.DataFrame]:
    """File stem → table."""
    panel, levels = prediction.panel, config.quantiles
    frames = {"forecast": forecast_frame(prediction, levels), "series": series_frame(prediction)}
    if prediction.hierarchy and prediction.totals and totals_are_written(config):
        frames["totals"] = _long(prediction.hierarchy.nodes, _ahead(panel), prediction.totals, levels)
    if prediction.lead_time and config.lead_time:
        frames["lead_time"] = _long(panel.keys, _ahead(panel)[[config.lead_time - 1]], prediction.lead_time, levels)
    return frames


def totals_are_written(config: Config) -> bool:
    """Sums of medians mislead, so they are written only on request."""
    return bool(config.hierarchy) or config.metric in ("rmsse", "wrmsse", "rmse", "mse")


def forecast_frame(prediction: EnsembleForecast, levels: list[float]) -> pl.DataFrame:
    return _long(prediction.panel.keys, _ahead(prediction.panel), prediction.series, levels)


def series_frame(prediction: EnsembleForecast) -> pl.DataFrame:
    panel, latest = prediction.panel, prediction.members.latest
    columns = {"kind": pl.Series(classify(panel)), "method": pl.Series(prediction.method.tolist(), dtype=pl.String)}
    for prefix, weights in zip(("weight", "far_weight"), prediction.weights.swapaxes(0, 1), strict=False):
        columns |= {f"{prefix}_{name}": pl.Series(weights[:, k], nan_to_null=True) for k, name in enumerate(latest)}
    for column, field in (("fallbacks", "failed"), ("skipped", "skipped")):
        reasons: list[list[str]] = [[] for _ in range(panel.n_series)]
        for name, forecast in latest.items():
            for series, reason in getattr(forecast, field).items():
                reasons[series].append(f"{name}: {reason}")
        columns[column] = pl.Series(["; ".join(own) or None for own in reasons], dtype=pl.String)
    return beside(panel.keys, columns)


def beside(keys: pl.DataFrame, columns: dict[str, pl.Series]) -> pl.DataFrame:
    """The user's columns keep their names. One of ours that clashes gets a leading underscore."""
    ours = [values.alias(f"_{name}" if name in keys.columns else name) for name, values in columns.items()]
    return pl.DataFrame([*keys.get_columns(), *ours])


def _ahead(panel: Panel) -> np.ndarray:
    return panel.calendar.dates(panel.n_periods + np.arange(panel.horizon))


def _long(keys: pl.DataFrame, dates: np.ndarray, values: QuantileForecast, levels: list[float]) -> pl.DataFrame:
    rows = len(values.forecast)
    numbers = {"forecast": values.forecast, **{column_name(q): values.quantiles[..., k] for k, q in enumerate(levels)}}
    columns = {name: pl.Series(cells.ravel().astype(np.float64)) for name, cells in numbers.items()}
    repeated = keys[np.repeat(np.arange(rows), len(dates))] if keys.width else keys
    return beside(repeated, {"date": pl.Series(np.tile(dates, rows)), **columns})
