"""Holidays and events in and near the target period."""

import numpy as np

from shelfcast.data.events import easter_days
from shelfcast.data.panel import Panel
from shelfcast.features.view import Column, Columns, View


def event_counts(panel: Panel, names: list[str]) -> np.ndarray:
    """Period × event: how many of the event's days lie inside the period, up to the end of the horizon."""
    length = panel.n_periods + panel.horizon
    counts = np.zeros((length, len(names)), dtype=np.float32)
    for column, name in enumerate(names):
        periods = panel.calendar.periods(panel.events.get(name, np.array([], dtype="datetime64[D]")))
        counts[:, column] = np.bincount(periods[(periods >= 0) & (periods < length)], minlength=length)
    return counts


def columns(view: View) -> Columns:
    panel, calendar, names = view.panel, view.calendar, view.schema.events
    periods = np.arange(panel.n_periods + panel.horizon)
    reach = -(-view.options.holidays.reach // (1 if calendar.frequency == "daily" else 7))
    if calendar.frequency in ("daily", "weekly"):
        since = _nearest(calendar.periods(easter_days(panel) - 2), periods)[1]
        yield Column("since_easter", "number", np.where(np.abs(since) <= 2 * reach, since, np.nan)[view.target])
    else:
        yield Column("easter", "effect", np.isin(periods, calendar.periods(easter_days(panel) - 2))[view.target])
        days = np.diff(calendar.first_days(np.append(periods, len(periods)))).astype(np.float32)
        yield Column("length", "effect", np.log(days * calendar.per_year / 365.25)[view.target])
    held = [(code, panel.events[name]) for code, name in enumerate(names) if name in panel.events]
    if not held:
        return
    counts = event_counts(panel, names)
    yield Column("days", "effect", counts.sum(axis=1)[view.target])
    yield Column("event", "category", np.where(counts.any(axis=1), counts.argmax(axis=1) + 1, 0)[view.target])
    if calendar.frequency in ("daily", "weekly") and reach:
        when = calendar.periods(np.concatenate([days for _, days in held]))
        code = np.concatenate([np.full(len(days), code + 1) for code, days in held])
        which, since = _nearest(when, periods)
        near = np.abs(since) <= reach
        yield Column("since", "number", np.where(near, since, np.nan)[view.target])
        close = -(-reach // 3)
        yield Column("coming", "category", np.where((since < 0) & (since >= -close), code[which], 0)[view.target])
        yield Column("gone", "category", np.where((since > 0) & (since <= close), code[which], 0)[view.target])


def _nearest(events: np.ndarray, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each period, its nearest event and how many periods ago that was. A tie goes to the coming one."""
    order = np.argsort(events, kind="stable")
    following = np.minimum(np.searchsorted(events[order], periods), len(events) - 1)
    after, before = order[following], order[np.maximum(following - 1, 0)]
    which = np.where(np.abs(events[after] - periods) <= np.abs(periods - events[before]), after, before)
    return which, periods - events[which]
