"""Dates, amounts and series as the report writes them."""

from datetime import date

import polars as pl

from shelfcast.report.contents import ATTRIBUTE, KEY, named
from shelfcast.report.page import number


def day(value: date) -> str:
    return f"{value.day} {value:%b %Y}"


def days(span: tuple[date, date]) -> str:
    return day(span[0]) if span[0] == span[1] else f"{day(span[0])} to {day(span[1])}"


def units(value: float | None, signed: bool = False) -> str:
    """No more decimals than a planner can use."""
    if value is None:
        return number(None)
    size = abs(value)
    text = number(round(size)) if size >= 10 or size == round(size) else number(size, 2)
    return ("−" if value < 0 else "+" if signed and value > 0 else "") + text


def unnamed_keys(series: pl.DataFrame) -> list[str]:
    """Keys whose values do not speak for themselves: `17` is shown as `store 17`."""
    return [name for name, values in named(series, KEY).items() if not values.str.contains(r"\p{L}").all()]


def label(row: dict, unnamed: list[str], item_name: str | None = None) -> str:
    """`item_name` is the attribute that follows the keys."""
    keys = {name.removeprefix(KEY): value for name, value in row.items() if name.startswith(KEY)}
    parts = [f"{name} {value}" if name in unnamed else value for name, value in keys.items()]
    return " · ".join(filter(None, [*parts, row.get(f"{ATTRIBUTE}{item_name}")])) or "All sales"
