"""Order lines that have no date of their own, joined to the table of their orders."""

from dataclasses import replace

import polars as pl

from shelfcast.data.read import names
from shelfcast.data.read.gather import Wanted, gather
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.table import OURS, Sheet, plain
from shelfcast.runtime.errors import InputError

_NUMBER = OURS + "order number"


def order_number(lines: list[str], orders: list[str]) -> str | None:
    """The header that both tables have for the number of an order."""
    shared = [name for name in orders if name and len(names.candidates(name, lines)) == 1]
    numbers = [name for name in shared if names.says(name, "receipt", "document")]
    numbers = numbers or [name for name in shared if not names.says(name, "item", "store", "date", "person")]
    return max(numbers, key=lambda name: (names.is_receipt_number(name), names.says(name, "id")), default=None)


def with_order_headers(lines: list[Sheet], orders: list[Sheet], reading: Reading) -> list[Sheet]:
    """A line whose order is missing gets no date, and is refused or counted as any undated row is."""
    header = orders[0].header
    number = order_number(lines[0].header, header)
    if number is None or not all(names.candidates(number, sheet.header) for sheet in lines):
        raise InputError(
            f"{orders[0].name}: shares no order number with {lines[0].name} (data.order_headers). "
            "Give that column the same name in both, such as order_id."
        )
    added = [name for name in header if name and header.count(name) == 1]
    added = [name for name in added if not names.candidates(name, lines[0].header)]
    table = gather(orders, Wanted([number], added), reading)
    table = table.with_columns(plain(pl.col(number)).replace("", None).alias(_NUMBER))
    table = table.without(table[_NUMBER].is_null())
    if (repeated := ~table[_NUMBER].is_first_distinct()).any():
        table.refuse(repeated, f"this '{number}' is in an earlier row too. Keep one row for each order.")
    added = [name for name in added if name in table]
    columns = table.frame.select(_NUMBER, *(pl.col(name).alias(_NUMBER + name) for name in added))
    columns = columns.with_columns(pl.col(pl.Categorical).cast(pl.String))
    return [_joined(sheet, number, columns, added) for sheet in lines]


def _joined(sheet: Sheet, number: str, orders: pl.DataFrame, added: list[str]) -> Sheet:
    own = plain(sheet.column(names.candidates(number, sheet.header)[0])).alias(_NUMBER)
    cells = sheet.cells.with_columns(own).join(orders.lazy(), on=_NUMBER, how="left", maintain_order="left")
    sheet = replace(sheet, cells=cells, is_parquet=False)
    for name in added:
        sheet = sheet.with_column(name, pl.col(_NUMBER + name))
    return replace(sheet, cells=sheet.cells.drop(orders.columns))
