"""The `orders` section of `run.json`: what was ordered, and what the replay reached."""

from typing import Any

import polars as pl

from shelfcast.planning.order_lines import Orders
from shelfcast.planning.tuning import Figures, Tuning

_SUMS = [name for name in Figures.model_fields if name not in ("target", "rule")]


def order_summary(orders: Orders, tuning: Tuning) -> dict[str, Any]:
    return {
        "series": int((orders.units > 0).sum()),
        "units": int(orders.units.sum()),
        "buffers": tuning.buffers,
        "replay": _with_rates([figures.model_dump() for figures in tuning.figures]),
    }


def merged_summary(summaries: list[dict[str, Any]]) -> dict[str, Any]:
    """Each partition has buffers of its own."""
    totals = {name: sum(summary[name] for summary in summaries) for name in ("series", "units")}
    return totals | {"replay": _with_rates([row for summary in summaries for row in summary["replay"]])}


def _with_rates(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    if not rows:
        return []
    table = pl.DataFrame(rows, schema={"target": pl.String, "rule": pl.String} | dict.fromkeys(_SUMS, pl.Float64))
    sums = (pl.when(pl.col(name).count() > 0).then(pl.col(name).sum()) for name in _SUMS)
    rates = {
        "fill_rate": 1 - pl.col("lost") / pl.col("demand"),
        "service_level": 1 - pl.col("allowance") / pl.col("demand"),
        "cover": pl.col("demand_covered") / pl.col("demand"),
    }
    return table.group_by("target", "rule", maintain_order=True).agg(sums).with_columns(**rates).to_dicts()
