"""A peak at a listed event that a series has met only once. It comes back unless such peaks happen on any day."""

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.demand.expectation import Expectation, Level
from shelfcast.demand.findings import either_or, findings, joined

_LEAST_PEAK, _LEAST_HOLIDAY_PEAK = 4.0, 10.0
"""Times the typical sale. A public holiday is listed whether or not it matters to the shop, and so needs more."""
_RUN_UP_DAYS = 3
_KEPT = 0.85
"""Of a peak that is surely the event's. It was noticed for being high, so the next is expected lower."""


def find_first_peaks(single: Expectation, panel: Panel) -> pl.DataFrame:
    """Recurring findings, for that period and for the same one in the horizon."""
    now, calendar = panel.n_periods, panel.calendar
    is_daily = calendar.frequency == "daily"
    run_up = np.arange(_RUN_UP_DAYS + 1 if is_daily else 1)
    # One week in five has a public holiday, whose shopping may fall in the week before. That says too little.
    events = {name: days for name, days in panel.events.items() if is_daily or name not in panel.holidays}
    slots = [
        (periods[periods >= 0], _LEAST_HOLIDAY_PEAK if name in panel.holidays else _LEAST_PEAK)
        for name, days in events.items()
        if len(days) > 1 and np.diff(days).min().astype(int) > 7
        for periods in calendar.periods(days - run_up[:, None])
        if ((periods >= now) & (periods < now + panel.horizon)).any()
    ]
    seen = [single.sales[:, periods[periods < now]] >= 0 for periods, _ in slots]
    rows = np.flatnonzero(np.any([times.sum(axis=1) == 1 for times in seen], axis=0))
    if not len(rows):
        return joined([])
    sales = single.sales[rows]
    level = Level.of(sales, single.pattern[rows], calendar)
    typical = level.typical_sale()
    is_peak = (sales >= _LEAST_PEAK * typical) & (typical > 0) & (sales - typical > 7 * np.sqrt(typical))
    tables = []
    for (periods, least), times in zip(slots, seen, strict=True):
        past = periods[periods < now]
        ahead = periods[(periods >= now) & (periods < now + panel.horizon)]
        is_once = times[rows].sum(axis=1) == 1
        found, which = np.nonzero(is_peak[:, past] & is_once[:, None] & (sales[:, past] >= least * typical[:, past]))
        # As many as chance puts on one day, and three deviations more, say nothing.
        elsewhere = is_peak[is_once].sum() - len(found)
        by_chance = elsewhere * is_once.sum() / max((sales[is_once] >= 0).sum(), 1)
        if len(found) and (sure := 1 - (by_chance + 3 * np.sqrt(by_chance)) / len(found)) > 0.5:
            usual = level.mean[found, past[which]]
            size = sales[found, past[which]] / usual
            again = 1 + _KEPT * sure * (size - 1)
            is_peak[found, past[which]] = False
            tables.append(findings("recurring", single.by, rows[found], start=past[which], size=size, usual=usual))
            tables += [
                findings(
                    "recurring", single.by, rows[found], start=t, size=again, usual=usual, doubt=either_or(again, size)
                )
                for t in ahead
            ]
    return joined(tables).unique(["row", "start"], keep="first", maintain_order=True)
