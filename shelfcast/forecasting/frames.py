"""A forecast as the tables that users read."""

import numpy as np
import polars as pl

from shelfcast.config.schema import Config
from shelfcast.data.kinds import classify
from shelfcast.data.panel import Panel
from shelfcast.demand.groupings import Grouping
from shelfcast.ensemble.quantiles import column_name
from shelfcast.evaluation.leaderboard import ENSEMBLE
from shelfcast.forecasting.evaluation import Evaluation
from shelfcast.forecasting.forecaster import EnsembleForecast, QuantileForecast


def output_frames(prediction: EnsembleForecast, config: Config) -> dict[str, pl.DataFrame]:
    """File stem → table."""
    panel, levels = prediction.panel, config.quantiles
    frames = {"forecast": forecast_frame(prediction, levels), "series": series_frame(prediction)}
    if config.demand.enabled:
        frames["findings"] = finding_frame(panel, prediction.findings)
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


def horizon_frame(panel: Panel, columns: dict[str, pl.Series]) -> pl.DataFrame:
    """Columns that have a value for each series and step, in the rows of `forecast.parquet`."""
    return _dated(panel.keys, panel.n_series, _ahead(panel), columns)


def cross_validation_frame(evaluation: Evaluation, config: Config) -> pl.DataFrame:
    """A row for each cell that the leaderboard scores, under the user's names for the date and the target."""
    panel, actuals = evaluation.panel, evaluation.scorer.actuals
    series, origin, step = np.nonzero(~np.isnan(actuals + evaluation.forecasts[ENSEMBLE]).swapaxes(0, 1))
    periods = np.array(evaluation.origins)[origin]

    def cells(name: str, cube: np.ndarray) -> pl.Series:
        return pl.Series(name, cube[origin, series, step].astype(np.float64), nan_to_null=True)

    cutoff = pl.Series("cutoff", panel.calendar.dates(periods - 1))
    theirs = [pl.Series(config.data.date, panel.calendar.dates(periods + step)), cells(config.data.target, actuals)]
    ours = [cells(name, evaluation.forecasts[name]) for name in (*(spec.title for spec in config.members), ENSEMBLE)]
    ours += [cells(column_name(level), evaluation.quantiles[..., k]) for k, level in enumerate(config.quantiles)]
    keys = [key[series] for key in panel.keys]
    taken = {column.name for column in (*keys, *theirs)}
    cutoff, *ours = (column.alias(f"_{column.name}") if column.name in taken else column for column in (cutoff, *ours))
    return pl.DataFrame([*keys, cutoff, *theirs, *ours])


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


def finding_frame(panel: Panel, findings: pl.DataFrame) -> pl.DataFrame:
    """Those in the history. An empty key means all its values. `group` is for a finding about an attribute."""
    table = findings.filter(pl.col("start") < panel.n_periods).sort("start", "kind", "by", "row")
    first = np.zeros(table.height, dtype=np.int64)
    group = pl.repeat(None, table.height, dtype=pl.String, eager=True)
    for by in (Grouping.of(panel, column) for column in table["by"].unique()):
        chosen = np.flatnonzero(table["by"].eq_missing(by.column))
        first[chosen] = by.members.indices[by.members.indptr[table["row"].to_numpy()[chosen]]]
        if by.column and by.column not in panel.keys.columns:
            group.scatter(chosen, f"{by.column}=" + panel.descriptors[by.column][first[chosen]].fill_null(""))
    keys = [key[first].set(table["by"].fill_null(key.name) != key.name, None) for key in panel.keys]
    ours = {
        "group": group,
        "kind": table["kind"],
        "from": pl.Series(panel.calendar.dates(table["start"].to_numpy())),
        "to": pl.Series(panel.calendar.dates(table["end"].to_numpy() - 1)),
        "every": table["every"],
        **{name: table[name].cast(pl.Float64).round_sig_figs(4) for name in ("size", "usual", "sure")},
    }
    return beside(pl.DataFrame(keys), ours)


def beside(keys: pl.DataFrame, columns: dict[str, pl.Series]) -> pl.DataFrame:
    """The user's columns keep their names. One of ours that clashes gets a leading underscore."""
    ours = [values.alias(f"_{name}" if name in keys.columns else name) for name, values in columns.items()]
    return pl.DataFrame([*keys.get_columns(), *ours])


def _ahead(panel: Panel) -> np.ndarray:
    return panel.calendar.dates(panel.n_periods + np.arange(panel.horizon))


def _long(keys: pl.DataFrame, dates: np.ndarray, values: QuantileForecast, levels: list[float]) -> pl.DataFrame:
    numbers = {"forecast": values.forecast, **{column_name(q): values.quantiles[..., k] for k, q in enumerate(levels)}}
    columns = {name: pl.Series(cells.ravel().astype(np.float64)) for name, cells in numbers.items()}
    return _dated(keys, len(values.forecast), dates, columns)


def _dated(keys: pl.DataFrame, rows: int, dates: np.ndarray, columns: dict[str, pl.Series]) -> pl.DataFrame:
    repeated = keys[np.repeat(np.arange(rows), len(dates))] if keys.width else keys
    return beside(repeated, {"date": pl.Series(np.tile(dates, rows)), **columns})
