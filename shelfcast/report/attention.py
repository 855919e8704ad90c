"""What needs my attention? Short lists of series, and which series matter most."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from shelfcast.forecasting.alert_table import keys_and_ours
from shelfcast.report.contents import ATTRIBUTE, KEY, Contents, named
from shelfcast.report.orders import order_lists
from shelfcast.report.wording import units

_LISTED, _LISTED_ALERTS = 8, 100
_SHOWN_CHANGE = 0.005
METHODS = {
    "moving_average": "No model had a forecast: a moving average is used",
    "similar_items": "No history: forecast from similar items",
    "zero": "No history and no similar item: forecast as zero",
    "delisted": "Delisted: forecast as zero",
}


@dataclass
class Listing:
    total: int
    top: pl.DataFrame
    """With `row`, the position in the table of series."""
    cells: Callable[[dict[str, Any]], list[str]]
    """What to say of a row, after its name."""


def listings(series: pl.DataFrame) -> dict[str, Listing]:
    """`misses` and `changes` largest first; `fallbacks` and `new` by what is at stake."""
    brief = series.select(pl.selectors.exclude(pl.selectors.nested())).with_row_index("row")
    how = pl.col("method").replace_strict(METHODS, default=None, return_dtype=pl.String)
    brief = brief.with_columns(
        miss=pl.col("miss_forecast") - pl.col("miss_sales"),
        change=pl.col("change_now") - pl.col("change_before"),
        why=pl.concat_str(how, "failures", separator=". ", ignore_nulls=True),
    )

    def listing(chosen: pl.Expr, size: pl.Expr, cells: Callable[[dict[str, Any]], list[str]]) -> Listing:
        rows = brief.filter(chosen).sort(size, descending=True, nulls_last=True, maintain_order=True)
        return Listing(rows.height, rows[:_LISTED], cells)

    def compared(first: str, second: str, gap: str) -> Callable[[dict[str, Any]], list[str]]:
        return lambda row: [units(row[first]), units(row[second]), units(row[gap], signed=True)]

    fell = pl.col("failures").is_not_null() | pl.col("method").is_in(["moving_average", "zero"])
    miss, change = pl.col("miss").abs(), pl.col("change").abs()
    moved = change > _SHOWN_CHANGE * pl.col("change_before")
    return {
        "misses": listing(miss > 0, miss, compared("miss_forecast", "miss_sales", "miss")),
        "changes": listing(moved, change, compared("change_before", "change_now", "change")),
        "fallbacks": listing(fell, pl.col("value"), lambda row: [row["why"]]),
        "new": listing(pl.col("new"), pl.col("ahead"), lambda row: [_basis(row["method"]), units(row["ahead"])]),
    }


def largest_alerts(contents: Contents) -> list[dict[str, Any]]:
    """Each with the keys that it has, and with `row`, its position in the table of series, if it is about one."""
    if contents.alerts.is_empty():
        return []
    keys, ours = keys_and_ours(contents.alerts[:_LISTED_ALERTS])
    if not keys.width:
        return ours.with_columns(row=0).to_dicts()
    names = [KEY + name for name in keys.columns]
    rows = {key: row for row, key in enumerate(zip(*(contents.series[name] for name in names), strict=True))}
    attributes = named(contents.series, ATTRIBUTE)
    return [
        {
            **alert,
            **({ATTRIBUTE + name: values[rows[key]] for name, values in attributes.items()} if key in rows else {}),
            "row": rows.get(key),
            **{name: value for name, value in zip(names, key, strict=True) if value is not None},
        }
        for key, alert in zip(keys.iter_rows(), ours.to_dicts(), strict=True)
    ]


def by_priority(contents: Contents) -> np.ndarray:
    """Positions: the series that the alerts and the lists name, then the others by recent revenue."""
    series, listed = contents.series, np.zeros(contents.series.height, dtype=bool)
    for listing in listings(series).values():
        listed[listing.top["row"].to_numpy()] = True
    listed[[row["row"] for listing in order_lists(series).values() for row, _ in listing.top]] = True
    listed[[alert["row"] for alert in largest_alerts(contents) if alert["row"] is not None]] = True
    return np.lexsort((-series["value"].to_numpy(), ~listed))


def _basis(method: str) -> str:
    return {"similar_items": "Similar items", "zero": "Nothing", "delisted": "Delisted"}.get(method, "Its first sales")
