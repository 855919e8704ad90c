"""The yearly cycle, by week or by longer period. Each year is read from the others, so no peak explains itself."""

from dataclasses import dataclass

import numpy as np

from shelfcast.data.calendar import Calendar
from shelfcast.runtime.compiled import as_floats, compiled
from shelfcast.runtime.threads import by_rows

GROUP_PRIOR = 10.0
"""In sales. More holds a series nearer to its group's season and peaks."""


@dataclass
class Season:
    """Matrices are row × block. A block is a week of daily data, or else one period. The last ends at the origin."""

    sold: np.ndarray
    weight: np.ndarray
    """The sums of the sales and of the pattern, where sales are observed."""
    index: np.ndarray
    """What the other years sold then, over their yearly level. One where none was observed."""
    years: np.ndarray
    """How many other years that rests on."""
    width: int
    padding: int
    """The periods that the first block lacks."""

    @classmethod
    def of(
        cls, sales: np.ndarray, pattern: np.ndarray, dispersion: np.ndarray, calendar: Calendar, lent: "Season | None"
    ) -> "Season":
        width = calendar.periods_in(7)
        padding = -sales.shape[1] % width
        sales = as_floats(sales)
        pattern = as_floats(pattern)
        sold, weight, index, years = np.zeros((4, len(sales), (sales.shape[1] + padding) // width), dtype=np.float32)
        index[:] = lent.index if lent else 1
        prior = as_floats(GROUP_PRIOR * dispersion)
        per_year = calendar.per_year / width

        def read(rows: slice) -> None:
            _add_blocks(sales[rows], pattern[rows], width, padding, sold[rows], weight[rows])
            _other_years(sold[rows], weight[rows], prior[rows], per_year, index[rows], years[rows])

        by_rows(read, sales)
        return cls(sold, weight, index, np.maximum(years, lent.years) if lent else years, width, padding)

    def __getitem__(self, rows: np.ndarray) -> "Season":
        return Season(self.sold[rows], self.weight[rows], self.index[rows], self.years[rows], self.width, self.padding)

    def block(self, period: np.ndarray) -> np.ndarray:
        return (period + self.padding) // self.width


@compiled
def _add_blocks(
    sales: np.ndarray, pattern: np.ndarray, width: int, padding: int, sold: np.ndarray, weight: np.ndarray
) -> None:
    for i in range(len(sales)):
        for block in range(sold.shape[1]):
            amount = share = np.float32(0)
            for t in range(max(block * width - padding, 0), (block + 1) * width - padding):
                if sales[i, t] >= 0:
                    amount += sales[i, t]
                    share += pattern[i, t]
            sold[i, block], weight[i, block] = amount, share


@compiled
def _other_years(
    sold: np.ndarray, weight: np.ndarray, prior: np.ndarray, per_year: float, index: np.ndarray, years: np.ndarray
) -> None:
    """`index` comes in as the prior's."""
    n, year = sold.shape[1], round(per_year)
    running, expected = np.zeros((n + 1, 2)), np.zeros(n)
    for i in range(len(sold)):
        first = n
        for b in range(n):
            running[b + 1, 0] = running[b, 0] + sold[i, b]
            running[b + 1, 1] = running[b, 1] + weight[i, b]
            if first == n and weight[i, b] > 0:
                first = b
        if n - first < year:
            continue
        for b in range(n):
            start = min(max(b - year // 2, first), n - year)
            level = (running[start + year, 0] - running[start, 0]) / (
                running[start + year, 1] - running[start, 1] + 1e-9
            )
            expected[b] = level * weight[i, b]
        for apart in range(1, n // year + 1):
            shift = round(apart * per_year)
            for b in range(n):
                years[i, b] += (b >= shift and expected[b - shift] > 0) + (b + shift < n and expected[b + shift] > 0)
        for b in range(n):
            actual, usual = prior[i] * index[i, b] + 1e-9, prior[i] + 1e-9
            for apart in range(1, n // year + 1):
                shift = round(apart * per_year)
                for other in (b - shift, b + shift):
                    if 0 <= other < n:
                        actual += sold[i, other]
                        usual += expected[other]
            index[i, b] = actual / usual
