"""The published forecasts against the sales that followed, at one lead time."""

from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.data.catalogue import positions
from shelfcast.data.panel import Panel
from shelfcast.demand.corrections import corrected
from shelfcast.nightly.publish import archived
from shelfcast.planning.findings import Findings


def published_at(output: Path, panel: Panel, lead: int, findings: Findings) -> pl.DataFrame | None:
    """For each period of the last year, the forecast that was published `lead` periods before it."""
    tables, unusable = [], []
    for path in archived(output):
        period = panel.period_of(date.fromisoformat(path.stem)) + lead
        if not max(0, panel.n_periods - panel.calendar.year) <= period < panel.n_periods:
            continue
        if (table := read_forecast(path, panel)) is None:
            unusable.append(path.name)
        else:
            tables.append(table.filter(date=panel.calendar.date(period)))
    findings.note("archive", "archived forecasts are damaged or have other keys, and are not scored", unusable)
    return pl.concat(tables) if tables else None


def read_forecast(path: Path, panel: Panel) -> pl.DataFrame | None:
    """The keys, `date`, `forecast` and `model_forecast`. None where the file cannot be read as that."""
    try:
        table = pl.read_parquet(path.read_bytes())
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return None
    wanted = [*panel.keys.columns, "date", "forecast"]
    if table.columns[: len(wanted)] != wanted:
        return None
    model = table.get_column("model_forecast", default=table["forecast"]).alias("model_forecast")
    return pl.DataFrame([*table.get_columns()[: len(wanted)], model])


def error_sums(published: pl.DataFrame, panel: Panel, groups: pl.Series) -> pl.DataFrame:
    """Periods that were out of stock, or whose sales are unknown, are not scored."""
    series = positions(published, panel.keys)
    periods = panel.calendar.periods(published["date"].to_numpy())
    sold = np.where(series >= 0, corrected(panel).sales[series, periods], np.nan).astype(np.float64)
    is_known = ~np.isnan(sold)
    cells = published.select("forecast", "model_forecast").filter(is_known)
    cells = cells.with_columns(groups.gather(series[is_known]), sold=sold[is_known])
    return cells.group_by("group").agg(
        pl.len().alias("cells"),
        pl.sum("sold", "forecast"),
        error=(pl.col("forecast") - pl.col("sold")).abs().sum(),
        model_error=(pl.col("model_forecast") - pl.col("sold")).abs().sum(),
    )
