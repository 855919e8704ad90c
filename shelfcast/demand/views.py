"""Findings → the views of the history that the members learn from, and what is multiplied back into the horizon."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from shelfcast.data.groups import EVERYTHING
from shelfcast.data.panel import Panel
from shelfcast.demand.episodes import window_sums
from shelfcast.demand.findings import put_back, take_out
from shelfcast.demand.groupings import Grouping
from shelfcast.demand.spans import recent

IS_RECURRING_PEAK = pl.col("kind").is_in(["recurring", "feast"]) & (pl.col("size") > 1)
"""A few series' peak is too mild in their total to be found there, so totals are reconciled without it."""


@dataclass
class View:
    panel: Panel
    factor: np.ndarray
    """Series × step: multiplies the forecasts that are made from the panel. NaN for a series that it does not serve."""

    def continues(self, earlier: "View") -> bool:
        """Whether it revises nothing of what an earlier origin saw."""
        pairs = [(self.panel.sales, earlier.panel.sales)]
        pairs += [(values, earlier.panel.known[name]) for name, values in self.panel.known.items()]
        return self.panel.inferred == earlier.panel.inferred and all(
            np.may_share_memory(now, then) or np.array_equal(now[:, : then.shape[1]], then, equal_nan=True)
            for now, then in pairs
        )

    def but_for(self, series: np.ndarray) -> "View":
        factor = self.factor.copy()
        factor[series] = np.nan
        return View(self.panel, factor)

    def without(self, table: pl.DataFrame, groupings: list[Grouping], changed: Counter[str]) -> "View":
        """These findings divided out, and put back into the horizon. `changed` counts the values, by kind."""
        if table.is_empty():
            return self
        sales = self.panel.sales.copy()
        for (kind,), part in table.partition_by("kind", as_dict=True).items():
            changed[str(kind)] += take_out(part, groupings, sales)
        factor = put_back(table, groupings, self.panel.n_periods, self.factor.copy())
        return View(replace(self.panel, sales=sales), factor)


def for_totals(panel: Panel, table: pl.DataFrame, groupings: list[Grouping]) -> Panel:
    """Recorded sales, without one-offs and recurring peaks, and with a group's missing periods filled."""
    peaks = table.filter((pl.col("kind") == "outlier") | IS_RECURRING_PEAK)
    missing = table.filter(pl.col("kind") == "no_data", pl.col("by") != EVERYTHING, pl.col("start") < panel.n_periods)
    if peaks.is_empty() and missing.is_empty():
        return panel
    sales = panel.sales.copy()
    by_column = {by.column: by for by in groupings}
    take_out(peaks, groupings, sales)
    for column, row, start, end in missing.select("by", "row", "start", "end").rows():
        series = by_column[column].series(row)
        before = window_sums(sales, sales, series, start - recent(panel.calendar), start)
        sales[series, start:end] += (before.values / np.maximum(before.cells, 1))[:, None]
    return replace(panel, sales=sales)
