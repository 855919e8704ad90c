"""Demand while it is being worked out, and the groups that each step may look at."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl
from scipy import sparse

from shelfcast.data.alerts import Alert
from shelfcast.data.groups import EVERYTHING, group_codes, membership
from shelfcast.data.panel import Panel
from shelfcast.runtime.compiled import as_floats, compiled

_MOST_GROUPINGS = 3
"""Besides all series together. Each finds more shared events, and costs a few passes over the sales."""
_RECENT = {"daily": 56, "weekly": 13, "monthly": 12, "quarterly": 4}


@dataclass
class Grouping:
    """One row per value of a key or attribute; one for all series; or, without `codes`, one per series."""

    column: str | None = None
    codes: np.ndarray | None = None

    @cached_property
    def _summing(self) -> sparse.csr_array:
        assert self.codes is not None
        return membership(self.codes)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Series × period → row × period. There must be no NaN."""
        return values if self.codes is None else self._summing @ values

    def per_series(self, values: np.ndarray, series: slice = slice(None)) -> np.ndarray:
        return values[series if self.codes is None else self.codes[series]]

    def series(self, row: int) -> np.ndarray:
        return np.array([row]) if self.codes is None else np.flatnonzero(self.codes == row)

    def observed(self, sales: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's sales, NaN where none of its series is observed, and the weights of those that are."""
        if self.codes is None:
            return sales, weights
        totals, weight = np.zeros((2, self.codes.max() + 1, sales.shape[1]), dtype=np.float32)
        _add_observed(as_floats(sales), as_floats(weights), self.codes, totals, weight)
        totals[weight == 0] = np.nan
        return totals, weight


@compiled
def _add_observed(
    sales: np.ndarray, weights: np.ndarray, codes: np.ndarray, totals: np.ndarray, weight: np.ndarray
) -> None:
    for i in range(len(sales)):
        row = codes[i]
        for t in range(sales.shape[1]):
            sold, usual, nothing = sales[i, t], weights[i, t], np.float32(0)
            totals[row, t] += sold if sold >= 0 else nothing
            weight[row, t] += usual if sold >= 0 else nothing


SERIES = Grouping()


def groupings_of(panel: Panel) -> list[Grouping]:
    """Widest first."""
    if panel.n_series < 2:
        return []
    sizes = {c.name: c.n_unique() for c in panel.descriptors.get_columns() if c.dtype == pl.String}
    usable = [name for name, size in sizes.items() if 1 < size <= panel.n_series / 2]
    # Keys come before attributes, and among attributes the finer ones, whose series are more alike.
    chosen = sorted(usable, key=lambda name: (name not in panel.keys.columns, -sizes[name]))[:_MOST_GROUPINGS]
    return [Grouping(name, group_codes(panel, name)) for name in [EVERYTHING, *sorted(chosen, key=sizes.__getitem__)]]


@dataclass
class Draft:
    panel: Panel
    """What was recorded up to the origin."""
    sales: np.ndarray
    """Series × period, changed in place by each step."""
    for_totals: np.ndarray
    """The same, with seasons, closures and peaks left in and gaps filled, so that it can be summed."""
    pattern: np.ndarray
    """Series × period: weekday × known effects, about one on an ordinary day."""
    factor: np.ndarray
    """Series × step: what the members' forecasts are to be multiplied by."""
    groupings: list[Grouping]
    explains: bool = False
    """Whether to write alerts. A backtest has no reader for them."""
    alerts: list[Alert] = field(default_factory=list)
    changed: Counter[str] = field(default_factory=Counter)
    """Kind of finding → cells of the history that it changed."""

    @cached_property
    def silent(self) -> np.ndarray:
        """Per series, whether it or a group of it has stopped selling."""
        return np.zeros(self.panel.n_series, dtype=bool)

    @property
    def recent(self) -> int:
        """How many of the latest periods set the level of a forecast. An older finding is no longer news."""
        return _RECENT[self.panel.calendar.frequency]

    def hide(self, kind: str, cells: np.ndarray) -> None:
        sales, where = self.sales.reshape(-1), np.flatnonzero(cells)
        self.changed[kind] += int(np.count_nonzero(~np.isnan(sales[where])))
        sales[where] = np.nan

    def alert(self, by: Grouping, row: int, period: int, kind: str, message: str, action: str, impact: float) -> None:
        series, keys = by.series(row), {}
        if by.column and len(series) > 1:
            value = self.panel.descriptors[by.column][int(series[0])]
            if by.column in self.panel.keys.columns:
                keys = {by.column: value}
            else:
                message = f"In {by.column} {value}: {message}"
        alone = int(series[0]) if len(series) == 1 else None
        self.alerts.append(Alert(alone, int(period), kind, message, action, abs(float(impact)), keys))

    def periods(self, count: int) -> str:
        """Such as `3 days`."""
        return f"{count:,} {self.panel.calendar.unit}{'' if count == 1 else 's'}"

    def date(self, period: int) -> str:
        return self.panel.calendar.date(int(period)).isoformat()


def amount(units: float) -> str:
    return f"{units:,.0f}" if abs(units) >= 10 else f"{units:.2g}"
