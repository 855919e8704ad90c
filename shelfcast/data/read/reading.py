"""What one reading of a job's files is told, and what it learns on the way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import SupportsInt

import numpy as np
import polars as pl

from shelfcast.data.calendar import Calendar
from shelfcast.data.description import DataOptions, Frequency
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.notices import Notice

KeyFilter = Mapping[str, Sequence[str | None]]
"""Key → the values to keep, as the file spells them."""


class SettingNeeded(InputError):
    """The file cannot tell, and one setting under `data` can. `init` asks for it on a terminal."""

    def __init__(self, message: str, setting: str = "", choices: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.setting, self.choices = setting, list(choices)


@dataclass(frozen=True)
class Numbering:
    """How the sales file's numbered periods become dates. A plan that numbers its periods goes on from there."""

    first: tuple[int, int]
    """The year, or zero, and the number of the first period."""
    calendar: Calendar | None
    """It starts with that period. None for weeks that follow `week_rule`."""
    long_years: frozenset[int] = frozenset()
    """Those with 53 weeks."""
    week_rule: tuple[int, int] = (0, 0)
    """Week 1 begins on the first such weekday (second) that is at least so many days (first) after 1 January."""
    shift: int = 0
    """Days from a week's start to its date."""


@dataclass(frozen=True)
class Timeline:
    """What the dates of all the sales show. One partition's dates may show less, or something else."""

    calendar: Calendar
    n_periods: int
    row_calendar: Calendar
    rows_are: Frequency
    """These two are what `find_calendar` gives."""
    sold: np.ndarray
    """The dates of the rows that have a figure."""
    span: tuple[date, date]
    """The first and last date that is not an outlier."""
    date_order: str | None


@dataclass(frozen=True)
class Part:
    """What a reading of one partition is told about the whole."""

    timeline: Timeline
    ids: dict[str, pl.Series]
    """Each key's values in all the sales."""
    within: pl.DataFrame
    """The combinations of some keys that make up the partition."""


@dataclass
class Reading:
    options: DataOptions
    as_of: date | None = None
    only: KeyFilter = field(default_factory=dict)
    part: Part | None = None
    notices: list[Notice] = field(default_factory=list)
    date_order: str | None = None
    """What the sales file showed. It settles a side file whose own dates do not."""
    numbering: Numbering | None = None

    def after(self, timeline: Timeline) -> "Reading":
        """Bound to the order of day and month that all the dates showed."""
        options = self.options.model_copy(update={"date_order": timeline.date_order or self.options.date_order})
        return replace(self, options=options, date_order=timeline.date_order)

    def note(self, code: str, count: SupportsInt, message: str) -> None:
        if int(count):
            self.notices.append(Notice(code, int(count), message))
