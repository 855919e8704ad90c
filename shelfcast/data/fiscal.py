"""Retail calendars, whose months are four or five whole weeks (4-4-5) and whose years have 52 or 53."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

PATTERNS = ((4, 4, 5), (4, 5, 4), (5, 4, 4))
QUARTERS = (13,)
SUNDAY = 6
_EPOCH_WEEKDAY = 3


@dataclass(frozen=True)
class FiscalYear:
    """A year begins on the first `weekday` (Monday is 0) on or after `month` and `day`.

    The default is the National Retail Federation's: the Sunday nearest 1 February. A 53rd week joins the last period.
    """

    weeks: tuple[int, ...] = PATTERNS[0]
    """The length of each period of a quarter."""
    month: int = 1
    day: int = 29
    weekday: int = SUNDAY

    @property
    def n_periods(self) -> int:
        return 4 * len(self.weeks)

    def starts(self, years: np.ndarray) -> np.ndarray:
        months = (12 * (np.asarray(years, dtype=np.int64) - 1970) + self.month - 1).astype("datetime64[M]")
        earliest = months.astype("datetime64[D]") + (self.day - 1)
        return earliest + (self.weekday - _EPOCH_WEEKDAY - earliest.astype(np.int64)) % 7

    def first_days(self, periods: np.ndarray) -> np.ndarray:
        """Periods are counted on from the year 0."""
        years, within = np.divmod(periods, self.n_periods)
        return self.starts(years) + self._offsets()[within]

    def periods(self, days: np.ndarray) -> np.ndarray:
        years = days.astype("datetime64[Y]").astype(np.int64) + 1970
        # Twice, as a year that is due on 29 December may begin in January.
        years -= days < self.starts(years)
        years -= days < self.starts(years)
        into = (days - self.starts(years)).astype(np.int64)
        return years * self.n_periods + np.searchsorted(self._offsets(), into, side="right") - 1

    def _offsets(self) -> np.ndarray:
        return 7 * np.cumsum([0, *np.tile(self.weeks, 4)[:-1]])


def year_starts() -> Iterator[tuple[int, int]]:
    """Each month and day from which a year can be due, the usual rules first.

    A year usually ends on the weekday nearest a month's end, or on the month's last such weekday.
    """
    firsts = [date(2001, month, 1) for month in (2, 1, 7, 10, 4, 9, 3, 5, 6, 8, 11, 12)]
    usual = [first - timedelta(before) for before in (3, 6, 0) for first in firsts]
    every = [date(2001, 1, 1) + timedelta(n) for n in range(365)]
    return ((day.month, day.day) for day in dict.fromkeys(usual + every))


def fit(days: np.ndarray, patterns: tuple[tuple[int, ...], ...], labels: list[str]) -> tuple[FiscalYear, str] | None:
    """The likeliest year whose periods all start, or all end, on these dates, and which of the two."""
    for month, day in year_starts():
        for label in labels:
            firsts = days + 1 if label == "end" else days
            for weeks in patterns:
                year = FiscalYear(weeks, month, day, firsts[0].item().weekday())
                if (year.first_days(year.periods(firsts)) == firsts).all():
                    return year, label
    return None
