"""Rows that a setting picks by a label: those to keep, those to skip, and those that are returns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from shelfcast.data.read import names
from shelfcast.data.read.gather import collect, no_column
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.table import RETURN, Sheet, plain
from shelfcast.runtime.errors import InputError, suggest

NEGATIVE = "<0"
"""Stands for any negative number among the labels of a setting."""


def filter_rows(sheets: list[Sheet], reading: Reading) -> list[Sheet]:
    options = reading.options
    if options.only_rows or options.skip_rows:
        sheets = [filled_down(sheet, reading) for sheet in sheets]
    for name, labels in options.only_rows.items():
        others = [~has_label(sheet, name, labels) for sheet in sheets]
        if not _count(sheets, [~other for other in others]):
            raise InputError(
                f"{sheets[0].name}: no row has '{labels[0]}' in '{name}'. {_hint(sheets[0], name, labels)}"
            )
        sheets = _without(sheets, others, f"whose '{name}' is not {' or '.join(labels)}", "only_rows", reading)
    for name, labels in options.skip_rows.items():
        skipped = [has_label(sheet, name, labels) for sheet in sheets]
        sheets = _without(sheets, skipped, f"whose '{name}' is {' or '.join(labels)}", "skip_rows", reading)
    if options.return_rows:
        returns = [has_any(sheet, options.return_rows) for sheet in sheets]
        count = _count(sheets, returns)
        reading.note("return_rows", count, f"{count:,} rows of returns are subtracted from sales (data.return_rows).")
        sheets = [sheet.with_column(RETURN, rows) for sheet, rows in zip(sheets, returns, strict=True)]
    return sheets


def has_any(sheet: Sheet, labels: Mapping[str, Sequence[str]]) -> pl.Expr:
    return pl.any_horizontal(has_label(sheet, name, values) for name, values in labels.items())


def has_label(sheet: Sheet, name: str, labels: Sequence[str]) -> pl.Expr:
    """Case and padding do not matter."""
    if (position := names.find(name, sheet.header, sheet.name)) is None:
        raise no_column(sheet, name)
    return is_labelled(sheet.column(position), labels)


def is_labelled(column: pl.Expr, labels: Sequence[str]) -> pl.Expr:
    text = plain(column).str.to_lowercase().fill_null("")
    matching = text.is_in([label.strip().lower().removesuffix(".0") for label in labels])
    if NEGATIVE in labels:
        return matching | (text.str.contains(r"^\D*[(−–-]|-\D*$") & text.str.contains("[1-9]"))
    return matching


def filled_down(sheet: Sheet, reading: Reading) -> Sheet:
    """With merged cells, a row that is about to go may be the one that holds the key of those below it."""
    options = reading.options
    positions = [n for key in options.keys for n in names.candidates(key, sheet.header)[:1]]
    # Before the keys are known, they are taken to be the columns to the left of the one that picks the rows.
    pickers = [n for name in options.only_rows for n in names.candidates(name, sheet.header)]
    positions = positions or list(range(min(pickers, default=0)))
    if options.blank_keys != "fill_down" or not positions:
        return sheet
    cells = {n: plain(sheet.column(n)).replace("", None) for n in positions}
    is_total = pl.any_horizontal(cell.str.contains(names.TOTAL).fill_null(False) for cell in cells.values())
    filled = [pl.when(is_total).then(cell).otherwise(cell.forward_fill()) for cell in cells.values()]
    return replace(sheet, cells=sheet.cells.with_columns(filled))


def fill_dates_down(sheets: list[Sheet], reading: Reading) -> list[Sheet]:
    """Only rows of sales take the date above. Blank rows, totals and notes stay undated, and are known by that."""
    options, filled, count = reading.options, [], 0
    for sheet in sheets:
        if (position := names.find(options.date, sheet.header, sheet.name)) is None:
            filled.append(sheet)
            continue
        keys, target = (
            [plain(sheet.column(n)).fill_null("") for name in group for n in names.candidates(name, sheet.header)]
            for group in (options.keys, [options.target])
        )
        is_total = pl.any_horizontal(False, *(key.str.contains(names.TOTAL) for key in keys))
        is_sale = pl.all_horizontal(~is_total, *(pl.concat_str(cells) != "" for cells in (keys, target) if cells))
        day = pl.when(plain(sheet.column(position)) != "").then(sheet.column(position))
        count += _count([sheet], [is_sale & day.is_null()])
        # An order's status stands on the same line as its date.
        for n in {n for name in options.skip_rows for n in names.candidates(name, sheet.header)}:
            own = sheet.column(n)
            above = own.gather(pl.when(day.is_not_null()).then(pl.int_range(pl.len())).forward_fill())
            sheet = sheet.with_column(sheet.header[n], pl.when(plain(own) != "").then(own).otherwise(above))
        filled.append(
            sheet.with_column(sheet.header[position], pl.when(is_sale).then(day.forward_fill()).otherwise(day))
        )
    reading.note("undated_rows", count, f"{count:,} rows with no date take the date above (data.undated_rows).")
    return filled


def _without(sheets: list[Sheet], rows: list[pl.Expr], which: str, setting: str, reading: Reading) -> list[Sheet]:
    count = _count(sheets, rows)
    reading.note(setting, count, f"{count:,} rows {which} are left out (data.{setting}).")
    return [sheet.without(left_out) for sheet, left_out in zip(sheets, rows, strict=True)]


def _count(sheets: list[Sheet], rows: list[pl.Expr]) -> int:
    return sum(collect(sheet, sheet.cells.select(own.sum())).item() for sheet, own in zip(sheets, rows, strict=True))


def _hint(sheet: Sheet, name: str, labels: Sequence[str]) -> str:
    column = plain(sheet.column(names.candidates(name, sheet.header)[0]))
    present = collect(sheet, sheet.cells.select(column.unique().drop_nulls().sort())).to_series()
    return f"Correct data.only_rows. {suggest(labels[0], present)}"
