"""An item that has a new code: the history that the new code inherits, and codes that look like successors."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.data.alerts import Alert
from shelfcast.data.panel import Panel, rows_of
from shelfcast.demand.findings import findings_ahead, joined
from shelfcast.demand.groupings import Grouping
from shelfcast.demand.silences import LEAST_CHANCE
from shelfcast.demand.spans import recent

_HANDOVER_DAYS = 10
_LARGEST_RATIO = 2.0


def inherit(panel: Panel, factor: np.ndarray) -> Panel:
    """Add each old code's sales to its successor's. In `factor`, the old code stops when the new one starts."""
    if not panel.successions:
        return panel
    sales = panel.sales.copy()
    ahead = panel.n_periods + np.arange(panel.horizon)
    olds, news = (rows_of([getattr(s, side) for s in panel.successions], among=panel.ids) for side in ("old", "new"))
    for succession, old, new in zip(panel.successions, olds.tolist(), news.tolist(), strict=True):
        if old < 0 or new < 0:
            continue
        start = panel.period_of(succession.date)
        inherited = sales[old] * np.float32(succession.factor)
        own = np.where(np.arange(panel.n_periods) >= start, sales[new], np.where(sales[new] > 0, sales[new], np.nan))
        inherited[max(start, 0) :][inherited[max(start, 0) :] == 0] = np.nan
        sales[new] = np.where(np.isnan(own), inherited, own + np.nan_to_num(inherited))
        factor[old, ahead >= start] = 0
        factor[new, ahead < start] = 0
        if start < panel.n_periods:
            sales[old] = np.nan
    return replace(panel, sales=sales)


def replaced(panel: Panel) -> np.ndarray:
    """Series × step: where a code has been replaced."""
    ended = np.zeros((panel.n_series, panel.horizon), dtype=bool)
    for succession, old in zip(panel.successions, rows_of([s.old for s in panel.successions], panel.ids), strict=True):
        if old >= 0:
            ended[old, max(panel.period_of(succession.date) - panel.n_periods, 0) :] = True
    return ended


def suggest_successors(
    panel: Panel, groupings: list[Grouping], table: pl.DataFrame
) -> tuple[pl.DataFrame, list[Alert]]:
    """A series that started as another fell silent, at about its rate, and differs from it in one key only.

    The old one is then not expected back, or the two would be counted twice.
    """
    now = panel.n_periods
    news = recent(panel.calendar)
    alerts = list[Alert]()
    silent = table.filter(pl.col("kind") == "silent", pl.col("start").is_between(now - news, now - 1))
    if silent.is_empty():
        return joined([]), alerts
    sold = panel.sales > 0
    by_column = {by.column: by for by in groupings}
    is_overruled = panel.overrules("successor")
    first = np.where(sold.any(axis=1), sold.argmax(axis=1), -now)
    for column, row, stopped in silent.select("by", "row", "start").rows():
        started = np.flatnonzero(np.abs(first - stopped) <= panel.calendar.periods_in(_HANDOVER_DAYS)).tolist()
        for old in by_column[column].series(row).tolist() if started else []:
            if is_overruled[old] or not sold[old, :stopped][-news:].any():
                continue
            rate = float(np.nanmean(panel.sales[old, :stopped][-news:]))
            misfits = {
                new: abs(np.log(np.nanmean(panel.sales[new, first[new] :]) / rate))
                for new in started
                if sum(a != b for a, b in zip(panel.keys.row(new), panel.keys.row(old), strict=True)) == 1
            }
            if misfits and misfits[new := min(misfits, key=misfits.__getitem__)] < np.log(_LARGEST_RATIO):
                message = f"It stopped selling as {panel.name(new)} started, at about the same rate."
                message += " That may be its new code."
                action = "The old code is forecast near zero. Add the pair to data.successors to pass on its history."
                impact = rate * panel.horizon
                alerts.append(Alert(old, stopped, "successor", message, action, impact, span=(stopped, now)))
    olds = np.array([alert.series for alert in alerts], dtype=np.int64)
    sizes = np.full((len(olds), panel.horizon), LEAST_CHANCE)
    return findings_ahead("successor", groupings[-1], olds, now, sizes, usual=np.zeros(len(olds))), alerts
