"""Which dates and series the files hold, found by streaming: one row is kept for each, and read like any other."""

from dataclasses import dataclass, replace
from datetime import date

import polars as pl

from shelfcast.data.assemble import assemble
from shelfcast.data.calendar import Calendar
from shelfcast.data.description import DataOptions
from shelfcast.data.distinct import distinct_days
from shelfcast.data.inputs import Inputs
from shelfcast.data.read import columns, ids, periods
from shelfcast.data.read.gather import Wanted, gather
from shelfcast.data.read.outlier_dates import without_outlier_dates
from shelfcast.data.read.reading import KeyFilter, Reading, Timeline
from shelfcast.data.read.sales import dated_rows, is_log, line_marks
from shelfcast.data.read.side import matched_keys, plan_wanted
from shelfcast.data.read.table import ROW, Sheet, Table

STORED = "\x00stored:"
"""Before a column's name: its cells as the file spells them."""
_ROWS, _HAS_FIGURE, _IS_UNDATED, _IS_OUTSIDE = "\x00rows", "\x00figure", "\x00undated", "\x00outside"


@dataclass
class Listing:
    """The series of a sales or plan file."""

    series: pl.DataFrame
    """Rows for those that it has in the history, or for a plan in the horizon."""
    spelled: pl.DataFrame
    """A row for each spelling of a series, with its clean keys beside the `STORED` ones."""
    junk: Table
    """A row for each group of rows that is not data."""

    def has(self, keys: list[str]) -> bool:
        return set(keys) <= set(self.spelled.columns)

    def filter_for(self, within: pl.DataFrame) -> KeyFilter:
        """The file's spellings of these values, for the keys that it has."""
        having = {key: self.spelled.join(within, on=key, how="semi") for key in within.columns if self.has([key])}
        return {key: rows[STORED + key].unique().to_list() for key, rows in having.items()}

    def note_unread(self, keys: list[str], reading: Reading) -> None:
        """Count the rows that are not data, and that no filter on these keys would reach."""
        stored = [STORED + key for key in keys if self.has([key])]
        reached = [pl.col(name).is_in(self.spelled[name].unique().implode(), nulls_equal=True) for name in stored]
        rows = self.junk.frame.with_columns(~pl.all_horizontal(True, *reached).alias(_IS_OUTSIDE))[_IS_OUTSIDE]
        if rows.any():
            unread = self.junk.frame.filter(rows)
            count = unread[ROW].n_unique() if self.junk.period_column else unread[_ROWS].sum()
            what = "rows that belong to no series (blank rows or keys, headers, totals, notes) are left out"
            reading.note("unread_rows", count, f"{count:,} {what}. The first: {self.junk.first(rows)}.")


@dataclass
class _Dates:
    """A row for each date of a file, as it is stored."""

    stored: Table
    dated: Table
    """Without those that are not data."""

    def flags(self, name: str, calendar: Calendar, periods: range) -> dict[str, pl.Series]:
        """The stored dates that are none, and those that lie outside these periods."""
        every, valid = (table[STORED + name].cast(pl.String) for table in (self.stored, self.dated))
        period = calendar.periods(self.dated[name].to_numpy())
        outside = valid.filter((period < periods.start) | (period >= periods.stop))
        return {_IS_UNDATED: every.filter(~every.is_in(valid.implode())), _IS_OUTSIDE: outside}


def outline_sales(sheets: list[Sheet], reading: Reading) -> tuple[Timeline, Listing]:
    options, keys = reading.options, reading.options.keys
    used = [*keys, options.date, options.target, *options.static]
    marks = line_marks(sheets[0].header, [*used, *options.known, *options.past], options)
    wanted = Wanted(used, (), options.date, options.target)
    dates = _dates(sheets, replace(wanted, optional=marks), options.target, marks, reading)
    timeline = _timeline(dates.dated, reading)
    reading = reading.after(timeline)
    stored = _series(sheets, wanted, dates.flags(options.date, timeline.calendar, range(timeline.n_periods)), reading)
    table = ids.checked_keys(dated_rows(stored, keys, options.target, [], reading), keys, reading, options.blank_keys)
    table = table.with_columns(*(columns.read_attribute(table, name, reading) for name in options.static))
    return timeline, _listing(stored, table, keys, [options.date, *options.static])


def outline_plan(
    sheets: list[Sheet], in_sales: dict[str, pl.Series], timeline: Timeline, horizon: int, reading: Reading
) -> Listing:
    options, wanted = reading.options, plan_wanted(sheets, reading.options)
    dates = _dates(sheets, wanted, wanted.wide_value, [], reading)
    ahead = range(timeline.n_periods, timeline.n_periods + horizon)
    stored = _series(sheets, wanted, dates.flags(options.date, timeline.calendar, ahead), reading)
    keys, known = ([name for name in group if name in stored] for group in (options.keys, options.known))
    table = dated_rows(stored, keys, known[0] if known else None, [], reading)
    return _listing(stored, matched_keys(table, keys, in_sales, reading, options.blank_keys), keys, [])


def _dates(sheets: list[Sheet], wanted: Wanted, value: str | None, marks: list[str], reading: Reading) -> _Dates:
    name = reading.options.date

    def one_per_date(rows: pl.LazyFrame) -> pl.LazyFrame:
        rows = rows.with_columns(_stored_date(rows, name).alias(STORED + name), _has_figure(rows, value))
        return _firsts(rows, [STORED + name, _HAS_FIGURE], []).cast({STORED + name: pl.String})

    stored = _in_order(gather(sheets, replace(wanted, thin=one_per_date), reading))
    keys = [key for key in reading.options.keys if key in stored]
    return _Dates(stored, dated_rows(stored, keys, value if value and value in stored else None, marks, reading))


def _series(sheets: list[Sheet], wanted: Wanted, flags: dict[str, pl.Series], reading: Reading) -> Table:
    """A row for each series, and for each of the flags that its rows' dates have."""
    options = reading.options

    def one_per_series(rows: pl.LazyFrame) -> pl.LazyFrame:
        day = _stored_date(rows, options.date)
        schema = rows.collect_schema()
        kind = rows.select(day).collect_schema().dtypes()[0]
        marked = {name: day.is_in(days.cast(kind, strict=False).drop_nulls().implode()) for name, days in flags.items()}
        keys, static = ([name for name in group if name in schema] for group in (options.keys, options.static))
        rows = rows.with_columns(_has_figure(rows, wanted.wide_value), **marked)
        return _firsts(rows, [*keys, *flags, _HAS_FIGURE], keys, static)

    return _in_order(gather(sheets, replace(wanted, thin=one_per_series), reading))


def _timeline(table: Table, reading: Reading) -> Timeline:
    options = reading.options
    name, target = options.date, options.target
    table = without_outlier_dates(table, name, reading)
    days = distinct_days(table[name])
    calendar, rows_are = periods.find_calendar(table, reading, is_log(table, options))
    if rows_are == calendar.frequency:
        table = periods.on_calendar(table, calendar, reading)

    # All the sales as one series, which has a figure wherever any series has.
    lone = DataOptions(sales=str(options.sales), date=name, target=target)
    figures = pl.when(pl.col(_HAS_FIGURE)).then(pl.lit(1, pl.Float32)).alias(target)
    frame = periods.sum_lines(table.frame.select(name, figures), lone)
    sold = distinct_days(frame.drop_nulls().filter(pl.col(name) <= (reading.as_of or date.max))[name])
    if rows_are != calendar.frequency:
        frame = periods.sum_to_periods(frame, calendar, rows_are, Reading(lone, reading.as_of))
    label = calendar.label if calendar.frequency == "weekly" else None
    whole = assemble(Inputs(frame, frequency=calendar.frequency, week_label=label), lone, 1, reading.as_of)
    span = days[0].item(), days[-1].item()
    return Timeline(whole.calendar, whole.n_periods, calendar, rows_are, sold, span, reading.date_order)


def _firsts(rows: pl.LazyFrame, by: list[str], keys: list[str], filled: list[str] | None = None) -> pl.LazyFrame:
    """The first row of each group and the group's size, with the spelling of its keys."""
    filled = filled or []
    others = [name for name in rows.collect_schema() if name not in (*by, *filled)]
    kept = [pl.col(name).first(ignore_nulls=name in filled) for name in (*others, *filled)]
    firsts = rows.group_by(by).agg(*kept, pl.len().alias(_ROWS))
    return firsts.with_columns(pl.col(key).cast(pl.String).alias(STORED + key) for key in keys)


def _stored_date(rows: pl.LazyFrame, name: str) -> pl.Expr:
    kind = rows.collect_schema()[name]
    if kind.is_temporal():
        # No time zone divides a quarter of an hour between two days.
        return (pl.col(name).dt.truncate("15m") if kind == pl.Datetime else pl.col(name)).to_physical()
    return pl.col(name) if kind.is_numeric() else pl.col(name).cast(pl.String)


def _has_figure(rows: pl.LazyFrame, name: str | None) -> pl.Expr:
    schema = rows.collect_schema()
    if name is None or name not in schema:
        return pl.lit(True).alias(_HAS_FIGURE)
    column = pl.col(name)
    is_number = schema[name].is_numeric() or schema[name] == pl.Boolean
    has_figure = column.cast(pl.Float32).is_not_nan() if is_number else column.cast(pl.String).str.contains(r"\d")
    return has_figure.fill_null(False).alias(_HAS_FIGURE)


def _in_order(table: Table) -> Table:
    return replace(table, frame=table.frame.sort(ROW))


def _listing(stored: Table, clean: Table, keys: list[str], more: list[str]) -> Listing:
    spelled = clean.frame.select(*keys, *(STORED + key for key in keys)).cast(pl.String).unique()
    series = clean.frame.filter(~pl.col(_IS_OUTSIDE)).select(*keys, *more)
    junk = stored.frame.filter(~pl.col(ROW).is_in(clean[ROW].implode()))
    return Listing(series, spelled, replace(stored, frame=junk))
