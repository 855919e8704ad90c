"""What needs my attention? Lists of series, and which series matter most."""

import numpy as np
import polars as pl

from shelfcast.report.alerts import alerted_rows
from shelfcast.report.contents import Contents, briefly
from shelfcast.report.listings import Kind, Listing
from shelfcast.report.orders import order_lists

_ALERTED = 300
"""So many alerts' series are held in full before the best sellers."""
_SHOWN_CHANGE = 0.005
METHODS = {
    "moving_average": "No model had a forecast: a moving average is used",
    "similar_items": "No history: forecast from similar items",
    "zero": "No history and no similar item: forecast as zero",
    "delisted": "Delisted: forecast as zero",
}
_BASES = {"similar_items": "Similar items", "zero": "Nothing", "delisted": "Delisted"}


def listings(series: pl.DataFrame) -> dict[str, Listing]:
    """`misses` and `changes` largest first; `fallbacks` and `new` by what is at stake."""
    how = pl.col("method").replace_strict(METHODS, default=None, return_dtype=pl.String)
    brief = briefly(series).with_columns(
        miss=pl.col("miss_forecast") - pl.col("miss_sales"),
        change=pl.col("change_now") - pl.col("change_before"),
        why=pl.concat_str(how, "failures", separator=". ", ignore_nulls=True),
        basis=pl.col("method").replace_strict(_BASES, default="Its first sales"),
    )

    def listing(chosen: pl.Expr, size: pl.Expr, **columns: tuple[str, Kind]) -> Listing:
        rows = brief.filter(chosen).sort(size, descending=True, nulls_last=True, maintain_order=True)
        return Listing(rows, {"row": ("Series", "series"), **columns}, first=8)

    fell = pl.col("failures").is_not_null() | pl.col("method").is_in(["moving_average", "zero"])
    miss = pl.col("miss").abs()
    change = pl.col("change").abs()
    return {
        "misses": listing(
            miss > 0, miss, miss_forecast=("Forecast", "amount"), miss_sales=("Sold", "amount"), miss=("Miss", "signed")
        ),
        "changes": listing(
            change > _SHOWN_CHANGE * pl.col("change_before"),
            change,
            change_before=("Last run", "amount"),
            change_now=("Now", "amount"),
            change=("Change", "signed"),
        ),
        "fallbacks": listing(fell, pl.col("value"), why=("What happened", "words")),
        "new": listing(pl.col("new"), pl.col("ahead"), basis=("Based on", "text"), ahead=("Forecast", "amount")),
    }


def override_listing(overrides: pl.DataFrame) -> Listing:
    if overrides.height:
        overrides = overrides.with_columns(pl.when(pl.col("scored") > 0).then(pl.col("model_error", "error")))
    return Listing(
        overrides,
        {
            "applies_to": ("Applies to", "text"),
            "from": ("From", "date"),
            "to": ("To", "date"),
            "change": ("Change", "text"),
            "reason": ("Reason", "text"),
            "verdict": ("Verdict", "text"),
            "model_error": ("Model's error", "amount"),
            "error": ("With the override", "amount"),
        },
        "overrides.csv",
    )


def by_priority(contents: Contents) -> np.ndarray:
    """Positions: the series that the alerts and the tops of the lists name, then the others by recent revenue."""
    series, listed = contents.series, np.zeros(contents.series.height, dtype=bool)
    for listing in (listings(series) | order_lists(series)).values():
        listed[listing.rows["row"][: listing.first].to_numpy()] = True
    listed[alerted_rows(contents, _ALERTED)] = True
    return np.lexsort((-series["value"].to_numpy(), ~listed))
