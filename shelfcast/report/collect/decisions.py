"""The report's columns about each series' order, overrides and breakdown."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.data.money import usual_prices
from shelfcast.forecasting.forecaster import EnsembleForecast
from shelfcast.planning.decisions import Decisions
from shelfcast.report.collect.series import as_series
from shelfcast.report.contents import PART, Contents


def with_decisions(contents: Contents, decisions: Decisions, model: EnsembleForecast) -> Contents:
    panel, columns = model.panel, []
    if orders := decisions.orders:
        own = orders.columns(panel) | ({} if orders.stock.supplier is None else {"supplier": orders.stock.supplier})
        columns += [
            values.alias(f"order_{name}" if name in ("demand", "value") else name) for name, values in own.items()
        ]
        columns += as_series({"shortfall": orders.shortfall, "price": usual_prices(panel)})
    if parts := decisions.breakdown:
        weeks = np.arange(0, panel.horizon, panel.calendar.periods_in(7))
        columns += as_series(
            {PART + name: np.add.reduceat(part, weeks, axis=1).astype(np.float32) for name, part in parts.items()}
        )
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
