"""The feature table as a data frame, for a user's own experiments."""

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.features.options import FeatureOptions
from shelfcast.features.rows import Rows, forecast_rows, training_rows
from shelfcast.features.schema import Schema
from shelfcast.features.table import build_table


def feature_frame(panel: Panel, options: FeatureOptions, size: int, seed: int, threads: int = 1) -> pl.DataFrame:
    """A sample of training rows, then the rows to forecast, whose `target.value` is empty."""
    schema = Schema.learn(panel, options)
    samples = training_rows(panel, size, seed), forecast_rows(panel.n_series, [panel.n_periods], panel.horizon)
    return pl.concat(_frame(panel, schema, rows, threads) for rows in samples if len(rows))


def _frame(panel: Panel, schema: Schema, rows: Rows, threads: int) -> pl.DataFrame:
    table = build_table(panel, schema, rows, threads)
    past = rows.target < panel.n_periods
    columns = {
        **{key.name: key.gather(rows.series) for key in panel.keys.get_columns()},
        "origin.date": panel.calendar.dates(rows.origin - 1),
        "target.date": panel.calendar.dates(rows.target),
        "target.value": np.where(past, panel.sales[rows.series, rows.target * past], np.nan),
        "target.scale": table.scale,
        **dict(zip(table.names, table.values.T, strict=True)),
    }
    return pl.DataFrame(columns, nan_to_null=True)
