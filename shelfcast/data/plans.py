"""The same panel with other values of its known columns in the horizon."""

import datetime
import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.data.beyond_plan import offer_length, regular_prices, weekly_habits
from shelfcast.data.filling import usual_value
from shelfcast.data.panel import Panel
from shelfcast.runtime.errors import InputError, suggest
from shelfcast.runtime.notices import Notice

_CHANGE = re.compile(r"(.+?)\s*([*+-]?)=\s*(.+)")
_SERIES, _STEP, _ROW = "\x00series", "\x00step", "\x00row"


def horizon_dates(panel: Panel) -> np.ndarray:
    return panel.calendar.dates(panel.n_periods + np.arange(panel.horizon))


def cells_of(panel: Panel, table: pl.DataFrame, date: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Row, series and step of each match. A table that lacks a key applies to every value of it."""
    keys = [key for key in panel.keys.columns if key in table.columns]
    steps = pl.DataFrame({date: horizon_dates(panel)}).with_row_index(_STEP)
    series = pl.DataFrame([pl.Series(_SERIES, np.arange(panel.n_series)), *(panel.keys[key] for key in keys)])
    rows = table.select(date, *keys).cast(dict.fromkeys(keys, pl.String)).with_row_index(_ROW).join(steps, on=date)
    series = series.cast(dict.fromkeys(keys, pl.String))
    cells = (rows.join(series, on=keys) if keys else rows.join(series, how="cross")).sort(_ROW, _SERIES)
    return cells[_ROW].to_numpy(), cells[_SERIES].to_numpy(), cells[_STEP].to_numpy()


def with_plan(panel: Panel, plan: pl.DataFrame, date: str, source: str) -> tuple[Panel, list[Notice]]:
    """Where the plan has no row, or an empty cell, the panel's own value stays."""
    rows, series, steps = cells_of(panel, plan, date)
    days = horizon_dates(panel)
    if not len(rows):
        raise InputError(f"{source}: no row is for a series of the run and a date from {days[0]} to {days[-1]}.")
    known = dict(panel.known)
    for name in sorted(set(known) & set(plan.columns)):
        values = _coded(panel, plan[name].gather(rows), source)
        given = ~np.isnan(values)
        known[name] = known[name].copy()
        known[name][series[given], panel.n_periods + steps[given].astype(np.int64)] = values[given]
        panel = _planned(panel, name, (series[given], steps[given]))
    unused = plan.height - len(np.unique(rows))
    message = f"{unused:,} rows of {source} are for other series, or for dates outside {days[0]} to {days[-1]}."
    return replace(panel, known=known), [Notice("unused_plan", unused, message)] if unused else []


def with_changes(panel: Panel, changes: list[str], where: list[str]) -> Panel:
    """Each change is `promo=1`, `price*=0.9`, `price+=1` or `price-=1`, for the cells that match every filter."""
    known = dict(panel.known)
    chosen = _chosen(panel, where)
    for change in changes:
        if not (match := _CHANGE.fullmatch(change.strip())):
            raise InputError(f"--change {change}: write it as promo=1, price*=0.9, price+=1 or price-=1.")
        name, operation, text = match.groups()
        if name not in known:
            raise InputError(f"--change {change}: '{name}' is not in data.known. {suggest(name, known)}")
        column = pl.Series(name, [text]) if name in panel.labels else _number(name, text)
        if column.is_null().all() or (operation and name in panel.labels):
            raise InputError(f"--change {change}: '{name}' holds {'text' if name in panel.labels else 'numbers'}.")
        value = _coded(panel, column, f"--change {change}")[0]
        known[name] = known[name].copy()
        ahead = known[name][:, panel.n_periods :]
        ahead[chosen] = {"": value, "*": ahead[chosen] * value, "+": ahead[chosen] + value, "-": ahead[chosen] - value}[
            operation
        ]
        if not operation:  # Any other change builds on what was assumed.
            panel = _planned(panel, name, chosen)
    return replace(panel, known=known)


def without_plan(panel: Panel, keep: Collection[str] = ()) -> Panel:
    """Every known column but those to `keep` at its usual value in the horizon, and no promotion left to chance."""
    known, now = dict(panel.known), panel.n_periods
    for name in known.keys() - set(keep):
        usual = _usual(panel, name)
        known[name] = known[name].copy()
        np.copyto(known[name][:, now:], usual, where=~np.isnan(usual))
    return replace(panel, known=known, unplanned=())


def _usual(panel: Panel, name: str) -> np.ndarray:
    """Series × step, or × 1: today's regular price, a flag's resting value, or else the mean of the last quarter."""
    values, calendar, now = panel.known[name], panel.calendar, panel.n_periods
    if name == panel.price:
        first = max(0, now - 2 * offer_length(calendar))
        regular = regular_prices(values[:, first:], calendar)[:, now - 1 - first :]
        # A new item has its first price in the plan.
        price = np.take_along_axis(regular, (regular > 0).argmax(axis=1, keepdims=True), axis=1)
        return np.where(price > 0, price, np.nan)
    if (rest := usual_value(values[:, :now], name in panel.labels)) is not None:
        return weekly_habits(values[:, :now], rest, now + np.arange(panel.horizon), calendar)
    latest = values[:, max(0, now - calendar.periods_in(91)) : now]
    return np.ma.masked_invalid(latest).mean(axis=1, keepdims=True).filled(np.nan)


def ahead_as_written(panel: Panel, name: str) -> pl.Series:
    """A known column for each series and step, with its labels in place of their codes."""
    values = pl.Series(panel.known[name][:, panel.n_periods :].ravel(), nan_to_null=True)
    labels = panel.labels.get(name)
    return values if labels is None else pl.Series(labels, dtype=pl.String).gather(values.cast(pl.UInt32))


def _planned(panel: Panel, name: str, cells: np.ndarray | tuple[np.ndarray, np.ndarray]) -> Panel:
    """Nothing is assumed any longer for these cells of a column."""
    unplanned = [replace(part, cells=part.cells.copy()) for part in panel.unplanned]
    for part in unplanned:
        if part.column == name:
            part.cells[cells] = False
    return replace(panel, unplanned=tuple(part for part in unplanned if part.cells.any()))


def _number(name: str, text: str) -> pl.Series:
    text = {"true": "1", "yes": "1", "false": "0", "no": "0"}.get(text.lower(), text)
    number = pl.Series(name, [text]).cast(pl.Float32, strict=False)
    return number if number.is_finite().all() else pl.Series(name, [None], pl.Float32)


def _chosen(panel: Panel, where: list[str]) -> np.ndarray:
    """Series × step. Filters on the same column are alternatives."""
    columns = {column.name: column.cast(pl.String) for column in panel.descriptors}
    wanted: dict[str, np.ndarray] = {}
    for condition in where:
        name, equals, value = condition.partition("=")
        if not equals or name not in (*columns, "date"):
            raise InputError(f"--where {condition}: write it as KEY=VALUE. {suggest(name, [*columns, 'date'])}")
        if name == "date":
            matches = _steps(panel, value)[None, :]
        elif value in columns[name]:
            matches = columns[name].eq_missing(value).to_numpy()[:, None]
        else:
            choices = columns[name].drop_nulls().unique().sort()
            raise InputError(f"--where {condition}: no forecast has that {name}. {suggest(value, choices)}")
        wanted[name] = wanted.get(name, False) | matches
    chosen = np.ones((panel.n_series, panel.horizon), dtype=bool)
    for matches in wanted.values():
        chosen &= matches
    return chosen


def _steps(panel: Panel, text: str) -> np.ndarray:
    """Per step, whether a date, or a range `FIRST..LAST`, touches it. A range may leave out one end."""
    days = horizon_dates(panel)
    ends = text.split("..")
    try:
        first, last = (
            panel.period_of(datetime.date.fromisoformat(end.strip() or str(default)))
            for end, default in zip(ends * 2 if len(ends) == 1 else ends, days[[0, -1]], strict=True)
        )
    except ValueError:
        raise InputError(
            f"--where date={text}: write a date as {days[0]}, or a range as {days[0]}..{days[-1]}."
        ) from None
    periods = panel.n_periods + np.arange(panel.horizon)
    if not (touched := (periods >= first) & (periods <= last)).any():
        raise InputError(f"--where date={text}: no forecast has that date. They run from {days[0]} to {days[-1]}.")
    return touched


def _coded(panel: Panel, column: pl.Series, source: str) -> np.ndarray:
    if (labels := panel.labels.get(column.name)) is None:
        values = column.cast(pl.Float32).to_numpy()
        return np.where(np.isfinite(values), values, np.nan)
    text = column.cast(pl.String)
    if unseen := set(text.drop_nulls()) - set(labels):
        label = min(unseen)
        raise InputError(f"{source}: the models have never seen {column.name} '{label}'. {suggest(label, labels)}")
    return text.cast(pl.Enum(labels)).to_physical().cast(pl.Float32).to_numpy()
