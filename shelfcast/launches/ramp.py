"""How earlier launches went, against the series that were established at the time."""

from dataclasses import dataclass

import numpy as np

from shelfcast.data.groups import group_codes
from shelfcast.demand.effects import Effects
from shelfcast.launches.window import Window, youth

_FEWEST_LAUNCHES = 12
_LAUNCHES_FOR_HALF = 20
"""So many launches count as much as all that the established series say."""
_MOST_SERIES = 600


@dataclass
class Ramp:
    by_age: np.ndarray
    """Sales at each age, over those of the first periods."""
    rows: np.ndarray
    """The launches that it was learned from."""
    levels: np.ndarray
    """What each sold in its first periods, over the mean of the established series."""
    launches: int
    """How many of them are independent."""

    @classmethod
    def flat(cls) -> "Ramp":
        return cls(np.ones(1), np.empty(0, dtype=np.int64), np.empty(0), 0)

    @classmethod
    def learn(cls, window: Window, effects: Effects, keys: list[str]) -> "Ramp":
        """From the launches that were new in just these keys: a new item's says little of a new store's."""
        panel, young, length = window.panel, youth(window.panel.calendar), window.lift.shape[1]
        first = panel.n_periods - window.age
        # A first sale early in the history may only end a quiet spell.
        is_alike = (first >= young) & (window.age > young)
        for key in panel.keys.columns:
            codes = group_codes(panel, key)
            oldest = np.zeros(codes.max() + 1, dtype=window.age.dtype)
            np.maximum.at(oldest, codes, window.age)
            is_alike &= (oldest[codes] - window.age <= young) == (key in keys)
        rows = _some(np.flatnonzero(is_alike))
        # Series that were launched together, or an item's stores, share their luck.
        units = [np.unique(x[rows], return_inverse=True)[1] for x in (first, *(group_codes(panel, k) for k in keys))]
        launch = min(units, key=lambda codes: codes.max(initial=0))
        if (launches := launch.max(initial=-1) + 1) < _FEWEST_LAUNCHES:
            return cls.flat()
        others = _some(np.argsort(first, kind="stable")[: np.count_nonzero(window.age)])
        periods = first[rows, None] + np.arange(length)
        is_past = periods < panel.n_periods
        periods = np.minimum(periods, panel.n_periods - 1)
        sales = np.take_along_axis(_unpromoted(window, effects, rows), periods, axis=1)
        theirs = _unpromoted(window, effects, others)
        established = np.maximum(np.searchsorted(first[others], first[rows] - young, side="right"), 1)[:, None] - 1
        total, count = (np.cumsum(x, axis=0)[established, periods] for x in (np.fmax(theirs, 0), ~np.isnan(theirs)))
        market = np.where(is_past & ~np.isnan(sales), total / np.maximum(count, 1), 0)
        sales = np.where(market > 0, sales, 0)

        band = np.arange(length) // (7 if panel.calendar.frequency == "daily" else 1)
        one, other = (_log_ramp(sales[launch % 2 == k], market[launch % 2 == k], band) for k in (0, 1))
        one = one - one[:young].mean()
        other = other - other[:young].mean()
        # Only as far as two halves of the launches agree.
        agreement = np.clip(4 * (one @ other) / ((one + other) @ (one + other) + 1e-9), 0, 1)
        by_age = np.exp(agreement * (one + other) / 2)
        expected = (market * by_age)[:, :young].sum(axis=1)
        is_seen = expected > 0
        return cls(by_age, rows[is_seen], sales[is_seen, :young].sum(axis=1) / expected[is_seen], int(launches))

    @property
    def credibility(self) -> float:
        return self.launches / (self.launches + _LAUNCHES_FOR_HALF)

    def at(self, age: np.ndarray) -> np.ndarray:
        return self.by_age[np.clip(age, 0, len(self.by_age) - 1)]


def _log_ramp(sales: np.ndarray, market: np.ndarray, band: np.ndarray) -> np.ndarray:
    """Per age. Sales are fitted as launch × band of ages × market, and every launch counts alike."""
    weights = (sales > 0).sum(axis=1) / np.maximum(sales.sum(axis=1), 1e-9)
    ramp = np.ones(len(band))
    for _ in range(3):
        levels = weights * sales.sum(axis=1) / np.maximum(market @ ramp, 1e-9)
        sold = np.bincount(band, weights @ sales)
        expected = np.bincount(band, levels @ market)
        # An age that no launch has reached keeps the last value.
        reached = np.maximum.accumulate(np.where(expected > 0, np.arange(len(expected)), 0))
        ramp = ((sold + 0.1) / (expected + 0.1))[reached][band]
    return np.log(ramp)


def _unpromoted(window: Window, effects: Effects, rows: np.ndarray) -> np.ndarray:
    chosen = window.panel.select(rows)
    lift = effects.lift(chosen)
    return chosen.sales if lift is None else chosen.sales / lift


def _some(rows: np.ndarray) -> np.ndarray:
    return rows[:: 1 + len(rows) // _MOST_SERIES]
