"""What should I order? The order lines, what runs out first, and the overstock."""

import polars as pl

from shelfcast.report.contents import Facts, briefly
from shelfcast.report.listings import Kind, Listing
from shelfcast.report.page import percent
from shelfcast.report.wording import units

# A slow seller with an empty shelf is not listed as running out until this much of its demand would go unmet.
_LEAST_SHORTFALL = 0.5
_COLUMNS: dict[str, tuple[str, Kind]] = {
    "row": ("Series", "series"),
    "supplier": ("Supplier", "text"),
    "on_hand": ("On hand", "amount"),
    "on_order": ("On order", "amount"),
    "order_demand": ("Demand", "amount"),
    "safety_stock": ("Safety stock", "amount"),
    "order": ("Order", "amount"),
    "cover": ("Cover", "amount"),
    "order_value": ("Cost", "amount"),
    "arrives": ("Arrives", "date"),
    "runs_out": ("Runs out", "date"),
    "shortfall": ("Short", "amount"),
    "stockout_risk": ("Risk", "share"),
    "ahead": ("Forecast", "amount"),
    "excess": ("Excess", "amount"),
    "money": ("Sales value", "amount"),
}


def order_lists(series: pl.DataFrame) -> dict[str, Listing]:
    """Empty for a run without orders. Each has `units`, and their `money` at selling price."""
    if "order" not in series.columns:
        return {}
    brief = briefly(series)

    def ranked(amount: str, least: float, first: str, *names: str) -> Listing:
        rows = brief.filter(pl.col(amount) >= least).with_columns(units=amount, money=pl.col(amount) * pl.col("price"))
        order = [*([pl.col(first)] if first in rows else []), -pl.col("money"), -pl.col(amount)]
        columns = {name: _COLUMNS[name] for name in ("row", *names)}
        return Listing(rows.sort(order, nulls_last=True, maintain_order=True), columns, "orders.parquet")

    stock, value = ("on_hand", "on_order"), "order_value" if "order_value" in brief else "money"
    return {
        "short": ranked(
            "shortfall",
            _LEAST_SHORTFALL,
            "runs_out",
            "runs_out",
            *stock,
            "shortfall",
            "money",
            "order",
            "arrives",
            "stockout_risk",
        ),
        "orders": ranked(
            "order",
            1,
            "supplier",
            "supplier",
            *stock,
            "order_demand",
            "safety_stock",
            "order",
            "cover",
            value,
            "arrives",
        ),
        "excess": ranked("excess", 1, "", *stock, "order", "ahead", "excess", "money"),
    }


def by_supplier(lines: pl.DataFrame, value: str) -> pl.DataFrame:
    """For the lines that order something. A supplier has a `value` only if all its lines have one."""
    cost = [pl.when(~pl.col(value).has_nulls()).then(pl.col(value).sum()).alias("value")] if value in lines else []
    sums = lines.filter(pl.col("order") > 0).group_by("supplier").agg(pl.len().alias("lines"), pl.sum("order"), *cost)
    return sums.sort("supplier", nulls_last=True)


def supplier_listing(lines: pl.DataFrame) -> Listing:
    rows = by_supplier(lines, "order_value") if "supplier" in lines else pl.DataFrame()
    columns: dict[str, tuple[str, Kind]] = {"supplier": ("Supplier", "text"), "lines": ("Lines", "amount")}
    return Listing(rows, columns | {"order": ("Units", "amount"), "value": ("Cost", "amount")})


def replay_rows(facts: Facts) -> list[list[str]]:
    """Rule, target, fill rate, stock and, if any series has costs, the cost."""
    weeks = 365.25 / 7 / facts.calendar.per_year
    has_costs = any(row["cost"] is not None for row in facts.order_replay)
    return [
        [
            "These orders" if row["cover"] is None else f"Top up to {row['cover'] * weeks:.1f} weeks of average sales",
            "Least cost" if row["service_level"] is None else f"{row['service_level']:.1%} served",
            percent(row["fill_rate"], 1),
            units(row["stock"]),
            *([units(row["cost"])] if has_costs else []),
        ]
        for row in facts.order_replay
    ]
