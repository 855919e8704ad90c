"""The calendar of a sales table, and summing its rows to that calendar's periods."""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np
import polars as pl

from shelfcast.data.calendar import ONE_DATE, Calendar, calendar_of, infer_frequency
from shelfcast.data.description import DataOptions, Frequency
from shelfcast.data.distinct import distinct_days
from shelfcast.data.read import names
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.table import Table
from shelfcast.runtime.errors import InputError

_ORDER = ["daily", "weekly", "monthly", "quarterly"]
_WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
_ENOUGH_DATES = 5
_HEAD_ROWS = 2_000
# The pairs of rows that chance would put in one period. More asks for a longer history before it is believed.
_SHARED_PERIODS = 5
_PARTS = "\x00parts"


def find_calendar(table: Table, reading: Reading, is_log: bool) -> tuple[Calendar, Frequency]:
    """The calendar to forecast on, and the frequency that the rows have."""
    if reading.part:
        return reading.part.timeline.row_calendar, reading.part.timeline.rows_are
    options = reading.options
    days = distinct_days(table[options.date])
    spacing = infer_frequency(days)
    may_be_days = is_log or options.frequency == "daily" or _weekdays_vary(days)
    if spacing == "weekly" and may_be_days and len(set(_weekdays(days))) > 1:
        spacing = "daily"
    if spacing in ("daily", "weekly") and not is_log and (coarse := _with_one_row_each(table, days, options)):
        if options.frequency in (None, coarse.frequency):
            return coarse, coarse.frequency
        if _ORDER.index(options.frequency or "daily") < _ORDER.index(coarse.frequency):
            message = f"1 row a {coarse.unit} is all that each series has, on varying days."
            reading.note("monthly_rows", 1, f"{message} Set data.frequency to {coarse.frequency}.")
    frequency = options.frequency or spacing
    if frequency is None:
        raise InputError(f"{table.name}: {ONE_DATE}")
    own = calendar_of(days, frequency, options.week_label)
    if spacing is None or _ORDER.index(spacing) >= _ORDER.index(frequency):
        if spacing != frequency and len(days) >= _ENOUGH_DATES and not is_log:
            raise InputError(
                f"{table.name}: the dates are {spacing}, so data.frequency cannot be {frequency}. Set it to {spacing}."
            )
        if options.frequency is None and len(days) >= _ENOUGH_DATES:
            _refuse_other_steps(table, days, own)
        if frequency == "daily" or not (is_log and len(np.unique(own.periods(days))) < len(days)):
            return own, frequency
        spacing = "daily"
    if spacing == "weekly":
        raise InputError(f"{table.name}: weeks do not add up to {frequency} periods. Set data.frequency to weekly.")
    if spacing == "monthly" and calendar_of(days, spacing, options.week_label).fiscal:
        raise InputError(f"{table.name}: fiscal months do not add up to quarters. Set data.frequency to monthly.")
    return _summing_calendar(days, spacing, frequency, options), spacing


def _weekdays(days: np.ndarray) -> np.ndarray:
    return days.astype(np.int64) % 7


def _weekdays_vary(days: np.ndarray) -> bool:
    """More than a few mistyped dates would make them."""
    return len(days) >= 2 * _ENOUGH_DATES and bool(np.bincount(_weekdays(days)).max() < 0.8 * len(days))


def _with_one_row_each(table: Table, days: np.ndarray, options: DataOptions) -> Calendar | None:
    """The months or weeks in which no series has two rows. Rows that fall on random days would often share one."""
    first: date = days[0].item()
    calendars = [Calendar("monthly", first.replace(day=1))]
    if _weekdays_vary(days):
        into = first.weekday() - _WEEKDAYS.index(options.week_start)
        calendars += [Calendar("weekly", first - timedelta((into - later) % 7)) for later in range(7)]
    for frame in _samples(table.frame.select(*options.keys, options.date), options.keys):
        calendars = [calendar for calendar in calendars if not _shares_a_period(frame, calendar, options)]
        if not calendars:
            return None
    rows = table.frame.group_by(options.keys or pl.lit(0)).len()["len"].cast(pl.Float64)
    for calendar in calendars:
        n_periods = len(np.unique(calendar.periods(days)))
        if n_periods >= _ENOUGH_DATES and (rows * (rows - 1)).sum() / (2 * n_periods) > _SHARED_PERIODS:
            return calendar
    return None


def _samples(frame: pl.DataFrame, keys: list[str]) -> Iterator[pl.DataFrame]:
    """The first rows or one series settle it for nearly every file, so the whole comes last."""
    yield frame.head(_HEAD_ROWS)
    if keys:
        yield frame.filter(pl.col(key) == frame[key][0] for key in keys)
    yield frame


def _shares_a_period(frame: pl.DataFrame, calendar: Calendar, options: DataOptions) -> bool:
    period = pl.Series(options.date, calendar.periods(frame[options.date].to_numpy()))
    return frame.with_columns(period).n_unique() < frame.height


def on_calendar(table: Table, calendar: Calendar, reading: Reading) -> Table:
    """For rows that are periods already. Weeks that mostly share a weekday must all have it."""
    if calendar.frequency == "daily":
        return table
    column = table[reading.options.date]
    days = distinct_days(column)
    labels = calendar.dates(calendar.periods(days))
    if (labels == days).all():
        return table
    if calendar.fiscal:
        is_odd = column.is_in(pl.Series(days[labels != days]).implode())
        problem = f"is not the {calendar.label} of a fiscal period, as the sales' dates are. Correct it."
        table.refuse(is_odd, f"{column.filter(is_odd)[0]} {problem}")
    if calendar.frequency == "weekly" and not _weekdays_vary(days):
        weekdays = column.dt.weekday()
        usual = weekdays.mode().sort()[0] if weekdays.n_unique() > 1 else calendar.start.isoweekday()
        is_odd = weekdays != usual
        problem = f"is not a {_WEEKDAYS[usual - 1].title()}, as the other weekly dates are"
        table.refuse(is_odd, f"{column.filter(is_odd)[0]} {problem}. Correct it, or set data.frequency to daily.")
    count = int((labels != days).sum())
    example = f"{days[labels != days][0]} as {labels[labels != days][0]}"
    reading.note(
        "moved_dates", count, f"{count:,} dates in {table.name} are read as their period's, such as {example}."
    )
    return table.with_columns(column.replace_strict(pl.Series(days), pl.Series(labels)))


def sum_lines(frame: pl.DataFrame, options: DataOptions) -> pl.DataFrame:
    """One row per series and day. A line with no quantity adds nothing."""
    target = pl.col(options.target)
    total = pl.when(target.count() > 0).then(target.cast(pl.Float64).sum()).cast(pl.Float32)
    return frame.group_by(*options.keys, options.date).agg(total, *_summaries(frame, options))


def sum_to_periods(frame: pl.DataFrame, calendar: Calendar, rows_are: Frequency, reading: Reading) -> pl.DataFrame:
    """A period that is only partly covered has no total, so that it is not read as a drop in sales."""
    options, day = reading.options, pl.col(reading.options.date)
    target = pl.col(options.target)
    if reading.as_of is not None:
        frame = frame.with_columns(pl.when(day <= reading.as_of).then(target))
    sold = distinct_days(frame.select(day.filter(target.is_not_null())).to_series())
    sold = reading.part.timeline.sold if reading.part else sold
    if not len(sold):
        return frame.clear()
    partial = _partial_periods(sold, calendar, rows_are)
    labels, parts = np.unique(calendar.dates(calendar.periods(sold)), return_counts=True)
    if len(partial) == len(labels):
        raise InputError(f"{options.sales}: the sales cover no whole {calendar.unit}. Set a finer data.frequency.")
    total = pl.when(~target.has_nulls()).then(target.cast(pl.Float64).sum()).cast(pl.Float32)
    summed = _labelled(frame, calendar, options).group_by(*options.keys, options.date)
    periods = summed.agg(total, pl.len().alias(_PARTS), *_summaries(frame, options))
    is_whole = ~day.is_in(partial)
    if options.missing == "unknown":
        is_whole &= pl.col(_PARTS) >= day.replace_strict(pl.Series(labels), pl.Series(parts), default=0)
    message = f"{frame.height:,} {rows_are} rows are summed to {calendar.unit}s (data.frequency)."
    reading.note("summed_periods", frame.height, message)
    listed = " and ".join(map(str, partial))
    message = f"{len(partial)} partial {calendar.unit}(s), dated {listed}, are left out of the history."
    reading.note("partial_periods", len(partial), message)
    periods = periods.with_columns(pl.when(is_whole).then(target)).drop(_PARTS)
    return periods.filter(day > labels[0].item()) if labels[0].item() in partial else periods


def plan_to_periods(frame: pl.DataFrame, calendar: Calendar, options: DataOptions) -> pl.DataFrame:
    by = [name for name in (*options.keys, options.date) if name in frame.columns]
    return _labelled(frame, calendar, options).group_by(by).agg(_summaries(frame, options))


def _labelled(frame: pl.DataFrame, calendar: Calendar, options: DataOptions) -> pl.DataFrame:
    days = distinct_days(frame[options.date])
    labels = pl.Series(calendar.dates(calendar.periods(days)))
    return frame.with_columns(pl.col(options.date).replace_strict(pl.Series(days), labels, return_dtype=pl.Date))


def summed_columns(options: DataOptions) -> list[str]:
    if options.summed is not None:
        return options.summed
    return [
        name for name in options.past if names.says(name, "summed money", "counts") and not names.says(name, "price")
    ]


def _summaries(frame: pl.DataFrame, options: DataOptions) -> list[pl.Expr]:
    """How each other column is carried from many rows to one, whatever their order."""
    summaries = []
    for name in dict.fromkeys([*options.known, *options.past, *options.static, options.in_stock]):
        if name is None or name not in frame.columns:
            continue
        column, kind = pl.col(name), frame.schema[name]
        if name == options.in_stock:
            summaries.append(column.cast(pl.Boolean).all())
        elif name in options.static:
            summaries.append(column.min())
        elif kind == pl.Categorical:
            summaries.append(column.drop_nulls().mode().min())
        elif options.weighted_price and name == options.price and options.target in frame.columns:
            units = pl.when(column.is_not_null()).then(pl.col(options.target).cast(pl.Float64))
            weighted = pl.when(units.sum() > 0).then((column * units).sum() / units.sum())
            summaries.append(weighted.otherwise(column.cast(pl.Float64).mean()).cast(pl.Float32).alias(name))
        elif name in summed_columns(options):
            summaries.append(pl.when(column.count() > 0).then(column.cast(pl.Float64).sum()).cast(pl.Float32))
        else:
            summaries.append(column.cast(pl.Float64).mean().cast(pl.Float32))
    return summaries


def _summing_calendar(days: np.ndarray, rows_are: Frequency, frequency: Frequency, options: DataOptions) -> Calendar:
    first: date = days[0].item()
    if frequency == "weekly":
        start = first - timedelta((first.weekday() - _WEEKDAYS.index(options.week_start)) % 7)
        return (
            Calendar(frequency, start + timedelta(6), "end")
            if options.week_label == "end"
            else Calendar(frequency, start)
        )
    month = first.month if frequency == "monthly" else first.month - (first.month - 1) % 3
    starts = Calendar(frequency, date(first.year, month, 1))
    if rows_are == "monthly" and calendar_of(days, rows_are).label == "end":
        return Calendar(frequency, starts.date(1) - timedelta(1), "end")
    return starts


def _partial_periods(sold: np.ndarray, calendar: Calendar, rows_are: Frequency) -> list[date]:
    """The first and last period, where the data leaves out days of them on which the shop usually trades."""
    first, last = calendar.periods(sold[[0, -1]])
    opens, closes = calendar.first_days(np.array([first, last + 1]))
    before = np.arange(opens, sold[0])
    after = np.arange(sold[-1] + 1, closes)
    if rows_are == "daily":
        traded = np.bincount(_weekdays(sold), minlength=7)
        is_open = traded > traded.max() / 4 if len(sold) >= 14 else np.ones(7, dtype=bool)
        cut = [is_open[_weekdays(outside)].any() for outside in (before, after)]
    else:
        months = sold[[0, -1]].astype("datetime64[M]")
        cut = [
            (outside.astype("datetime64[M]") != month).any()
            for outside, month in zip((before, after), months, strict=True)
        ]
    return sorted({calendar.date(period) for period, is_cut in zip((first, last), cut, strict=True) if is_cut})


def _refuse_other_steps(table: Table, days: np.ndarray, calendar: Calendar) -> None:
    """Fortnights and years would be read as periods with no sales between them."""
    steps = np.diff(calendar.periods(days))
    if calendar.frequency != "daily" and steps.min() > 1:
        raise InputError(
            f"{table.name}: the dates are at least {steps.min()} {calendar.unit}s apart, and only days, weeks, months "
            f"and quarters can be forecast. If the {calendar.unit}s between had no sales, set data.frequency."
        )
