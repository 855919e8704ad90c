"""The report's columns about each series' order and overrides."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.data.read import names
from shelfcast.forecasting.forecaster import EnsembleForecast
from shelfcast.planning.decisions import Decisions
from shelfcast.report.collect.series import as_series
from shelfcast.report.contents import Contents


def with_decisions(contents: Contents, decisions: Decisions, model: EnsembleForecast) -> Contents:
    panel, columns = model.panel, []
    if orders := decisions.orders:
        stock = {"on_hand": orders.stock.on_hand, "on_order": orders.stock.arrivals.sum(axis=1)}
        columns += [values.alias(name) for name, values in orders.columns(panel).items()]
        columns += as_series(stock | {"shortfall": orders.shortfall, "price": _latest_price(panel)})
    if decisions.override_log is not None and decisions.override_scores is not None:
        columns += [*as_series({"model_forecast": model.series.forecast}), _reasons(decisions.override_log, contents)]
        contents = replace(contents, overrides=decisions.override_scores)
    return replace(contents, series=contents.series.hstack(columns))


def _reasons(log: pl.DataFrame, contents: Contents) -> pl.Series:
    """Per series, such as `times 1.3 from 2025-07-07 (Leaflet)`."""
    ahead = log.filter(pl.col("date") > contents.facts.as_of)
    text = pl.format("{} from {} ({})", "change", "from", "reason").str.strip_suffix(" ()")
    described = ahead.group_by(id="series").agg(overridden=text.unique(maintain_order=True).head(5).str.join("; "))
    return contents.series.select("id").join(described, "id", how="left", maintain_order="left")["overridden"]


def _latest_price(panel: Panel) -> np.ndarray:
    """From the sales and the plan, or else from an attribute. NaN where there is none."""
    price = np.full(panel.n_series, np.nan)
    if panel.price is not None:
        values = panel.column(panel.price)[:, : panel.n_periods + 1]
        price[:] = values[np.arange(panel.n_series), -1 - (values[:, ::-1] > 0).argmax(axis=1)]
    for column in panel.attributes.get_columns():
        if column.dtype.is_float() and names.says(column.name, "price"):
            price = np.where(price > 0, price, column.to_numpy())
    return np.where(price > 0, price, np.nan)
