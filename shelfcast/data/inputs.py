"""The user's tables, typed and checked, before they become a Panel."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal

import polars as pl

from shelfcast.data.calendar import Calendar
from shelfcast.data.description import Frequency
from shelfcast.runtime.notices import Notice


@dataclass
class Inputs:
    """Columns carry the names that the config gives them.

    Keys are String or Categorical, the date is Date, the target is a float, `in_stock` is Boolean, and other
    columns are numbers or text. `sales` has at most one row per series and date.
    """

    sales: pl.DataFrame
    future: pl.DataFrame | None = None
    attributes: list[pl.DataFrame] = field(default_factory=list)
    events: pl.DataFrame | None = None
    """The columns `date` and `event`."""
    notices: list[Notice] = field(default_factory=list)
    frequency: Frequency | None = None
    week_label: Literal["start", "end"] | None = None
    """What the reader found or chose; these come before the config's."""
    span: tuple[Calendar, date] | None = None
    """For a partition: its calendar and last date, which its own rows may not show."""
    new_series: pl.DataFrame | None = None
    """For a partition: its series that appear only in attributes. Another partition may sell the other items."""
    corrections: pl.DataFrame | None = None
    """The keys that the file has (String; null means all), `from` and `to` (Date), `sales` (Float64; null means
    unobserved) and `line`, the row's number in the file."""
    successors: pl.DataFrame | None = None
    """First the key that is recoded, then other keys that the file has (String; null means all), `replaces`
    (String), `factor` (Float64), `date` (Date or null) and `line`."""
    likes: pl.DataFrame | None = None
    """One key, then `like` (String), `factor` (Float64) and `line`."""
