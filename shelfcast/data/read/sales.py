"""The sales table: typed, checked, and with one row per series and period."""

from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from shelfcast.data.calendar import Calendar
from shelfcast.data.options import Frequency
from shelfcast.data.read import columns, ids, names, periods
from shelfcast.data.read.dates import read_dates
from shelfcast.data.read.gather import Wanted, gather
from shelfcast.data.read.numbers import read_numbers
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.repeats import LINE, settle_repeats
from shelfcast.data.read.rows import data_rows, without_total_series
from shelfcast.data.read.strays import without_strays
from shelfcast.data.read.table import ROW, Sheet, Table, spellings
from shelfcast.runtime.errors import InputError


@dataclass
class Sales:
    frame: pl.DataFrame
    calendar: Calendar
    rows_were: Frequency
    kinds: dict[str, columns.Kind]
    """How each known and past column was read, so that the plan is read alike."""
    keys: list[str]

    @cached_property
    def ids(self) -> dict[str, pl.Series]:
        return {key: spellings(self.frame[key]) for key in self.keys}


def read_sales(sheets: list[Sheet], reading: Reading) -> Sales:
    options = reading.options
    covariates = [*options.known, *options.past]
    used = [*options.keys, options.date, options.target, *covariates, *options.static]
    used += [options.in_stock] if options.in_stock and options.in_stock not in used else []
    marks = line_marks(sheets[0].header, used)
    measures = [name for name in (options.target, *covariates) if name not in options.text]
    table = gather(sheets, Wanted(used, marks, options.date, options.target, measures, reading.only), reading)
    table = dated_rows(table, options.keys, options.target, marks, reading)
    table = without_strays(table, options.date, reading)
    kinds = {name: columns.kind_of(table, name, reading) for name in covariates}
    typed = [_target(table, reading)]
    typed += [columns.read_covariate(table, name, kind, reading) for name, kind in kinds.items()]
    typed += [columns.read_attribute(table, name, reading) for name in options.static]
    table = table.with_columns(*typed)
    if options.in_stock:
        table = table.with_columns(columns.read_flags(table, options.in_stock, reading))
    table = without_total_series(table, options.keys, options.target, reading)
    table = ids.within_part(ids.checked_keys(table, options.keys, reading, options.blank_keys), reading)

    calendar, rows_are = periods.find_calendar(table, reading, is_log=LINE in table or "sum" in options.duplicates)
    if rows_are == calendar.frequency:
        table = periods.on_calendar(table, calendar, reading)
    table, are_lines = settle_repeats(table, reading)
    frame = table.frame.select(used)
    if are_lines:
        frame = periods.sum_lines(frame, options)
    if rows_are != calendar.frequency:
        frame = periods.sum_to_periods(frame, calendar, rows_are, reading)
    return Sales(frame, calendar, rows_are, kinds, options.keys)


def line_marks(header: list[str], used: list[str]) -> list[str]:
    """The columns that tell one receipt from another."""
    taken = {header[n] for name in used for n in names.candidates(name, header)}
    single = [name for name in header if name not in taken and header.count(name) == 1]
    return [name for name in single if names.is_receipt_number(name) or names.fold(name) in names.TIME_OF_DAY]


def dated_rows(table: Table, keys: list[str], value: str | None, marks: list[str], reading: Reading) -> Table:
    """The rows of data, with their keys as text and their date as Date."""
    name = reading.options.date
    table = data_rows(table.with_columns(*(ids.labels(table[key]) for key in keys)), name, keys, value, reading)
    if table.frame.is_empty():
        raise InputError(f"{table.name}: is empty from row {table.sheets[0].first_row}. Export it again.")
    days, seconds = read_dates(table, name, reading)
    if days.has_nulls():
        table.refuse(days.is_null(), f"'{name}' is empty. Fill it in, or delete the row.")
    marks = [mark for mark in marks if mark in table and mark != ROW]
    line = [table[mark].to_physical() for mark in marks] + ([] if seconds is None else [seconds.alias(LINE)])
    frame = table.frame.with_columns(days).drop(marks)
    return replace(table, frame=frame.with_columns(pl.DataFrame(line).hash_rows().alias(LINE)) if line else frame)


def _target(table: Table, reading: Reading) -> pl.Series:
    name = reading.options.target
    values = read_numbers(table, name, reading, pl.Float32, lenient=False)
    if (endless := values.is_infinite()).any():
        table.refuse(endless.fill_null(False), f"'{name}' is infinite or too large. Correct it, or leave it empty.")
    return values.fill_nan(None) if values.is_nan().any() else values
