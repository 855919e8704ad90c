"""Dates that lie far from all the others, as after a mistyped year."""

from itertools import pairwise

import numpy as np
import polars as pl

from shelfcast.data.distinct import distinct_days
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.table import Table

_NEAR_GAP, _FAR_GAP = 300, 3 * 365
_FEW_ROWS = 3


def without_outlier_dates(table: Table, name: str, reading: Reading) -> Table:
    """Runs before any grid is allocated: one row in 2204 would otherwise stretch it by 180 years."""
    if reading.options.stray_dates == "keep":
        return table
    if reading.part:
        first, last = reading.part.timeline.span
    else:
        days = pl.Series(distinct_days(table[name]))
        if (body := _body(days.to_physical().to_numpy().astype(np.int64), table[name])) is None:
            return table
        first, last = days[body[0]], days[body[1] - 1]
    if not (outliers := ~table[name].is_between(first, last)).any():
        return table
    if reading.options.stray_dates == "error":
        table.refuse(
            outliers,
            f"{table[name].filter(outliers).cast(pl.String)[0]} is far from the other dates ({first} to {last}). "
            "Correct the year, or set data.stray_dates to drop or keep.",
            "stray_dates",
            ["drop", "keep"],
        )
    message = f"{outliers.sum():,} rows dated far from the rest are left out. The first: {table.first(outliers)}."
    reading.note("stray_dates", outliers.sum(), message)
    return table.without(outliers)


def _body(days: np.ndarray, column: pl.Series) -> tuple[int, int] | None:
    """The slice of the distinct days that is left when small, distant clusters are peeled off both ends."""
    gaps = np.diff(days)
    if len(days) < 3:
        return None
    usual = np.quantile(gaps, 0.5, method="lower")
    edges = [0, *(np.flatnonzero(gaps > max(_NEAR_GAP, 10 * usual)) + 1).tolist(), len(days)]
    clusters = list(pairwise(edges))
    largest = max(clusters, key=lambda cluster: cluster[1] - cluster[0])

    def is_outlier(cluster: tuple[int, int]) -> bool:
        start, stop = cluster
        distance = max(days[largest[0]] - days[stop - 1], days[start] - days[largest[1] - 1])
        if cluster == largest or (stop - start > max(2, len(days) // 50) and distance < 10 * _FAR_GAP):
            return False
        return distance > _FAR_GAP or column.to_physical().is_between(days[start], days[stop - 1]).sum() <= _FEW_ROWS

    kept = [cluster for cluster in clusters if not is_outlier(cluster)]
    body = kept[0][0], kept[-1][1]
    return None if body == (0, len(days)) else body
