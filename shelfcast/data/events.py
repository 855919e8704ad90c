"""Public holidays and the user's own events, as days per name."""

import warnings

import numpy as np
import polars as pl
from dateutil.easter import easter

from shelfcast.data.calendar import Calendar
from shelfcast.data.panel import Panel
from shelfcast.runtime.errors import InputError, suggest

_FIRST_WEEKS = 4


def collect_events(table: pl.DataFrame | None, holidays: list[tuple]) -> dict[str, np.ndarray]:
    pairs = [] if table is None else table.select("event", "date").drop_nulls().rows()
    days: dict[str, set] = {}
    for name, day in [*pairs, *holidays]:
        days.setdefault(str(name), set()).add(day)
    return {name: np.array(sorted(days[name]), dtype="datetime64[D]") for name in sorted(days)}


def closing_days(sales: np.ndarray, calendar: Calendar, years: range) -> dict[str, np.ndarray]:
    """A weekday on which nothing sold, as an event, so that a closure can be learned from it as from a holiday.

    Only the first weeks are read, which every origin of a backtest has already seen.
    """
    if calendar.frequency != "daily" or sales.shape[1] < 7 * _FIRST_WEEKS:
        return {}
    sold = (sales[:, : 7 * _FIRST_WEEKS] > 0).any(axis=0).reshape(_FIRST_WEEKS, 7)
    closed = ~sold.any(axis=0)
    if closed.sum() > 2 or sold[:, ~closed].mean() < 0.6:
        return {}
    days = np.arange(f"{years.start:04}", f"{years.stop:04}", dtype="datetime64[D]")
    weekday = calendar.periods(days) % 7
    return {f"Every {calendar.date(n):%A}": days[weekday == n] for n in np.flatnonzero(closed).tolist()}


def years_around(panel: Panel) -> range:
    """Those of the history and the horizon, and one more on each side."""
    return range(panel.calendar.start.year - 1, panel.calendar.date(panel.n_periods + panel.horizon).year + 2)


def easter_days(panel: Panel) -> np.ndarray:
    return np.array([easter(year) for year in years_around(panel)], dtype="datetime64[D]")


def public_holidays(region: str, years: range) -> list[tuple]:
    """(name, day)."""
    import holidays

    country, _, subdivision = region.partition("-")
    try:
        with warnings.catch_warnings():
            # Some countries warn that a few far years are estimates.
            warnings.simplefilter("ignore")
            # The language would otherwise follow the machine's locale, and stored models know holidays by name.
            public = holidays.country_holidays(country.upper(), subdivision or None, years, language="en_US")
    except NotImplementedError:
        supported = holidays.list_supported_countries()
        parts = [f"{country.upper()}-{part}" for part in supported.get(country.upper(), [])]
        hint = suggest(region, parts or [code for code in supported if len(code) == 2])
        raise InputError(f"data.holidays: '{region}' is not a known country or subdivision. {hint}") from None
    return [(name.removesuffix(" (estimated)"), day) for day in public for name in public.get_list(day)]
