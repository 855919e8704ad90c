"""The report's totals: all series together, and each group of the hierarchy."""

import numpy as np
import polars as pl

from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.report.collect.subject import Subject
from shelfcast.report.contents import TOTAL

_YEARS = {"daily": 2, "weekly": 4, "monthly": 8, "quarterly": 12}


def describe_groups(subject: Subject, earlier: np.ndarray) -> pl.DataFrame:
    """One row per group and period."""
    panel, banded = subject.panel, subject.totals
    levels = subject.hierarchy.levels if subject.hierarchy else []
    # The total goes last where it has to be added, so that the rows of the published totals keep their places.
    hierarchy = Hierarchy.of(panel, levels if [] in levels else [*levels, []])
    length = subject.history(_YEARS[panel.calendar.frequency])
    first = panel.n_periods - length
    end = max(panel.n_periods, subject.origin + panel.horizon)

    def spread(values: np.ndarray, start: int) -> np.ndarray:
        into = np.full((hierarchy.nodes.height, end - first), np.nan)
        into[: len(values), start - first :][:, : values.shape[1]] = values
        return into

    def summed(values: np.ndarray, start: int) -> np.ndarray:
        seen = hierarchy.summing @ (~np.isnan(values)).astype(np.float32)
        return spread(np.where(seen > 0, hierarchy.total(values), np.nan), start)

    forecast, arrived = subject.series.forecast.copy(), panel.sales[:, subject.origin :][:, : panel.horizon]
    # Beside sales, a forecast is summed over the same series: one that was out of stock is in neither.
    forecast[:, : arrived.shape[1]][np.isnan(arrived)] = np.nan
    recent = panel.n_periods - earlier.shape[1]
    unmatched = 0 * (earlier + panel.sales[:, recent:])
    quantiles = subject.series.quantiles if panel.n_series == 1 else banded.quantiles if banded else None
    edges = quantiles if quantiles is not None and quantiles.shape[2] > 1 else np.empty((0, panel.horizon, 1))
    columns = {
        "sales": summed(panel.sales[:, first:], first),
        "forecast": summed(forecast, subject.origin),
        "low": spread(edges[..., 0], subject.origin),
        "high": spread(edges[..., -1], subject.origin),
        "earlier": summed(earlier + unmatched, recent),
        "earlier_sales": summed(panel.sales[:, recent:] + unmatched, recent),
    }
    names = pl.DataFrame(_names(hierarchy), ["level", "group"], orient="row")
    return names[np.repeat(np.arange(names.height), end - first)].with_columns(
        pl.Series("date", np.tile(panel.calendar.dates(np.arange(first, end)), names.height)),
        *(pl.Series(name, values.ravel(), nan_to_null=True) for name, values in columns.items()),
    )


def _names(hierarchy: Hierarchy) -> list[tuple[str, str]]:
    """The total's level has no name."""
    nodes = hierarchy.nodes.iter_rows(named=True)
    return [
        (" and ".join(level), " · ".join(node[name] for name in level) if level else TOTAL)
        for level, group in zip(hierarchy.levels, hierarchy.groups, strict=True)
        for _, node in zip(range(group.max() + 1), nodes, strict=False)
    ]
