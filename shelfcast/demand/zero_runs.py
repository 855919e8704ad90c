"""Runs of zeros that are too long to be chance. Five zeros are news for a fast mover; fifty are not for a slow one."""

from dataclasses import dataclass, fields

import numpy as np

from shelfcast.data.calendar import Calendar
from shelfcast.runtime.compiled import as_floats, compiled
from shelfcast.runtime.threads import stacked_by_rows

IMPROBABLE = 13.0
"""Minus the log of a run's probability. Lower finds shorter stock-outs, and takes more true zeros for them."""
_HALF_LIFE = {"daily": 56, "weekly": 18, "monthly": 18, "quarterly": 10}


@dataclass
class Runs:
    """Sorted by row, then start."""

    row: np.ndarray
    start: np.ndarray
    end: np.ndarray
    """The period of the next sale; the number of periods for a run that goes on."""
    rate: np.ndarray
    """Expected sales per period, as it stood before the run."""

    def __getitem__(self, which: np.ndarray | slice) -> "Runs":
        return Runs(*(getattr(self, field.name)[which] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.row)

    @property
    def length(self) -> np.ndarray:
        return self.end - self.start

    def cells(self, shape: tuple[int, ...]) -> np.ndarray:
        """Row × period."""
        cells = np.zeros(shape, dtype=bool)
        first = self.row * shape[1] + self.start - (np.cumsum(self.length) - self.length)
        cells.reshape(-1)[np.repeat(first, self.length) + np.arange(self.length.sum())] = True
        return cells


def improbable_runs(sales: np.ndarray, pattern: np.ndarray, calendar: Calendar) -> Runs:
    sales, pattern, keep = as_floats(sales), as_floats(pattern), 0.5 ** (1 / _HALF_LIFE[calendar.frequency])

    def scan(rows: slice) -> np.ndarray:
        runs = np.empty((sales[rows].size // 2 + 1, 4), dtype=np.float32)
        runs = runs[: _scan(sales[rows], pattern[rows], keep, IMPROBABLE, runs)].astype(np.float64)
        runs[:, 0] += rows.start
        return runs

    row, start, end, rate = stacked_by_rows(scan, sales).T
    return Runs(row.astype(np.int64), start.astype(np.int64), end.astype(np.int64), rate)


@compiled
def _scan(sales: np.ndarray, pattern: np.ndarray, keep: float, least: float, runs: np.ndarray) -> int:
    """Each run is judged by the periods before it, less earlier improbable runs. Returns how many there are.

    The chance of a zero is the larger of the series' own recent share of zeros and a negative binomial's.
    """
    count, n = 0, sales.shape[1]
    for i in range(len(sales)):
        sold, exposure, selling, squares, periods, t = 0.0, 0.0, 0.0, 0.0, 0.0, 0
        while t < n:
            end = t + 1
            if sales[i, t] == 0 and periods >= 5:
                silence, last = 0.0, t
                end = t
                while end < n and not sales[i, end] > 0:
                    if sales[i, end] == 0:
                        silence, last = silence + pattern[i, end], end
                    end += 1
                rate, usual = sold / exposure, exposure / periods
                dispersion = max(squares / sold, 1.01)
                by_count = rate * usual * np.log(dispersion) / (dispersion - 1)
                by_share = -np.log(
                    (max(exposure - selling, 0.0) / usual + np.exp(-min(by_count, 40.0))) / (periods + 1)
                )
                # The rate is itself uncertain, which makes a long run likelier than its zeros one by one.
                seen = selling / usual
                if seen * np.log(1 + min(by_count, by_share) * silence / usual / seen) >= least:
                    runs[count, 0], runs[count, 1], runs[count, 3] = i, t, rate * usual
                    runs[count, 2] = n if end == n else last + 1
                    count, t = count + 1, end
                    continue
            for s in range(t, end):
                if sales[i, s] > 0 or (sales[i, s] == 0 and sold > 0):
                    value, usual = float(sales[i, s]), pattern[i, s] * sold / max(exposure, 1e-12)
                    if periods >= 5:
                        value = min(value, 6 * pattern[i, s] * sold / selling + 1e-6)
                    squares = keep * squares + ((value - usual) ** 2 if sold > 0 else 0.0)
                    sold, exposure, periods = keep * sold + value, keep * exposure + pattern[i, s], keep * periods + 1
                    selling = keep * selling + (pattern[i, s] if value > 0 else 0.0)
            t = end
    return count
