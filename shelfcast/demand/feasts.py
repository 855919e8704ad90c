"""Feasts that move through the calendar, such as Ramadan, the lunar New Year and Easter."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from pydantic import BaseModel

from shelfcast.data.alerts import Alert
from shelfcast.data.events import easter_days, public_holidays, years_around
from shelfcast.data.panel import Panel
from shelfcast.demand.feast_profiles import Step
from shelfcast.demand.findings import findings, joined
from shelfcast.demand.groupings import Grouping
from shelfcast.demand.spans import recent

DAYS_PER_PERIOD = {"daily": 1, "weekly": 7}
EASTER, RAMADAN = "Easter", "Ramadan"
"""These need not be listed."""


class Feast(BaseModel):
    name: str
    steps: list[Step]
    series: dict[str, float]
    """Id → the power of the profile that the series follows."""

    def sizes(self, panel: Panel, days: np.ndarray) -> np.ndarray:
        """Per period, up to the end of the horizon: the mean of the profile over its days."""
        length = panel.n_periods + panel.horizon
        excess = np.zeros(panel.n_periods + panel.horizon)
        for start, end, size in self.steps:
            periods = panel.calendar.periods((days[:, None] + np.arange(start, end)).ravel())
            excess += (size - 1) * np.bincount(periods[(periods >= 0) & (periods < length)], minlength=length)
        return np.maximum(1 + excess / DAYS_PER_PERIOD[panel.calendar.frequency], 0).round(4)


def end_of_ramadan(panel: Panel) -> np.ndarray:
    days = np.array([day for name, day in public_holidays("AE", years_around(panel)) if name == "Eid al-Fitr"], "M8[D]")
    return _firsts(np.unique(days))


def feast_days(panel: Panel) -> dict[str, np.ndarray]:
    """The first days of Easter, and of each holiday or event that comes once a year and moves by more than a week."""
    firsts = {EASTER: easter_days(panel)}
    for name, days in panel.events.items():
        days = _firsts(days)
        gaps = np.diff(days).astype(np.int64)
        if len(gaps) and (np.abs(gaps - 365) < 45).all() and np.ptp(np.append(0, np.cumsum(gaps - 365.25))) > 8:
            firsts[name] = days
    return firsts


def feast_findings(feasts: Sequence[Feast], panel: Panel, by: Grouping) -> pl.DataFrame:
    """A finding for each series and run of periods with one size."""
    tables, now = [], panel.n_periods
    for _, rows, powers, sizes in _in_panel(feasts, panel):
        edges = np.unique([0, now, len(sizes), *(1 + np.flatnonzero(np.diff(sizes)))])
        is_moved = sizes[edges[:-1]] != 1
        start, end = edges[:-1][is_moved], edges[1:][is_moved]
        columns = {"start": start, "end": end, "size": sizes[start] ** powers[:, None], "usual": _usual(panel, rows)}
        cells = np.broadcast_arrays(rows[:, None], *columns.values())
        row, *flat = (values.ravel() for values in cells)
        tables.append(findings("feast", by, row, **dict(zip(columns, flat, strict=True))))
    return joined(tables)


def feast_alerts(feasts: Sequence[Feast], panel: Panel) -> list[Alert]:
    """One for each feast that bears on the horizon, however many series share it."""
    by_name: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    for name, rows, powers, sizes in _in_panel(feasts, panel):
        if (sizes[panel.n_periods :] != 1).any():
            change = _usual(panel, rows) * (sizes[panel.n_periods :] ** powers[:, None] - 1)
            by_name.setdefault(name, []).append((rows, change))
    alerts = []
    for name, parts in by_name.items():
        rows, change = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        steps = np.flatnonzero(change.any(axis=0))
        if not len(steps):
            continue
        first, last = (panel.calendar.date(panel.n_periods + step) for step in steps[[0, -1]])
        who = "" if len(rows) == 1 else f" in {len(rows):,} series"
        message = f"Sales have moved with {name} in earlier years{who}."
        action = f"The forecast follows it from {first} to {last}, by {change.sum():+,.0f} in all."
        series = int(rows[0]) if len(rows) == 1 else None
        span = (panel.n_periods + steps[0], panel.n_periods + steps[-1] + 1)
        impact = float(np.abs(change).sum())
        alerts.append(Alert(series, span[0], "feast", message, action, impact, span=span, cause=name))
    return alerts


def _in_panel(feasts: Sequence[Feast], panel: Panel) -> Iterator[tuple[str, np.ndarray, np.ndarray, np.ndarray]]:
    """Each feast's name, its rows with their powers, and its size in each period."""
    if not feasts:
        return
    days = feast_days(panel)
    if RAMADAN not in days and any(feast.name == RAMADAN for feast in feasts):
        days[RAMADAN] = end_of_ramadan(panel)
    position = {name: row for row, name in enumerate(panel.ids)}
    for feast in feasts:
        if feast.name in days and (ids := [name for name in feast.series if name in position]):
            rows = np.array([position[name] for name in ids])
            powers = np.array([feast.series[name] for name in ids])
            yield feast.name, rows, powers, feast.sizes(panel, days[feast.name])


def _usual(panel: Panel, rows: np.ndarray) -> np.ndarray:
    latest = panel.sales[rows, -4 * recent(panel.calendar) :]
    return np.ma.masked_invalid(latest).mean(axis=1, keepdims=True).filled(0)


def _firsts(days: np.ndarray) -> np.ndarray:
    return days[np.diff(days.astype(np.int64), prepend=-np.inf) > 60]
