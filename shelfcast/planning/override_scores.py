"""Whether each override helped or hurt, by the sales that have arrived."""

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel, rows_of
from shelfcast.demand.corrections import corrected
from shelfcast.planning.override_file import DESCRIPTION, OverrideFile
from shelfcast.planning.overrides import Overridden

# How long a period's result is kept. Longer shows more of a planner's record, and enlarges the state.
_KEPT_DAYS, _FEWEST_KEPT = 182, 12
_SUMS = ("sales", "model_forecast", "forecast", "model_error", "error")


def override_log(
    earlier: pl.DataFrame | None, overrides: OverrideFile, overridden: Overridden, model: np.ndarray, panel: Panel
) -> pl.DataFrame:
    """One row per overridden series and date, as last published before that date. Hindsight cannot edit it."""
    series, step = np.nonzero(overridden.row >= 0)
    described = overrides.rows.select(DESCRIPTION)[overridden.row[series, step]]
    log = described.with_columns(
        series=pl.Series(panel.ids, dtype=pl.String).gather(series),
        date=pl.Series(panel.calendar.dates(panel.n_periods + step)),
        model_forecast=pl.Series(model[series, step], dtype=pl.Float64),
        forecast=pl.Series(overridden.forecast[series, step], dtype=pl.Float64),
    )
    if earlier is None:
        return log
    kept = max(_FEWEST_KEPT, panel.calendar.periods_in(_KEPT_DAYS))
    first, last = (panel.calendar.date(panel.n_periods - back) for back in (kept, 1))
    return pl.concat([earlier.filter(pl.col("date").is_between(first, last)), log])


def score_overrides(log: pl.DataFrame, panel: Panel) -> pl.DataFrame:
    """One row per override. Periods that have not arrived, or whose sales are unknown, are not counted."""
    series = rows_of(log["series"].to_list(), panel.ids)
    periods = panel.calendar.periods(log["date"].to_numpy())
    has_arrived = (series >= 0) & (periods >= 0) & (periods < panel.n_periods)
    sales = np.full(log.height, np.nan)
    sales[has_arrived] = corrected(panel).sales[series[has_arrived], periods[has_arrived]]
    cells = log.with_columns(sales=pl.Series(sales, nan_to_null=True)).with_columns(
        scored=pl.col("sales").is_not_null().cast(pl.Int64),
        model_error=(pl.col("sales") - pl.col("model_forecast")).abs(),
        error=(pl.col("sales") - pl.col("forecast")).abs(),
    )
    return added_up(cells.with_columns(pl.col("model_forecast", "forecast") * pl.col("scored")))


def added_up(scores: pl.DataFrame) -> pl.DataFrame:
    """Rows of one override, as from several partitions, become one with its verdict. The largest effect is first."""
    gain = pl.col("model_error") - pl.col("error")
    verdict = (
        pl.when(pl.col("scored") == 0)
        .then(pl.lit("waiting"))
        .when(gain.abs() <= 1e-4 * pl.col("model_error"))
        .then(pl.lit("no difference"))
        .when(gain > 0)
        .then(pl.lit("helped"))
        .otherwise(pl.lit("hurt"))
    )
    sums = scores.group_by(DESCRIPTION).agg(pl.col("scored", *_SUMS).sum())
    table = sums.select(*DESCRIPTION, verdict.alias("verdict"), "scored", pl.col(_SUMS).round(3))
    return table.sort(-gain.abs(), *DESCRIPTION)
