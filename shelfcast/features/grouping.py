"""Groups of series, and the sales pattern that each group shares."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from shelfcast.data.groups import group_codes, membership
from shelfcast.data.panel import Panel
from shelfcast.features.options import Groups
from shelfcast.runtime.compiled import compiled
from shelfcast.runtime.errors import InputError, suggest
from shelfcast.runtime.threads import across_cores

_TILE = 64
"""Transposing so many series at a time stays in the processor's cache."""


def group_means(values: np.ndarray, groupings: Iterable[np.ndarray]) -> list[np.ndarray]:
    """Per grouping, the mean of each group's observed values, period by period."""
    seen = ~np.isnan(values)
    amounts, counts = np.where(seen, values, 0), seen.astype(np.float32)
    with np.errstate(invalid="ignore"):
        return [(members @ amounts) / (members @ counts) for members in map(membership, groupings)]


def choose_groupings(panel: Panel, options: Groups) -> list[str]:
    """The columns whose groups best predict a member's ups and downs from the other members'."""
    descriptors = panel.descriptors
    if options.by is not None:
        if unknown := [name for name in options.by if name not in descriptors.columns]:
            name = unknown[0]
            raise InputError(f"features.groups.by: no key or attribute '{name}'. {suggest(name, descriptors.columns)}")
        return options.by
    candidates = [
        column.name
        for column in descriptors.get_columns()
        if column.dtype == pl.String and 1 < column.n_unique() <= panel.n_series / 1.8
    ]
    recent = panel.sales[:, -min(2 * panel.calendar.year, 364) :]
    seen = ~np.isnan(recent)
    level = np.nansum(recent, axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    swings = np.nan_to_num(recent - level)
    swings /= np.maximum(np.sqrt((swings**2).mean(axis=1, keepdims=True)), 1e-9)
    swings -= swings.mean(axis=0)

    def likeness(name: str) -> float:
        group = group_codes(panel, name)
        others = ((membership(group) @ swings)[group] - swings) / (np.bincount(group)[group, None] + 1)
        return float((swings * others).sum() / np.sqrt((others**2).sum() + 1e-9))

    ranked = sorted(candidates, key=lambda name: (name not in panel.keys.columns, -round(likeness(name), 3)))
    return ranked[: options.most]


def sales_indices(panel: Panel, groupings: Iterable[np.ndarray]) -> list[np.ndarray]:
    """Per grouping, each group's sales per period, like for like: series that come and go do not move it."""
    keep = 0.5 ** (1 / panel.calendar.periods_in(180))
    by_period = np.empty(panel.sales.shape[::-1], np.float32)
    for start in range(0, panel.n_series, _TILE):
        by_period[:, start : start + _TILE] = panel.sales[start : start + _TILE].T
    return across_cores(lambda group: _chain(by_period, group, int(group.max()) + 1, keep), groupings)


@compiled
def _chain(sales: np.ndarray, group: np.ndarray, n_groups: int, keep: float) -> np.ndarray:
    """A period's index is its sales over what the same series have sold per unit of index so far."""
    n_periods, n_series = sales.shape
    index = np.empty((n_groups, n_periods), np.float32)
    sold, exposure = np.zeros(n_series), np.zeros(n_series)
    actual, expected = np.zeros(n_groups), np.zeros(n_groups)
    for t in range(n_periods):
        for g in range(n_groups):
            actual[g], expected[g] = 0.0, 0.0
        for i in range(n_series):
            if sold[i] > 0 and not np.isnan(sales[t, i]):
                actual[group[i]] += sales[t, i]
                expected[group[i]] += sold[i] / exposure[i]
        for g in range(n_groups):
            index[g, t] = actual[g] / expected[g] if expected[g] > 0 else np.nan
        for i in range(n_series):
            if not np.isnan(sales[t, i]) and (sold[i] > 0 or sales[t, i] > 0):
                g = group[i]
                if np.isnan(index[g, t]):
                    index[g, t] = 1.0
                sold[i] = keep * sold[i] + sales[t, i]
                exposure[i] = keep * exposure[i] + index[g, t] + 1e-6
    return index
