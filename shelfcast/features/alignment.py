"""Which period of an earlier year corresponds to each period: by date, or by a moving event."""

import numpy as np

from shelfcast.data.events import easter_days
from shelfcast.data.panel import Panel

# 23 to 26 December, 31 December and 1 January, in days from New Year. Their date matters more than their weekday.
_YEAR_END = (-9, -8, -7, -6, -1, 0)


def by_date(panel: Panel, years: int, matched: np.ndarray) -> np.ndarray:
    """For each period, the fractional one exactly `years` calendar years before; near an event, its `matched` one."""
    calendar, periods = panel.calendar, np.arange(panel.n_periods + panel.horizon)
    if calendar.frequency in ("monthly", "quarterly"):
        return (periods - years * calendar.year).astype(np.float64)
    days = calendar.dates(periods)
    months = days.astype("datetime64[M]")
    earlier = (months - 12 * years).astype("datetime64[D]") + (days - months)
    exact = periods - (days - earlier).astype(np.int64) / (7 if calendar.frequency == "weekly" else 1)
    return np.where(matched == by_event(panel, years, align=False), exact, matched)


def by_event(panel: Panel, years: int, align: bool = True) -> np.ndarray:
    """For each period, the whole period that played its part `years` years before. Days keep their weekday."""
    calendar, periods = panel.calendar, np.arange(panel.n_periods + panel.horizon)
    daily = calendar.frequency == "daily"
    plain = periods - (7 * round(years * 365.25 / 7) if daily else round(years * calendar.per_year))
    if not align or calendar.frequency in ("monthly", "quarterly"):
        return plain
    shift = int(periods[0] - plain[0])
    matched = plain.copy()
    # Shopping peaks on the days before Easter Sunday, which is what decides its week.
    occasions = [(easter_days(panel) - 2, (-11, 9) if daily else (-2, 1))]
    if daily:
        eves = easter_days(panel).astype("datetime64[Y]").astype("datetime64[D]") + np.array(_YEAR_END)[:, None]
        occasions += [(days, (0, 0)) for days in eves]
    occasions += [(days, (0, 0)) for days in panel.events.values()]
    for days, (before, after) in occasions:
        held = calendar.periods(days)
        for now in held[(held - shift > -calendar.year) & (held + before < len(periods))]:
            then = held[np.abs(held - (now - shift)).argmin()]
            moved = int(then - (now - shift))
            if moved == 0 or abs(moved) > calendar.periods_in(40):
                continue
            if daily and moved % 7:
                # A fixed date falls on another weekday. It goes by date, as does the day now in its old place.
                both = np.array([now, then + shift])
                _assign(matched, both, both - (now - then))
                continue
            # The event's periods move as a block, and those that it passed over close the gap.
            block = np.arange(now + before, now + after + 1)
            width = after - before + 1
            passed = np.arange(block[-1] + 1, block[-1] + moved + 1) if moved > 0 else np.arange(moved, 0) + block[0]
            _assign(matched, passed, passed - shift - int(np.sign(moved)) * (-(-width // 7) * 7 if daily else width))
            _assign(matched, block, block - shift + moved)
    return matched


def _assign(matched: np.ndarray, periods: np.ndarray, earlier: np.ndarray) -> None:
    inside = (periods >= 0) & (periods < len(matched))
    matched[periods[inside]] = earlier[inside]
