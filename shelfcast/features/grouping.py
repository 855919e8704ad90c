"""Groups of series, and the sales pattern that each group shares."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from shelfcast.data.groups import group_codes, membership, observed_sums
from shelfcast.data.panel import Panel
from shelfcast.features.options import Groups
from shelfcast.runtime.compiled import as_floats, compiled
from shelfcast.runtime.errors import InputError, suggest
from shelfcast.runtime.threads import across_cores, spans

_TILE = 64
"""Transposing so many series at a time stays in the processor's cache."""


def group_means(values: np.ndarray, groupings: Iterable[np.ndarray]) -> list[np.ndarray]:
    """Per grouping, the mean of each group's observed values, period by period."""
    values = as_floats(values)
    with np.errstate(invalid="ignore"):
        return [np.divide(*observed_sums(values, group)) for group in groupings]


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

    alike = dict(zip(candidates, across_cores(likeness, candidates), strict=True))
    ranked = sorted(candidates, key=lambda name: (name not in panel.keys.columns, -round(alike[name], 3)))
    return ranked[: options.most]


def sales_indices(panel: Panel, groupings: Iterable[np.ndarray]) -> list[np.ndarray]:
    """Per grouping, each group's sales per period, like for like: series that come and go do not move it."""
    keep = 0.5 ** (1 / panel.calendar.periods_in(180))
    by_period = np.empty(panel.sales.shape[::-1], np.float32)
    across_cores(lambda tile: np.copyto(by_period[:, tile], panel.sales[tile].T), spans(panel.n_series, _TILE))

    def index_of(group: np.ndarray) -> np.ndarray:
        index = np.empty((panel.n_periods, group.max() + 1), np.float32)
        _chain(
            by_period, group.astype(np.uint32), keep, np.zeros((4, len(group))), np.zeros((index.shape[1], 2)), index
        )
        return index.T.copy()

    return across_cores(index_of, groupings)


@compiled
def _chain(
    sales: np.ndarray, group: np.ndarray, keep: float, of_series: np.ndarray, of_group: np.ndarray, index: np.ndarray
) -> None:
    """A period's index is its sales over what the same series have sold per unit of index so far."""
    sold, exposure, rate, latest = of_series[0], of_series[1], of_series[2], of_series[3]
    for t in range(len(sales)):
        now, found = sales[t], index[t]
        # Neighbours mostly share their group, so its sums wait in a register.
        actual, expected, current = 0.0, 0.0, group[0]
        for i in range(len(group)):
            if group[i] != current:
                of_group[current, 0] += actual
                of_group[current, 1] += expected
                actual, expected, current = 0.0, 0.0, group[i]
            if (sold[i] > 0) & (now[i] >= 0):
                actual, expected = actual + now[i], expected + rate[i]
        of_group[current, 0] += actual
        of_group[current, 1] += expected
        for g in range(len(of_group)):
            found[g] = of_group[g, 0] / of_group[g, 1] if of_group[g, 1] > 0 else np.nan
            of_group[g, 0], of_group[g, 1] = 0.0, 0.0
        for i in range(len(group)):
            latest[i] = found[group[i]]
            if np.isnan(latest[i]) and now[i] > 0:
                latest[i] = found[group[i]] = 1.0
        for i in range(len(group)):
            counts = (now[i] > 0) | ((now[i] == 0) & (sold[i] > 0))
            # Working out both outcomes first leaves no branch, so several series go at once.
            before = sold[i], exposure[i]
            after = keep * before[0] + now[i], keep * before[1] + latest[i] + 1e-6
            amount, exposed = after if counts else before
            sold[i], exposure[i], rate[i] = amount, exposed, amount / exposed
