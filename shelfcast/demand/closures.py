"""Periods in which nothing can sell, such as a closed store. They are not demand, and their forecast is zero."""

from dataclasses import replace

import numpy as np
from pydantic import BaseModel

from shelfcast.data.panel import Panel
from shelfcast.runtime.threads import blanked

_LEAST_LOST_SALES = 50
"""How many sales must have been missed. Fewer learns a closure sooner, and from chance more often."""
_LARGEST_LEAK = 0.005
"""The share of usual sales that may still be booked while closed."""
_FEWEST_HOLIDAYS, _MOST_HOLIDAYS = 4, 0.75
"""A shop that closed on this many holidays, and on this share of them, closes on those that it has yet to meet."""


class Closures(BaseModel):
    """The signs that have always meant no sales, where sales were otherwise expected."""

    values: list[tuple[str, float | str]] = []
    """(known column, value)."""
    events: list[str] = []

    @classmethod
    def learn(cls, panel: Panel) -> "Closures":
        sample = panel.select(np.arange(0, panel.n_series, max(1, panel.sales.size // 2_000_000)))
        seen = ~np.isnan(sample.sales)
        sales = np.fmax(sample.sales, 0)
        observed = np.maximum(seen.sum(axis=1), 1)
        level = sales.sum(axis=1) / observed
        selling = (sales > 0).sum(axis=1) / observed

        def closes(cells: np.ndarray, least: float) -> bool:
            periods = np.flatnonzero(np.atleast_2d(cells).any(axis=0))
            cells = cells.take(periods, axis=-1)
            counts = (cells & seen.take(periods, axis=1)).sum(axis=1)
            leaked = (sales.take(periods, axis=1) * cells).sum()
            return bool(counts @ selling >= least and leaked <= _LARGEST_LEAK * (counts @ level))

        closures = cls()
        for name, matrix in sample.known.items():
            history = matrix[:, : panel.n_periods]
            distinct = np.unique(history[seen])
            for value in distinct[~np.isnan(distinct)].tolist() if len(distinct) <= 8 else []:
                if closes(history == value, _LEAST_LOST_SALES / 5):
                    closures.values.append((name, panel.labels[name][int(value)] if name in panel.labels else value))
        for name in panel.events if panel.calendar.frequency == "daily" else []:
            days = cls(events=[name])._event_days(panel)[: panel.n_periods]
            if closes(days, _LEAST_LOST_SALES):
                closures.events.append(name)
        if panel.calendar.frequency != "daily":
            return closures
        # Holidays share their evidence. One that fell on a day that is closed anyway gives none.
        is_open = ~cls(values=closures.values, events=sorted({*closures.events} - {*panel.holidays})).closed(sample)
        held = {name: cls(events=[name]).closed(sample) & is_open for name in panel.holidays}
        held = {name: cells[:, : panel.n_periods] for name, cells in held.items()}
        quiet = [name for name in held if closes(held[name], 0)]
        tried = [name for name in held if (held[name] & seen).any()]
        shut = [name for name in quiet if name in tried]
        is_habit = len(shut) >= max(_FEWEST_HOLIDAYS, _MOST_HOLIDAYS * len(tried))
        if is_habit and closes(np.any([held[name] for name in shut], axis=0), min(_LEAST_LOST_SALES, 0.8 * len(shut))):
            closures.events += [name for name in quiet if name not in closures.events]
        return closures

    def closed(self, panel: Panel) -> np.ndarray:
        """Series × period, up to the end of the horizon."""
        closed = np.broadcast_to(self._event_days(panel), (panel.n_series, panel.n_periods + panel.horizon))
        for name, value in self.values:
            if not isinstance(value, str):
                closed = closed | (panel.known[name] == value)
            elif value in panel.labels.get(name, []):
                closed = closed | (panel.known[name] == panel.labels[name].index(value))
        return closed

    def in_horizon(self, panel: Panel) -> "Closures":
        """Only the signs that come again in the horizon."""

        def comes(sign: Closures) -> bool:
            return bool(sign.closed(panel)[:, panel.n_periods :].any())

        values = [value for value in self.values if comes(Closures(values=[value]))]
        return Closures(values=values, events=[name for name in self.events if comes(Closures(events=[name]))])

    def hide(self, panel: Panel) -> Panel:
        """The panel as models should see it."""
        if not (self.values or self.events):
            return panel
        return replace(panel, sales=blanked(panel.sales, self.closed(panel)[:, : panel.n_periods]))

    def describe(self) -> list[str]:
        return [
            f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}" for name, value in self.values
        ] + self.events

    def _event_days(self, panel: Panel) -> np.ndarray:
        days = panel.calendar.dates(np.arange(panel.n_periods + panel.horizon))
        return np.isin(days, [day for name in self.events for day in panel.events.get(name, [])])
