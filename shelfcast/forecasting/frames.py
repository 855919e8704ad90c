"""An issued forecast as the tables that users read."""

import numpy as np
import polars as pl

from shelfcast.config.schema import Config
from shelfcast.data.kinds import classify
from shelfcast.data.panel import Panel
from shelfcast.ensemble.quantiles import column_name
from shelfcast.forecasting.forecaster import EnsembleForecast, QuantileForecast


def output_frames(issued: EnsembleForecast, config: Config) -> dict[str, pl.DataFrame]:
    """File stem → table."""
    panel, levels = issued.panel, config.quantiles
    frames = {"forecast": forecast_frame(issued, levels), "series": series_frame(issued)}
    if issued.hierarchy and issued.totals and totals_are_written(config):
        frames["totals"] = _long(issued.hierarchy.nodes, _ahead(panel), issued.totals, levels)
    if issued.lead_time and config.lead_time:
        frames["lead_time"] = _long(panel.keys, _ahead(panel)[[config.lead_time - 1]], issued.lead_time, levels)
    return frames


def totals_are_written(config: Config) -> bool:
    """Sums of medians mislead, so they are written only on request."""
    return bool(config.hierarchy) or config.metric in ("rmsse", "wrmsse", "rmse", "mse")


def forecast_frame(issued: EnsembleForecast, levels: list[float]) -> pl.DataFrame:
    return _long(issued.panel.keys, _ahead(issued.panel), issued.series, levels)


def series_frame(issued: EnsembleForecast) -> pl.DataFrame:
    panel, latest = issued.panel, issued.members.latest
    columns = {"kind": pl.Series(classify(panel)), "method": pl.Series(issued.method.tolist(), dtype=pl.String)}
    for prefix, weights in zip(("weight", "far_weight"), issued.weights.swapaxes(0, 1), strict=False):
        columns |= {f"{prefix}_{name}": pl.Series(weights[:, k], nan_to_null=True) for k, name in enumerate(latest)}
    for column, field in (("fallbacks", "failed"), ("skipped", "skipped")):
        reasons: list[list[str]] = [[] for _ in range(panel.n_series)]
        for name, forecast in latest.items():
            for series, reason in getattr(forecast, field).items():
                reasons[series].append(f"{name}: {reason}")
        columns[column] = pl.Series(["; ".join(found) or None for found in reasons], dtype=pl.String)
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
    columns = {name: pl.Series(found.ravel().astype(np.float64)) for name, found in numbers.items()}
    repeated = keys[np.repeat(np.arange(rows), len(dates))] if keys.width else keys
    return beside(repeated, {"date": pl.Series(np.tile(dates, rows)), **columns})
