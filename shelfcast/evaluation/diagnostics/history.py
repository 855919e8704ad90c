"""One series cut out of a panel, in the shapes that the tests need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from shelfcast.data.calendar import Calendar
from shelfcast.data.panel import Panel

_MOST_LABELS = 8
"""Each label of a text column costs the tests a degree of freedom. Rarer ones count as the commonest."""


@dataclass(frozen=True)
class History:
    calendar: Calendar
    start: int
    """The panel's period of the first value."""
    sales: np.ndarray
    """From the first observed period to the last; NaN between them where sales are unknown."""
    known: dict[str, np.ndarray]

    @classmethod
    def of(cls, panel: Panel, series: int, longest: int | None = None) -> "History":
        earliest = max(0, panel.n_periods - (longest or max(156, 3 * panel.calendar.year)))
        seen = earliest + np.flatnonzero(~np.isnan(panel.sales[series, earliest:]))
        span = slice(int(seen[0]), int(seen[-1]) + 1) if len(seen) else slice(0, 0)
        known = covariates(panel, list(panel.known), series, span)
        return cls(panel.calendar, span.start, panel.sales[series, span].astype(float), known)

    @property
    def periods(self) -> np.ndarray:
        return self.start + np.arange(len(self.sales))

    @property
    def observed(self) -> np.ndarray:
        return ~np.isnan(self.sales)

    @cached_property
    def filled(self) -> np.ndarray:
        return fill_gaps(self.sales, self.calendar.season)


def covariates(panel: Panel, names: list[str], series: int, span: slice) -> dict[str, np.ndarray]:
    """The columns that vary while the series is observed, without gaps. Text becomes a flag for each rarer label."""
    columns, observed = {}, ~np.isnan(panel.sales[series, span])
    for name in names:
        values = panel.column(name)[series, span].astype(float)
        distinct, counts = np.unique(values[observed & ~np.isnan(values)], return_counts=True)
        if len(distinct) < 2:
            continue
        if name in panel.labels:
            for code in distinct[np.argsort(-counts, kind="stable")][1:_MOST_LABELS]:
                columns[f"{name}={panel.labels[name][int(code)]}"] = (values == code).astype(float)
        else:
            columns[name] = fill_gaps(values, 1)
    return columns


def seasonal_pattern(values: np.ndarray, season: int) -> np.ndarray:
    """For each period, how far its place in the season lies from the mean. Zero with under two seasons of data."""
    seen = ~np.isnan(values)
    place = np.arange(len(values)) % season
    if seen.sum() < 2 * season:
        return np.zeros(len(values))
    sums = np.bincount(place[seen], values[seen] - values[seen].mean(), season)
    return (sums / np.maximum(np.bincount(place[seen], minlength=season), 1))[place]


def fill_gaps(values: np.ndarray, season: int) -> np.ndarray:
    """Each gap gets the recent level plus its season's effect. Interpolating would leak a value into its own lag."""
    seen = ~np.isnan(values)
    if seen.all() or not seen.any():
        return values
    pattern = seasonal_pattern(values, season)
    adjusted = (values - pattern)[seen]
    level = lfilter([0.2], [1, -0.8], adjusted - adjusted[0]) + adjusted[0]
    return np.where(seen, values, level[np.maximum(np.cumsum(seen) - 1, 0)] + pattern)
