"""What each cell should have sold: level × weekday × plan × season. Only what it cannot explain is a finding.

Days of the month, feasts and events are part of it too. `recurring.py` learns them, and they are divided out first.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shelfcast.data.calendar import Calendar
from shelfcast.demand.episodes import Episodes, window_sums
from shelfcast.demand.groupings import Grouping
from shelfcast.demand.season import Season
from shelfcast.demand.spans import recent
from shelfcast.runtime.compiled import as_floats, compiled
from shelfcast.runtime.threads import by_rows


@dataclass
class Level:
    mean: np.ndarray
    """Row × period: level × pattern, from the periods on both sides but not from the cell itself."""
    dispersion: np.ndarray
    """Per row, the variance over the mean. It is 1 for Poisson counts."""
    selling: np.ndarray
    """Per row, the share of periods with a sale."""

    @classmethod
    def of(cls, sales: np.ndarray, pattern: np.ndarray, calendar: Calendar) -> "Level":
        sales = as_floats(sales)
        pattern = as_floats(pattern)
        mean = np.zeros(sales.shape, dtype=np.float32)
        stats = np.ones((len(sales), 2))
        # A half-life of a quarter of the recent periods. Shorter follows a change more closely, and noise too.
        keep = 0.5 ** (4 / recent(calendar))
        by_rows(lambda rows: _smooth(sales[rows], pattern[rows], keep, mean[rows], stats[rows]), sales)
        return cls(mean, stats[:, 0].astype(np.float32), stats[:, 1].astype(np.float32))

    def typical_sale(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Row × period: what to expect given that something sells. A slow mover's sale is measured against this."""
        return self.mean[rows] / self.selling[rows, None]


@dataclass
class Expectation:
    """For the rows of one grouping. The matrices are row × period."""

    by: Grouping
    calendar: Calendar
    sales: np.ndarray
    """NaN before the first sale, and where nothing was on sale."""
    pattern: np.ndarray
    """Weekday × plan. For a group it is also in proportion to the series that were on sale."""
    rates: np.ndarray
    """Per series, its mean sales."""
    wider: "Expectation | None" = None
    """That of the groups which lend their season to rows with few years of their own."""

    @cached_property
    def level(self) -> Level:
        return Level.of(self.sales, self.pattern, self.calendar)

    @cached_property
    def season(self) -> Season:
        lent = None
        if self.wider:
            lent = self.wider.season[self.wider.by.codes]
        return Season.of(self.sales, self.pattern, self.level.dispersion, self.calendar, lent)

    def usual_in(self, episodes: Episodes) -> np.ndarray:
        """What each would have sold per period, at the rate before it."""
        sums = window_sums(self.sales, self.pattern, episodes.row, episodes.start, episodes.end)
        return episodes.rate * sums.weights / sums.cells

    def of_groups(self, by: Grouping) -> "Expectation":
        """From that of the single series."""
        if by.column is None:
            return self
        return Expectation(by, self.calendar, *by.observed(self.sales, self.pattern, self.rates), self.rates)


@compiled
def _smooth(sales: np.ndarray, pattern: np.ndarray, keep: float, mean: np.ndarray, stats: np.ndarray) -> None:
    """Two-sided exponential smoothing, twice: the second pass leaves out the peaks that the first one found."""
    before, used = np.empty((sales.shape[1], 2)), np.empty(sales.shape[1], np.bool_)
    for i in range(len(sales)):
        first = 0
        while first < sales.shape[1] and not sales[i, first] > 0:
            first += 1
        y, shape, fitted = sales[i, first:], pattern[i, first:], mean[i, first:]
        n, exposure, selling = len(y), 0.0, 0.0
        for t in range(n):
            used[t] = y[t] >= 0
            if used[t]:
                exposure += shape[t]
                selling += shape[t] * np.float32(y[t] > 0)
        if selling == 0:
            continue
        share = selling / exposure
        # A slow mover's neighbours are mostly zeros, so it leans on its overall mean.
        lean = (2 * (1 - share) / share + 1e-9) * exposure / n
        for again in range(2):
            sold, weight, overall, exposure = 0.0, 0.0, 0.0, 1e-12
            for t in range(n):
                before[t, 0], before[t, 1] = sold, weight
                if used[t]:
                    sold, weight = keep * sold + y[t], keep * weight + shape[t]
                    overall, exposure = overall + y[t], exposure + shape[t]
            sold, weight, prior, squares, expected = 0.0, 0.0, lean * overall / exposure, 0.0, 1e-12
            for back in range(n):
                u = np.uint64(n - 1 - back)  # Unsigned, it needs no test for a negative index.
                usual = shape[u] * (sold + before[u, 0] + prior) / (weight + before[u, 1] + lean)
                fitted[u] = usual
                if used[u]:
                    sold, weight = keep * sold + y[u], keep * weight + shape[u]
                    error = y[u] - usual if again else min(abs(y[u] - usual), 0.7 * usual / share)
                    squares, expected = squares + error * error, expected + usual
            dispersion = max(squares, 1e-4 * expected) / expected
            stats[i, 0], stats[i, 1] = dispersion, share
            for t in range(0 if again else n):
                excess = y[t] - fitted[t] / share
                is_peak = (excess > 0.6 * fitted[t] / share) & (excess * excess > 9 * dispersion * fitted[t] / share)
                used[t] &= not is_peak
