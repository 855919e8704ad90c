"""Features of the target date alone: trend, seasonal parts and Fourier terms."""

import numpy as np
import polars as pl

from shelfcast.data.calendar import Calendar
from shelfcast.features.view import Column, Columns, View


def _periods(view: View) -> np.ndarray:
    return np.arange(view.panel.n_periods + view.panel.horizon)


def trend(view: View) -> Columns:
    t = (view.target - view.panel.period_of(view.schema.start)).astype(np.float32)
    for term in view.options.trend.terms:
        yield Column(term, "number", t ** {"t": 1, "sqrt": 0.5, "square": 2}[term])


def seasonal(view: View) -> Columns:
    dates = pl.Series(view.calendar.dates(_periods(view))).dt
    for part in view.options.seasonal.parts or []:
        values = getattr(dates, part)().to_numpy()[view.target]
        yield Column(part, "number", values) if part == "day" else Column(part, "category", values - 1)


def fourier(view: View) -> Columns:
    for season, order in (view.options.fourier.orders or {}).items():
        waves = fourier_terms(view.calendar, _periods(view), season, order)
        for position, wave in enumerate(waves.T):
            yield Column(f"{('sin', 'cos')[position % 2]}_{season:g}_{position // 2 + 1}", "number", wave[view.target])


def fourier_terms(calendar: Calendar, periods: np.ndarray, season: float, order: int) -> np.ndarray:
    """Period × (sin 1, cos 1, sin 2, …). Time counts from 1970, so the phase outlives a change of first date."""
    t = periods - calendar.periods(np.array(["1970-01-01"], dtype="datetime64[D]"))[0]
    angles = 2 * np.pi * np.outer(t / season, np.arange(1, order + 1))
    return np.stack([np.sin(angles), np.cos(angles)], axis=2).reshape(len(periods), 2 * order)
