"""Sales and forecast of some series, as a plotly figure."""

from typing import Any

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.data.plans import horizon_dates
from shelfcast.data.read import ids
from shelfcast.ensemble.quantiles import column_name
from shelfcast.forecasting.forecaster import QuantileForecast
from shelfcast.report import charts
from shelfcast.runtime.errors import InputError, suggest

_HORIZONS_SHOWN = 6


def chosen_series(panel: Panel, where: dict[str, Any]) -> np.ndarray:
    descriptors, is_chosen = panel.descriptors, np.ones(panel.n_series, dtype=bool)
    for name, value in where.items():
        if name not in descriptors.columns:
            raise InputError(f"plot: '{name}' is not a key or an attribute. {suggest(name, descriptors.columns)}")
        texts, wanted = (ids.labels(values).cast(pl.String) for values in (descriptors[name], pl.Series([value])))
        if wanted[0] not in texts:
            hint = suggest(str(value), texts.drop_nulls().unique().sort())
            raise InputError(f"plot: no series has {name} '{value}'. {hint}")
        is_chosen &= texts.eq_missing(wanted[0]).to_numpy()
    if not is_chosen.any():
        raise InputError("plot: each value exists, but no series has them all.")
    return np.flatnonzero(is_chosen)


def series_figure(panel: Panel, ahead: QuantileForecast, levels: list[float], where: dict[str, Any]) -> Any:
    """Several series are summed. Quantiles do not add up, so a sum has no range."""
    from plotly.graph_objects import Figure

    rows = chosen_series(panel, where)
    past = panel.calendar.dates(np.arange(panel.n_periods))
    future = horizon_dates(panel)
    sold = np.where(np.isnan(panel.sales[rows]).all(axis=0), np.nan, np.nansum(panel.sales[rows], axis=0))
    traces = [charts.line(past, sold, "Sales", charts.INK, 1.2)]
    title = panel.name(rows[0])
    if len(rows) > 1:
        title = ", ".join([f"Sum of {len(rows):,} series", *(f"{name}={value}" for name, value in where.items())])
    elif len(levels) > 1:
        low, high = ahead.quantiles[rows[0]].T[[0, -1]]
        traces += charts.band(future, low, high, f"{column_name(levels[0])} to {column_name(levels[-1])}")
    mode = "lines" if panel.horizon > 3 else "lines+markers"
    traces.append(charts.line(future, ahead.forecast[rows].sum(axis=0), "Forecast", charts.BLUE, 2, mode=mode))
    shown = max(_HORIZONS_SHOWN * panel.horizon, 3 * panel.calendar.season)
    dates_axis = {"range": [str(past[-shown:][0]), str(future[-1])]}
    layout = {"title": charts.literal(title), "template": "plotly_white", "hovermode": "x unified"}
    return Figure(charts.figure(traces, 400, xaxis=dates_axis, yaxis={"rangemode": "tozero"}, **layout))
