"""Findings: where sales were, or will be, other than expected. They are a table, and finding one changes nothing."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl

from shelfcast.data.alerts import family
from shelfcast.data.panel import Panel
from shelfcast.demand.groupings import Grouping
from shelfcast.runtime.compiled import as_floats, as_ints, compiled

COLUMNS = pl.Schema(
    {
        "kind": pl.String,
        "by": pl.String,  # The grouping's column.
        "row": pl.Int32,  # The series, or the group.
        "start": pl.Int32,
        "end": pl.Int32,  # The period after the last. A finding lies wholly in the history, or in the horizon.
        "every": pl.Int32,  # 7 for one weekday.
        "size": pl.Float32,  # Sales over expected sales. In the history, zero says that nothing was on sale.
        "usual": pl.Float32,  # Expected sales per period.
        "sure": pl.Float32,  # From 0 to 1.
        "doubt": pl.Float32,  # In the horizon: the variance of `size`, over its square.
    }
)
CALENDAR_KINDS = ("recurring", "feast", "off_season")
"""These come back every year, month or week. The other kinds happened once."""
LIKELY = 0.5
_NONE = pl.DataFrame(schema=COLUMNS)
_AS_FAR_AS_SURE = pl.col("size") ** pl.col("sure")


def findings(kind: str, by: Grouping, row: np.ndarray, **columns: Any) -> pl.DataFrame:
    """A finding for each of the rows. `end` is by default one period after `start`."""
    given = {"row": row, "end": columns["start"] + 1, "every": 1, "sure": 1, "doubt": 0} | columns
    numbers = {name: np.broadcast_to(given[name], row.shape) for name in COLUMNS.names()[2:]}
    labels = {
        name: pl.Series([text], dtype=pl.String).new_from_index(0, len(row))
        for name, text in (("kind", kind), ("by", by.column))
    }
    return pl.DataFrame(labels | numbers, schema=COLUMNS)


def findings_ahead(
    kind: str, by: Grouping, row: np.ndarray, origin: int, sizes: np.ndarray, **columns: np.ndarray
) -> pl.DataFrame:
    """`sizes` is finding × step, and a step at one needs no row. Other columns are per finding, or per step."""
    which, step = np.nonzero(sizes != 1)
    chosen = {name: values[which, step] if values.ndim == 2 else values[which] for name, values in columns.items()}
    return findings(kind, by, row[which], start=origin + step, size=sizes[which, step], **chosen)


def either_or(sizes: np.ndarray, full: np.ndarray | float) -> np.ndarray:
    """The `doubt` of sizes that are the mean of two outcomes: the change goes on in `full`, or it is over."""
    return (sizes - 1) * (full - sizes) / np.maximum(sizes, 1e-6) ** 2 * (sizes > 0)


def joined(tables: Iterable[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat([_NONE.clone(), *tables])


def series_of(table: pl.DataFrame, groupings: list[Grouping]) -> np.ndarray:
    """The series that any of the findings is about."""
    found = [np.isin(by.codes, table.filter(pl.col("by").eq_missing(by.column))["row"]) for by in groupings]
    return np.flatnonzero(np.any(found, axis=0)) if table.height else np.empty(0, dtype=np.int64)


def without_overruled(table: pl.DataFrame, groupings: list[Grouping], panel: Panel) -> pl.DataFrame:
    """Without the findings that the user calls wrong, and without what the horizon would have kept of them."""
    if not panel.overruled:
        return table
    start = pl.col("start")
    alike = "kind", "by", "row", "every", (start % pl.col("every")).alias("weekday")
    is_past = start < panel.n_periods
    marked = table.with_columns(
        is_wrong=_are_overruled(table, groupings, panel),
        is_latest=start == start.filter(is_past).max().over(alike),
    )
    goes_on = ~is_past & pl.all_horizontal("is_wrong", "is_latest").any().over(alike)
    return marked.filter(~pl.col("is_wrong"), ~goes_on).select(table.columns)


def _are_overruled(table: pl.DataFrame, groupings: list[Grouping], panel: Panel) -> np.ndarray:
    by_column = {by.column: by for by in groupings}
    places = table.select("by", "row").rows()
    families = np.array([family(kind) for kind in table["kind"]])
    start = table["start"].to_numpy()
    end = table["end"].to_numpy()
    is_wrong = np.zeros(table.height, dtype=bool)
    for wrong in panel.overruled:
        if wrong.first is None or wrong.last is None:
            continue
        overlaps = (start <= panel.period_of(wrong.last)) & (end > panel.period_of(wrong.first))
        for position in np.flatnonzero(overlaps & (families == wrong.family)):
            column, row = places[position]
            own = {panel.ids[series] for series in by_column[column].series(row)}
            # One alert stands for all the series that share a day of the calendar.
            is_wrong[position] |= own <= wrong.series if wrong.family in CALENDAR_KINDS else own == wrong.series
    return is_wrong


def take_out(table: pl.DataFrame, groupings: list[Grouping], sales: np.ndarray) -> int:
    """Divide each finding out of the sales in place, as far as it is sure. Returns how many values changed.

    Periods in which nothing was on sale say nothing of demand. They become NaN, if that is at least as likely as not.
    """
    past = table.filter(pl.col("start") < sales.shape[1])
    size = past["size"].to_numpy()
    sure = past["sure"].to_numpy()
    divisor = np.where(size > 0, size**sure, np.where(sure >= LIKELY, np.nan, 1))
    return _multiply(past, groupings, 1 / divisor, sales, 0)


def put_back(
    table: pl.DataFrame, groupings: list[Grouping], origin: int, factor: np.ndarray, size: pl.Expr = _AS_FAR_AS_SURE
) -> np.ndarray:
    """Multiply the findings in the horizon into `factor`, which is series × step, and return it."""
    ahead = table.filter(pl.col("start") >= origin)
    _multiply(ahead, groupings, ahead.select(size).to_series().to_numpy(), factor, origin)
    return factor


def _multiply(
    table: pl.DataFrame, groupings: list[Grouping], factors: np.ndarray, values: np.ndarray, first: int
) -> int:
    changed = 0
    for by in groupings if table.height else []:
        chosen = table["by"].eq_missing(by.column).to_numpy()
        places = as_ints(table.select("row", "start", "end", "every").to_numpy()[chosen] - [0, first, first, 0])
        changed += _scale(
            places, as_floats(factors[chosen]), as_ints(by.members.indptr), as_ints(by.members.indices), values
        )
    return changed


@compiled
def _scale(places: np.ndarray, factors: np.ndarray, bounds: np.ndarray, members: np.ndarray, values: np.ndarray) -> int:
    changed = 0
    for k in range(len(places)):
        row, start, end, every = places[k, 0], places[k, 1], places[k, 2], places[k, 3]
        for member in range(bounds[row], bounds[row + 1]):
            i = members[member]
            for t in range(start, min(end, values.shape[1]), every):
                before = values[i, t]
                values[i, t] = before * factors[k]
                changed += before >= 0 and values[i, t] != before
    return changed
