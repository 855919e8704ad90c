"""What should I order? What runs out first, the largest orders and the overstock, by money where there is a price."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from shelfcast.report.contents import Facts
from shelfcast.report.page import percent
from shelfcast.report.wording import day, units

_LISTED = 10
# A slow seller with an empty shelf is not listed as running out until this much of its demand would go unmet.
_LEAST_SHORTFALL = 0.5


@dataclass
class OrderList:
    series: int
    units: float
    value: float
    """Of the series that have a price."""
    headings: list[str]
    top: list[tuple[dict[str, Any], list[str]]]
    """Each series' row, with `row` as its position, and the cells that follow its name."""


def order_lists(series: pl.DataFrame) -> dict[str, OrderList]:
    """Empty for a run without orders."""
    if "order" not in series.columns:
        return {}
    brief = series.select(pl.selectors.exclude(pl.selectors.nested())).with_row_index("row")
    has_prices = brief["price"].count() > 0
    shown = {
        "On hand": lambda row: units(row["on_hand"]),
        "On order": lambda row: units(row["on_order"]),
        "Runs out": lambda row: day(row["runs_out"]) if row["runs_out"] else "–",
        "Short": lambda row: units(row["shortfall"]),
        "Order": lambda row: units(row["order"]),
        "Arrives": lambda row: day(row["arrives"]) if row["arrives"] else "–",
        "Risk": lambda row: percent(row["stockout_risk"]),
        "Forecast": lambda row: units(row["ahead"]),
        "Excess": lambda row: units(row["excess"]),
        "Value": lambda row: units(row["money"]),
    }

    def ranked(amount: str, least: float, headings: list[str], first: list[str]) -> OrderList:
        rows = brief.filter(pl.col(amount) >= least).with_columns(money=pl.col(amount) * pl.col("price"))
        rows = rows.sort(*first, -pl.col("money"), -pl.col(amount), nulls_last=True, maintain_order=True)
        headings = [heading for heading in headings if has_prices or heading != "Value"]
        top = [(row, [shown[heading](row) for heading in headings]) for row in rows[:_LISTED].to_dicts()]
        return OrderList(rows.height, float(rows[amount].sum()), float(rows["money"].sum()), headings, top)

    short = ["On hand", "On order", "Runs out", "Short", "Value", "Order", "Arrives", "Risk"]
    return {
        "short": ranked("shortfall", _LEAST_SHORTFALL, short, [] if has_prices else ["runs_out"]),
        "orders": ranked("order", 1, ["On hand", "On order", "Order", "Value", "Arrives", "Risk"], []),
        "excess": ranked("excess", 1, ["On hand", "On order", "Forecast", "Excess", "Value"], []),
    }


def replay_rows(facts: Facts) -> list[list[str]]:
    """Rule, target, fill rate, stock and, if any series has costs, the cost."""
    weeks, has_costs = 365.25 / 7 / facts.calendar.per_year, any(row["cost"] is not None for row in facts.order_replay)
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
