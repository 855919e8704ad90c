"""Periods ↔ dates, in the convention that the input uses."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal

import numpy as np

from shelfcast.data.description import Frequency
from shelfcast.data.fiscal import PATTERNS, QUARTERS, SUNDAY, FiscalYear, fit

_SEASON = {"daily": 7, "weekly": 52, "monthly": 12, "quarterly": 4}
_PER_YEAR = {"daily": 365.25, "weekly": 365.25 / 7, "monthly": 12.0, "quarterly": 4.0}
_UNIT = {"daily": "day", "weekly": "week", "monthly": "month", "quarterly": "quarter"}
_DAYS = {"daily": 1, "weekly": 7}
_MONTHS = {"monthly": 1, "quarterly": 3}
_FRIDAY = 4
ONE_DATE = (
    "one date is too few to tell the frequency. If these are only the latest rows, make data.sales a folder that holds "
    "the history, and add one more file to it each night. Otherwise set data.frequency."
)


@dataclass(frozen=True)
class Calendar:
    """Period 0 is dated `start`. `label` says whether a date is its period's first or last day."""

    frequency: Frequency
    start: date
    label: Literal["start", "end"] = "start"
    fiscal: FiscalYear | None = field(default=None, repr=False)
    """For months and quarters of whole weeks. It is no part of the repr, which stored fingerprints include."""

    @property
    def season(self) -> int:
        """Periods in the shortest season."""
        return _SEASON[self.frequency]

    @property
    def per_year(self) -> float:
        return _PER_YEAR[self.frequency]

    @property
    def year(self) -> int:
        """Periods back to the same time last year. Daily data keeps its weekday."""
        return 364 if self.frequency == "daily" else self.season

    @property
    def unit(self) -> str:
        return _UNIT[self.frequency]

    def periods_in(self, days: float) -> int:
        """A duration in whole periods, at least one."""
        return max(1, round(days * self.per_year / 365.25))

    def dates(self, periods: np.ndarray) -> np.ndarray:
        """The date that labels each period, as datetime64[D]."""
        periods = np.asarray(periods, dtype=np.int64)
        if self.frequency in _DAYS:
            return np.datetime64(self.start, "D") + periods * _DAYS[self.frequency]
        if self.fiscal:
            periods = periods + self.fiscal.periods(np.array([self.start], dtype="datetime64[D]"))[0]
            return self.fiscal.first_days(periods + 1) - 1 if self.label == "end" else self.fiscal.first_days(periods)
        months = np.datetime64(self.start, "M") + periods * _MONTHS[self.frequency]
        last = (months + 1).astype("datetime64[D]") - 1
        return last if self.label == "end" else np.minimum(months.astype("datetime64[D]") + (self.start.day - 1), last)

    def last_day(self, period: int) -> date:
        """The last calendar day inside a period."""
        return (self.first_days(np.array([period + 1]))[0] - 1).item()

    def date(self, period: int) -> date:
        return self.dates(np.array([period]))[0].item()

    def first_days(self, periods: np.ndarray) -> np.ndarray:
        """The first calendar day inside each period."""
        periods = np.asarray(periods, dtype=np.int64)
        if self.label == "end":
            return self.dates(periods - 1) + 1
        if self.frequency in _MONTHS and not self.fiscal:
            return self.dates(periods).astype("datetime64[M]").astype("datetime64[D]")
        return self.dates(periods)

    def periods(self, days: np.ndarray) -> np.ndarray:
        """The period that holds each day; negative before period 0."""
        days = np.asarray(days, dtype="datetime64[D]")
        first = self.first_days(np.array([0]))[0]
        if self.frequency in _DAYS:
            return (days - first).astype(np.int64) // _DAYS[self.frequency]
        if self.fiscal:
            return self.fiscal.periods(days) - self.fiscal.periods(np.array([first]))[0]
        months = days.astype("datetime64[M]") - first.astype("datetime64[M]")
        return months.astype(np.int64) // _MONTHS[self.frequency]


def infer_frequency(days: np.ndarray) -> Frequency | None:
    """The frequency of sorted, distinct dates; None where there is only one."""
    if len(days) < 2:
        return None
    gap = np.median(np.diff(days).astype(np.int64))
    months = np.diff(days.astype("datetime64[M]")).astype(np.int64)
    same_weekday = not (np.diff(days).astype(np.int64) % 7).any()
    if in_weeks := _frequency_in_whole_weeks(days):
        return in_weeks
    if gap >= 28 and months.min() >= 1 and not (same_weekday and len(days) > 3):
        return "quarterly" if not (months % 3).any() else "monthly"
    return "weekly" if same_weekday or 6 <= gap <= 8 else "daily"


def calendar_of(days: np.ndarray, frequency: Frequency, week_label: str | None = None) -> Calendar:
    """The calendar that starts at the first of these sorted dates and follows their convention."""
    start: date = days[0].item()
    if frequency not in _MONTHS:
        ends = frequency == "weekly" and (week_label == "end" if week_label else start.weekday() >= _FRIDAY)
        return Calendar(frequency, start, "end" if ends else "start")
    if _frequency_in_whole_weeks(days) == frequency and (calendar := _fiscal_calendar(days, frequency, week_label)):
        return calendar
    months = days.astype("datetime64[M]")
    into = (days - months).astype(np.int64)
    last_days = (months + 1).astype("datetime64[D]") - 1
    if (into == into[0]).all() and not (days == last_days).all():
        return Calendar(frequency, start)
    # Dates that wander, such as last working days, stand for the nearer end of their month.
    if np.median(into) >= 15:
        return Calendar(frequency, last_days[0].item(), "end")
    return Calendar(frequency, start.replace(day=1))


def _frequency_in_whole_weeks(days: np.ndarray) -> Frequency | None:
    gaps = np.diff(days).astype(np.int64)
    if len(days) <= 3 or (gaps % 7).any():
        return None
    if gaps.min() == 28 and (gaps == 35).mean() >= 0.2 and (gaps <= 42).mean() > 0.8:
        return "monthly"
    return "quarterly" if gaps.min() == 91 and gaps.max() <= 98 else None


def _fiscal_calendar(days: np.ndarray, frequency: Frequency, week_label: str | None) -> Calendar | None:
    start: date = days[0].item()
    # A Sunday ends a week in Europe, and begins one in America.
    usual = ["end", "start"] if start.weekday() == SUNDAY else ["end" if start.weekday() >= _FRIDAY else "start"]
    fitted = fit(days, PATTERNS if frequency == "monthly" else (QUARTERS,), [week_label] if week_label else usual)
    return fitted and Calendar(frequency, start, "end" if fitted[1] == "end" else "start", fitted[0])
