"""The data that the page's script reads, cut to budgets that keep the file under 15 MB.

The chart library takes 4.9 MB. Each table is cut from its end, where the least important rows are.
"""

import base64
import gzip
import json
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import polars as pl

from shelfcast.report.contents import ATTRIBUTE, DRIVER, KEY, MARK, PART, WEIGHT, Contents, named
from shelfcast.report.item_names import name_attribute

INDEX_BYTES, DETAILS_BYTES, GROUPS_BYTES = 2_500_000, 6_000_000, 1_000_000
MOST_NUMBERS = 3_000_000
"""In the details. It bounds the time to write and to open the page."""
_MOST_INDEXED, _MOST_GROUPS, _MOST_ATTRIBUTES = 100_000, 500, 8
_AMOUNTS = ("history", "earlier", "forecast", "low", "high", "model_forecast")
_Packed = TypeVar("_Packed")


def pack_index(series: pl.DataFrame) -> tuple[list[dict[str, Any]], int]:
    """What the search reads: each key and text attribute as its distinct values and a code per series."""
    words = [name for name, values in named(series, ATTRIBUTE).items() if values.dtype == pl.String]
    item_name = name_attribute(named(series, ATTRIBUTE))
    words.sort(key=lambda name: name != item_name)
    names = [*(KEY + name for name in named(series, KEY)), *(ATTRIBUTE + name for name in words[:_MOST_ATTRIBUTES])]

    def pack(count: int) -> list[dict[str, Any]]:
        columns = {name: series[name][:count].fill_null("") for name in names}
        return [
            {
                "name": name.partition(":")[2],
                "key": name.startswith(KEY),
                "label": name == f"{ATTRIBUTE}{item_name}",
                "values": values.unique().sort().to_list(),
                "codes": (values.rank("dense") - 1).to_list(),
            }
            for name, values in columns.items()
        ]

    def size(packed: list[dict[str, Any]]) -> int:
        text = json.dumps(packed, separators=(",", ":"))
        return len(text) + 5 * sum(map(text.count, "<>&'"))  # The page writes these as \uXXXX.

    return _fitted(pack, size, min(series.height, _MOST_INDEXED), INDEX_BYTES)


def pack_rows(table: pl.DataFrame, budget: int) -> str:
    """As many of the first rows as fit."""
    table = table.with_columns(pl.selectors.float().cast(pl.Float64).round_sig_figs(7).round(4))
    return _fitted(lambda count: _compressed(table[:count]), len, table.height, budget)[0]


def pack_details(contents: Contents, order: np.ndarray, taken: int = 0) -> tuple[str, int]:
    """What the item view reads, for as many of these positions as fit. The lists have `taken` some of its bytes."""
    most, tables = len(order), []
    for start, part in contents.parts():
        part = _shown(part)
        most = min(most, max(1, MOST_NUMBERS // sum(getattr(kind, "size", 1) for kind in part.dtypes)))
        ranks = np.flatnonzero((order[:most] >= start) & (order[:most] < start + part.height))
        tables.append(_shortened(part[order[ranks] - start]).with_columns(rank=ranks))
    table = pl.concat(tables, how="diagonal_relaxed").sort("rank").drop("rank")[:most]
    return _fitted(lambda count: _compressed(table[:count]), len, table.height, max(DETAILS_BYTES - taken, 0))


def _shown(series: pl.DataFrame) -> pl.DataFrame:
    scalars = ["kind", "method", "failures", "new", "explained", "driver_start", "weight_days", "demand_at", "demand"]
    scalars += ["overridden", "order", "arrives", "runs_out", "on_hand", "on_order", "stockout_risk", "excess"]
    scalars += ["order_demand", "safety_stock", "cover", "unmet", "unusable", "adjustment", "next_order"]
    scalars += ["supplier", "order_value"]
    kept = [
        name
        for name in series.columns
        if name in (*scalars, *_AMOUNTS) or name.startswith((MARK, WEIGHT, DRIVER, PART))
    ]
    return series.select(kept)


def _shortened(table: pl.DataFrame) -> pl.DataFrame:
    """Arrays become lists, as partitions differ in the length of their history."""
    table = table.with_columns(
        *(
            _rounded(table[name])
            for name in table.columns
            if (name in _AMOUNTS or name.startswith(PART)) and table.height
        ),
        (pl.selectors.starts_with(DRIVER) | pl.selectors.by_name("driver_start", require_all=False)).round_sig_figs(4),
    )
    return table.with_columns(pl.selectors.array().arr.to_list())


def pack_groups(groups: pl.DataFrame) -> tuple[str, int, int]:
    """One row per group: the total, then the others by their forecast. Also how many are held, and of how many."""
    amounts = pl.col("sales", "forecast", "low", "high").round_sig_figs(6)
    table = groups.group_by("level", "group", maintain_order=True).agg(amounts, size=pl.col("forecast").sum())
    table = table.with_columns(depth=pl.len().over("level"))
    table = table.sort(pl.col("level") != "", -pl.col("size"), "depth", maintain_order=True)
    packed, held = _fitted(lambda count: _compressed(table[:count]), len, min(table.height, _MOST_GROUPS), GROUPS_BYTES)
    return packed, held, table.height


def _fitted(
    pack: Callable[[int], _Packed], size: Callable[[_Packed], int], count: int, budget: int
) -> tuple[_Packed, int]:
    while (length := size(packed := pack(count))) > budget and count > 1:
        count = max(1, int(0.95 * count * budget / length))
    return packed, count


def _compressed(table: pl.DataFrame) -> str:
    return base64.b64encode(gzip.compress(table.write_json().encode(), 1, mtime=0)).decode()


def _rounded(column: pl.Series) -> pl.Series:
    """Four digits of each row's largest value, and never less than whole units."""
    values = column.to_numpy()
    largest = np.fmax.reduce(np.abs(values), axis=1, keepdims=True, initial=1e-6)
    factor = 10 ** np.maximum(3 - np.floor(np.log10(largest)), 0)
    return pl.Series(column.name, np.round(values * factor) / factor)
