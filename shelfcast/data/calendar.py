"""Periods ↔ dates, in the convention that the input uses."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from shelfcast.data.options import Frequency

_SEASON = {"daily": 7, "weekly": 52, "monthly": 12, "quarterly": 4}
_PER_YEAR = {"daily": 365.25, "weekly": 365.25 / 7, "monthly": 12.0, "quarterly": 4.0}
_UNIT = {"daily": "day", "weekly": "week", "monthly": "month", "quarterly": "quarter"}
_DAYS = {"daily": 1, "weekly": 7}
_MONTHS = {"monthly": 1, "quarterly": 3}
_FRIDAY = 4


@dataclass(frozen=True)
class Calendar:
    """Period 0 is dated `start`. `label` says whether a date is its period's first or last day."""

    frequency: Frequency
    start: date
    label: Literal["start", "end"] = "start"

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
        if self.frequency in _MONTHS:
            return self.dates(periods).astype("datetime64[M]").astype("datetime64[D]")
        return self.dates(periods)

    def periods(self, days: np.ndarray) -> np.ndarray:
        """The period that holds each day; negative before period 0."""
        days, first = np.asarray(days, dtype="datetime64[D]"), self.first_days(np.array([0]))[0]
        if self.frequency in _DAYS:
            return (days - first).astype(np.int64) // _DAYS[self.frequency]
        months = days.astype("datetime64[M]") - first.astype("datetime64[M]")
        return months.astype(np.int64) // _MONTHS[self.frequency]


def infer_frequency(days: np.ndarray) -> Frequency | None:
    """The frequency of sorted, distinct dates; None where there is only one."""
    if len(days) < 2:
        return None
    gap = np.median(np.diff(days).astype(np.int64))
    months = np.diff(days.astype("datetime64[M]")).astype(np.int64)
    same_weekday = not (np.diff(days).astype(np.int64) % 7).any()
    if gap >= 28 and months.min() >= 1 and not (same_weekday and len(days) > 3):
        return "quarterly" if not (months % 3).any() else "monthly"
    return "weekly" if same_weekday or 6 <= gap <= 8 else "daily"


def calendar_of(days: np.ndarray, frequency: Frequency, week_label: str | None = None) -> Calendar:
    """The calendar that starts at the first of these sorted dates and follows their convention."""
    start: date = days[0].item()
    if frequency not in _MONTHS:
        ends = frequency == "weekly" and (week_label == "end" if week_label else start.weekday() >= _FRIDAY)
        return Calendar(frequency, start, "end" if ends else "start")
    months = days.astype("datetime64[M]")
    into, last_days = (days - months).astype(np.int64), (months + 1).astype("datetime64[D]") - 1
    if (into == into[0]).all() and not (days == last_days).all():
        return Calendar(frequency, start)
    # Dates that wander, such as last working days, stand for the nearer end of their month.
    if np.median(into) >= 15:
        return Calendar(frequency, last_days[0].item(), "end")
    return Calendar(frequency, start.replace(day=1))
