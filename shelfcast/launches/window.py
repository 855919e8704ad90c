"""The latest periods and the horizon side by side, with the lift that each series' own plan gives it in them."""

from dataclasses import dataclass

import numpy as np

from shelfcast.data.calendar import Calendar
from shelfcast.data.panel import Panel
from shelfcast.demand.effects import REACH, Effects
from shelfcast.demand.spans import quarter


def youth(calendar: Calendar) -> int:
    """For how many periods after its first sale a series leans on its peers."""
    return max(6, quarter(calendar))


def ages(panel: Panel) -> np.ndarray:
    """Per series, the periods since its first sale, with that one; zero if it has never sold."""
    sold = panel.sales > 0
    first = sold.argmax(axis=1)
    return np.where(sold[np.arange(panel.n_series), first], panel.n_periods - first, 0)


@dataclass
class Window:
    panel: Panel
    age: np.ndarray
    sales: np.ndarray
    """Series × the latest periods; NaN before the first sale."""
    forecast: np.ndarray
    """Series × step: demand when on sale, and zero for a series that has no forecast."""
    factor: np.ndarray
    """Series × step: what the demand stage multiplies that by."""
    lift: np.ndarray
    """Series × the latest periods and the steps."""
    price: np.ndarray | None
    """Per series, the log of its regular price."""

    @classmethod
    def of(cls, panel: Panel, age: np.ndarray, forecast: np.ndarray, factor: np.ndarray, effects: Effects) -> "Window":
        latest = panel.since(panel.n_periods - youth(panel.calendar))
        is_listed = np.arange(-latest.n_periods, panel.horizon) >= -age[:, None]
        logs = np.zeros(is_listed.shape, dtype=np.float32)
        is_flagged = np.zeros_like(is_listed)
        for term in (term for term in effects.terms if term.matters and term.kind != "price"):
            if term.kind == "number":
                values = latest.known[term.column] / np.float32(term.scale)
                values = np.nan_to_num(values - _median(values, is_listed)[:, None])
            else:
                values = term.values(latest)
                is_flagged |= term.slope * values > 0
            logs += np.float32(term.slope) * values
        regular = None
        if panel.price in panel.known:
            prices = latest.known[panel.price]
            prices = np.log(np.where(prices > 0, prices, np.float32(np.nan)))
            regular = _regular(prices, is_listed, is_flagged)
            slope = sum(term.slope for term in effects.terms if term.matters and term.kind == "price")
            logs += np.float32(slope) * np.nan_to_num(prices - regular[:, None])
        sales = np.where(is_listed[:, : latest.n_periods], latest.sales, np.float32(np.nan))
        lift = np.exp(np.clip(logs, -REACH, REACH))
        return cls(panel, age, sales, np.nan_to_num(forecast), np.nan_to_num(factor), lift, regular)

    @property
    def ahead(self) -> slice:
        """The steps among the periods of `lift`."""
        return slice(self.sales.shape[1], None)


def _regular(prices: np.ndarray, is_listed: np.ndarray, is_flagged: np.ndarray) -> np.ndarray:
    """The median off promotion. A series that is always on promotion is taken to have the others' usual cut."""
    off = _median(prices, is_listed & ~is_flagged)
    on = _median(prices, is_listed & is_flagged)
    cuts = (off - on)[~np.isnan(off - on)]
    return np.where(np.isnan(off), on + (cuts.mean() if len(cuts) else 0), off)


def _median(values: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Of each row, and the higher of two middle values. NaN where there is none."""
    ordered = np.sort(np.where(where, values, np.float32(np.nan)), axis=1)
    return ordered[np.arange(len(values)), (~np.isnan(ordered)).sum(axis=1) // 2]
