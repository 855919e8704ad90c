"""The sales table: typed, checked, and with one row per series and period."""

from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from shelfcast.data.calendar import Calendar
from shelfcast.data.description import DataOptions, Frequency
from shelfcast.data.read import columns, ids, names, periods
from shelfcast.data.read.dates import read_dates
from shelfcast.data.read.gather import Wanted, gather, no_column
from shelfcast.data.read.measures import warn_of_measures
from shelfcast.data.read.numbers import EMPTY, UNAVAILABLE, read_numbers
from shelfcast.data.read.outlier_dates import without_outlier_dates
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.refunds import warn_of_refunds
from shelfcast.data.read.repeats import LINE, settle_repeats
from shelfcast.data.read.reshape import reshape_sales
from shelfcast.data.read.row_filters import filled_down, has_label
from shelfcast.data.read.rows import check_stated_total, check_total_series, data_rows, without_total_series
from shelfcast.data.read.subtotals import GROUP, find_subtotals, warn_of_subtotals
from shelfcast.data.read.table import RETURN, ROW, Sheet, Table, per_spelling, spellings
from shelfcast.runtime.errors import InputError

_FEWEST_HOURS = 3
_GRID_SECONDS = 300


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


def prepare_sales(sheets: list[Sheet], reading: Reading) -> list[Sheet]:
    """All that must see the whole of the files, and so comes before any split into partitions."""
    sheets = reshape_sales(sheets, reading)
    warn_of_refunds(sheets, reading)
    return _without_subtotals(sheets, reading) if reading.options.subtotals == "drop" else sheets


def _without_subtotals(sheets: list[Sheet], reading: Reading) -> list[Sheet]:
    options = reading.options
    keys = [key for key in options.keys if key != options.from_subtotals]
    # The notices of this first reading would all come again in the second.
    quiet = replace(reading, options=options.model_copy(update={"blank_keys": "keep"}), notices=[])
    sheets = [filled_down(sheet, reading).numbered() for sheet in sheets]
    table = gather(sheets, Wanted([*keys, options.date, options.target], (), options.date, options.target), quiet)
    table = dated_rows(table, keys, options.target, [], quiet)
    table = table.with_columns(_target(table, quiet))
    subtotals = find_subtotals(table, keys, options.date, options.target)
    if subtotals.rows.any():
        count, first = subtotals.describe(table, keys)
        message = f"{count:,} rows that are the sum of other rows are left out (data.subtotals). The first: {first}."
        reading.note("subtotals", count, message)
        check_total_series(table, subtotals.rows, keys, reading)
    rows = pl.DataFrame(
        [table[ROW], subtotals.groups, subtotals.rows.alias("is_sum"), table.sheet_of_rows().alias("n")]
    )
    if options.from_headers:
        # Each row of the file holds every series, so a column of sums is known by its header.
        sums = table[options.from_headers].filter(subtotals.rows).unique()
        sums = sums.filter(~sums.is_in(table[options.from_headers].filter(~subtotals.rows).unique().implode()))
        labels = sums.cast(pl.String).to_list()
        sheets = [sheet.without(has_label(sheet, options.from_headers, labels)) for sheet in sheets]
    by_row = rows.group_by("n", ROW).agg(pl.col(GROUP).first(), pl.col("is_sum").all())
    kept = []
    for n, (sheet, start) in enumerate(zip(sheets, table.starts, strict=True)):
        own = by_row.filter(n=n).with_columns(pl.col(ROW) - start)
        if options.from_subtotals:
            groups = pl.col(ROW).replace_strict(own[ROW], own[GROUP].fill_null(ids.BLANK), default=None)
            sheet = sheet.with_column(options.from_subtotals, groups)
        kept.append(sheet.without(pl.col(ROW).is_in(own.filter("is_sum")[ROW].implode())))
    return kept


def read_sales(sheets: list[Sheet], reading: Reading) -> Sales:
    """The sheets come from `prepare_sales`."""
    options = reading.options
    covariates = [name for name in (*options.known, *options.past) if not is_elsewhere(name, sheets, options)]
    used = [*options.keys, options.date, options.target, *covariates, *options.static]
    used += [options.in_stock] if options.in_stock and options.in_stock not in used else []
    marks = line_marks(sheets[0].header, used, options)
    measures = [name for name in (options.target, *covariates) if name not in options.text]
    wanted = Wanted(used, [*marks, RETURN] if options.return_rows else marks, options.date, options.target, measures)
    if absent := [name for name in options.line_id or [] if not names.candidates(name, sheets[0].header)]:
        raise no_column(sheets[0], absent[0])
    table = gather(sheets, replace(wanted, only=reading.only), reading)
    table = dated_rows(table, options.keys, options.target, marks, reading)
    table = without_outlier_dates(table, options.date, reading)
    kinds = {name: columns.kind_of(table, name, reading) for name in covariates}
    typed = [_target(table, reading)]
    typed += [columns.read_covariate(table, name, kind, reading) for name, kind in kinds.items()]
    typed += [columns.read_attribute(table, name, reading) for name in options.static]
    table = table.with_columns(*typed)
    if options.in_stock:
        table = table.with_columns(columns.read_flags(table, options.in_stock, reading))
    table = without_total_series(table, options.keys, options.target, reading)
    check_stated_total(table, options.target, reading)
    table = _with_returns_negative(table, options.target)
    table = ids.within_part(ids.checked_keys(table, options.keys, reading, options.blank_keys), reading)
    warn_of_measures(table, reading)

    calendar, rows_are = periods.find_calendar(table, reading, is_log(table, options))
    if rows_are == calendar.frequency:
        table = periods.on_calendar(table, calendar, reading)
    warn_of_subtotals(table, rows_are, reading)
    table, are_lines = settle_repeats(table, reading)
    frame = table.frame.select(used)
    if are_lines:
        frame = periods.sum_lines(frame, options)
    if rows_are != calendar.frequency:
        frame = periods.sum_to_periods(frame, calendar, rows_are, reading)
    return Sales(frame, calendar, rows_are, kinds, options.keys)


def is_log(table: Table, options: DataOptions) -> bool:
    """Whether the rows are single sales, whose dates need not be evenly spaced."""
    return (LINE in table and options.duplicates != "error") or "sum" in options.duplicates or options.count_rows


def is_elsewhere(name: str, sheets: list[Sheet], options: DataOptions) -> bool:
    """Whether a known or past column is to come from a file of `data.covariates`."""
    return bool(options.covariates) and not names.candidates(name, sheets[0].header)


def _with_returns_negative(table: Table, target: str) -> Table:
    if RETURN not in table:
        return table
    signed = pl.when(pl.col(RETURN)).then(-pl.col(target).abs()).otherwise(pl.col(target))
    return replace(table, frame=table.frame.with_columns(signed.alias(target)).drop(RETURN))


def line_marks(header: list[str], used: list[str], options: DataOptions) -> list[str]:
    """The columns that tell one receipt from another. They are known by name only if the config leaves that open."""
    if options.line_id is not None or options.duplicates == "error":
        return [name for name in options.line_id or [] if name not in used]
    taken = {header[n] for name in used for n in names.candidates(name, header)}
    single = [name for name in header if name not in taken and header.count(name) == 1]
    return [name for name in single if names.is_receipt_number(name) or names.is_just(name, "time of day")]


def dated_rows(table: Table, keys: list[str], value: str | None, marks: list[str], reading: Reading) -> Table:
    """The rows of data, with their keys as text and their date as Date."""
    name = reading.options.date
    table = data_rows(table.with_columns(*(ids.labels(table[key]) for key in keys)), name, keys, value, reading)
    if table.frame.is_empty():
        raise InputError(f"{table.name}: is empty from row {table.sheets[0].first_row}. Export it again.")
    table = _without_undated(table, reading)
    days, seconds = read_dates(table, name, reading)
    if seconds is not None and value == reading.options.target:
        _note_hours(table, days, seconds, reading)
    marks = [mark for mark in marks if mark in table and mark != ROW]
    line = [table[mark].to_physical() for mark in marks] + ([] if seconds is None else [seconds.alias(LINE)])
    frame = table.frame.with_columns(days).drop(marks)
    return replace(table, frame=frame.with_columns(pl.DataFrame(line).hash_rows().alias(LINE)) if line else frame)


def _note_hours(table: Table, days: pl.Series, seconds: pl.Series, reading: Reading) -> None:
    """Whoever has figures by the hour may expect forecasts by the hour. The times of a till log lie on no grid."""
    times = seconds.unique().drop_nulls()
    if len(times) < _FEWEST_HOURS or (times % _GRID_SECONDS != 0).any():
        return
    message = (
        f"{len(days):,} rows of {table.name} are for hours of the day, and are summed. The shortest period that is "
        "forecast is a day, so `horizon` does not count hours."
    )
    reading.note("summed_hours", len(days), message)
    ends = pl.DataFrame({"day": days, "end": seconds}).group_by("day").max().sort("day")["end"]
    if len(ends) > 1 and ends[-1] < ends[:-1].min():
        message = f"1 day, {days.max()!s}, ends earlier than any before it. If it is not over yet, leave it out."
        reading.note("partial_day", 1, message)


def _without_undated(table: Table, reading: Reading) -> Table:
    name = reading.options.date
    undated = is_undated(table[name])
    if not undated.any():
        return table
    if reading.options.undated_rows != "drop" or undated.all():
        problem = (
            f"'{name}' is empty. Fill it in, or set data.undated_rows to drop, or to fill_down for the date above."
        )
        table.refuse(undated, problem, "undated_rows", ["drop", "fill_down"])
    message = (
        f"{undated.sum():,} rows with no date are left out (data.undated_rows). The first: {table.first(undated)}."
    )
    reading.note("undated_rows", undated.sum(), message)
    return table.without(undated)


def is_undated(column: pl.Series) -> pl.Series:
    def is_empty(text: pl.Series) -> pl.Series:
        cells = text.str.strip_chars().str.to_lowercase()
        return cells.is_in([*EMPTY, *UNAVAILABLE, "nat"]) | cells.str.contains(r"^0[0 .:/-]*$")

    if column.dtype == pl.Categorical and is_empty(spellings(column)).any():
        return per_spelling(column, is_empty).fill_null(True)
    return column.is_null()


def _target(table: Table, reading: Reading) -> pl.Series:
    name = reading.options.target
    values = read_numbers(table, name, reading, pl.Float32, lenient=False)
    if (endless := values.is_infinite()).any():
        table.refuse(endless.fill_null(False), f"'{name}' is infinite or too large. Correct it, or leave it empty.")
    values = (0 - values).alias(name) if reading.options.negative_sales else values
    return values.fill_nan(None) if values.is_nan().any() else values
