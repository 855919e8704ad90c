"""The tests that are cheap enough for every series."""

from dataclasses import dataclass

import numpy as np

from shelfcast.evaluation.diagnostics.breaks import Break, find_break
from shelfcast.evaluation.diagnostics.finding import Finding, untestable
from shelfcast.evaluation.diagnostics.history import History
from shelfcast.evaluation.diagnostics.settings import DiagnoseOptions
from shelfcast.evaluation.diagnostics.stationarity import box_cox_lambda, dickey_fuller, differences
from shelfcast.evaluation.diagnostics.structure import decompose, outliers


@dataclass(frozen=True)
class Profile:
    """All that follows `change` is None where the series is too short or too flat; `adf.reason` then says which."""

    adf: Finding
    change: Break
    trend_strength: float | None = None
    seasonal_strength: float | None = None
    outliers: np.ndarray | None = None
    """Positions in the history."""
    box_cox_lambda: float | None = None
    seasonal_differences: int | None = None
    differences: int | None = None


def profile(history: History, options: DiagnoseOptions) -> Profile:
    calendar, day = history.calendar, options.break_date
    change = find_break(history, None if day is None else int(calendar.periods(np.array([day]))[0]))
    if reason := untestable(history.sales):
        return Profile(Finding(reason=reason), change)
    parts = decompose(history.filled, [calendar.season])
    seasonal = parts.strength(parts.seasons[calendar.season]) if parts.seasons else None
    return Profile(
        dickey_fuller(history.filled),
        change,
        parts.strength(parts.trend),
        seasonal,
        np.flatnonzero(outliers(parts.remainder, history.observed)),
        box_cox_lambda(history.sales[history.observed]),
        *differences(history.filled, calendar.season, seasonal or 0),
    )
