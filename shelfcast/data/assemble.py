"""Inputs → Panel: lay rows on the grid of series × period, and apply the policies for what is missing."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from shelfcast.data.amendments import corrections_of, likes_of, pass_on_known, successions_of, successor_pairs
from shelfcast.data.calendar import ONE_DATE, Calendar, calendar_of, infer_frequency
from shelfcast.data.catalogue import join_attributes, list_series, positions
from shelfcast.data.description import DataOptions
from shelfcast.data.distinct import BLOCK, distinct_days
from shelfcast.data.events import closing_days, collect_events, public_holidays
from shelfcast.data.footprint import bytes_to_read, bytes_to_run, check_fits
from shelfcast.data.inputs import Inputs
from shelfcast.data.known import Known, plan_alerts
from shelfcast.data.limits import check_grid
from shelfcast.data.panel import Panel, since_first
from shelfcast.runtime.errors import InputError, suggest
from shelfcast.runtime.notices import Notice
from shelfcast.runtime.threads import across_cores, spans

NEVER = np.iinfo(np.int32).max
_UNIT_PRICE = re.compile(r"((unit|sell|selling|sales?|shelf|retail|net|item|avg|average)[\W_]*)*price.*", re.IGNORECASE)


@dataclass
class _Placed:
    """A table, and the cell of the grid that each of its rows belongs to."""

    table: pl.DataFrame
    series: np.ndarray
    period: np.ndarray

    def write(self, name: str, into: np.ndarray, labels: list[str] | None = None) -> None:
        column = self.table[name]

        def put(part: slice, cells: np.ndarray) -> None:
            coded = column[part] if labels is None else column[part].cast(pl.String).cast(pl.Enum(labels)).to_physical()
            values = coded.cast(pl.Float32).to_numpy()
            present = np.isfinite(values)
            if present.all():
                into.reshape(-1)[cells] = values
            else:
                into.reshape(-1)[cells[present]] = values[present]

        self.each_block(into.shape[1], put)

    def each_block(self, width: int, work: Callable[[slice, np.ndarray], None]) -> None:
        """Rows a block at a time, with their cells in the flattened grid, so that no copy is as long as the table."""
        parts = spans(len(self.series), BLOCK) if len(self.series) else []
        across_cores(lambda part: work(part, self.series[part].astype(np.int64) * width + self.period[part]), parts)


def assemble(
    inputs: Inputs, options: DataOptions, horizon: int, as_of: date | None = None, to_fit: bool = False
) -> Panel:
    """With `to_fit`, there must also be memory for a run on it."""
    notices = list(inputs.notices)
    day = pl.col(options.date)
    source = str(options.sales)
    is_all_past = as_of is None or (inputs.sales[options.date] <= as_of).all()
    history = inputs.sales if is_all_past else inputs.sales.filter(day <= as_of)
    last_day = inputs.span[1] if inputs.span else _last_figure(history, options)
    # Later dates hold only a plan.
    history = history if last_day == history[options.date].max() else history.filter(day <= last_day)
    calendar = inputs.span[0] if inputs.span else _calendar(history, inputs, options)
    n_periods = int(calendar.periods(np.array([last_day], dtype="datetime64[D]"))[0]) + 1
    last_ahead = calendar.date(n_periods + horizon - 1)
    ahead = day.is_between(last_day, last_ahead, closed="right")

    future = None if inputs.future is None else inputs.future.filter(ahead)
    series = list_series(history, future, inputs, options, notices)
    # A line of the user's that matches nothing in one partition may be meant for another.
    unmatched = None if inputs.span else notices
    if pairs := successor_pairs(inputs.successors, series, unmatched):
        successors = pl.DataFrame([pair["new"] for pair in pairs], series.schema, orient="row")
        series = pl.concat([series, successors]).unique().sort(options.keys)
    shape = (max(series.height, 1), n_periods)
    check_grid(source, shape[0], n_periods + horizon)
    needed = bytes_to_run(*shape, horizon, options) if to_fit else bytes_to_read(shape[0] * n_periods, options)
    check_fits(f"{source}: {shape[0]:,} series × {n_periods:,} periods", needed, options)
    rows = _place(history, series, calendar, options, source)
    # Later rows of the sales file give the plan where the future file does not.
    plans = [_place(inputs.sales.filter(ahead), series, calendar, options, source)]
    if future is not None:
        plans.append(_place(future, series, calendar, options, options.future or "future"))

    has_row = np.zeros(shape, dtype=bool)
    rows.each_block(n_periods, lambda _, cells: has_row.put(cells, True))
    if np.count_nonzero(has_row) < history.height:
        raise _repeated_row(rows, options)
    sales, out_of_stock = _sales(rows, has_row, options, notices)
    labels = _labels([rows, *plans], [*options.known, *options.past])
    attributes = join_attributes(series, inputs, options, notices)
    delisted_from = _delisted_from(attributes, calendar, options)
    past = {name: np.full(shape, np.nan, dtype=np.float32) for name in options.past}
    for name, values in past.items():
        rows.write(name, values, labels.get(name))
    price = _price_column(options, labels)

    def known_column(name: str) -> Known:
        column = Known(
            name, np.full((shape[0], n_periods + horizon), np.nan, np.float32), name in labels, name == price
        )
        for placed in [rows, *plans]:
            if name in placed.table.columns:
                placed.write(name, column.values, labels.get(name))
        is_planned = future is not None and name in future.columns
        later = 0 if is_planned or plans[0].table.is_empty() else int(plans[0].period.max()) + 1 - n_periods
        plan = inputs.future if inputs.future is not None and is_planned else inputs.sales
        if is_planned or later:
            column.is_planned_further = plan.select(pl.col(name).filter(day > last_ahead).count()).item() > 0
        column.complete(sales, has_row, series, calendar, later)
        return column

    columns = across_cores(known_column, options.known)
    notices += [notice for column in columns for notice in column.notices]
    known = {column.name: column.values for column in columns}
    corrections = corrections_of(inputs.corrections, series, unmatched)
    likes = likes_of(inputs.likes, series, unmatched)
    successions = successions_of(pairs, series, sales, calendar)
    years = range(calendar.start.year - 1, calendar.date(n_periods + horizon).year + 2)
    holidays = public_holidays(options.holidays, years) if options.holidays else []
    panel = Panel(
        calendar=calendar,
        keys=series,
        sales=sales,
        horizon=horizon,
        known=known,
        past=past,
        labels=labels,
        attributes=_dates_as_years(attributes.drop(options.delisted or [])),
        events=collect_events(inputs.events, holidays) | closing_days(sales, calendar, years),
        price=price,
        out_of_stock=out_of_stock,
        last_row=np.where(has_row.any(axis=1), n_periods - 1 - has_row[:, ::-1].argmax(axis=1), -1),
        first_planned=_first_planned(plans[-1], shape[0]) if _has_all_keys(future, options) else None,
        delisted_from=delisted_from,
        notices=tuple(notices),
        corrections=corrections,
        successions=successions,
        inferred=tuple(column.name for column in columns if column.is_inferred),
        alerts=plan_alerts(columns),
        gaps=tuple((column.name, column.gaps) for column in columns if column.gaps is not None),
        plain_plan=tuple((column.name, column.plain) for column in columns if column.plain is not None),
        likes=likes,
        holidays=tuple(sorted({name for name, _ in holidays})),
        unplanned=tuple(column.unplanned for column in columns if column.unplanned),
    )
    pass_on_known(successions, panel.ids if successions else [], sales, known)
    return panel


def _has_all_keys(table: pl.DataFrame | None, options: DataOptions) -> bool:
    return table is not None and set(options.keys) <= set(table.columns)


def _last_figure(history: pl.DataFrame, options: DataOptions) -> date:
    day = pl.col(options.date)
    last = (
        history.lazy().filter(pl.col(options.target).is_finite()).select(day.max()).collect(engine="streaming").item()
    )
    if last is None:
        raise InputError(f"{options.sales}: no row has a value in '{options.target}' up to the as-of date.")
    return last


def _calendar(history: pl.DataFrame, inputs: Inputs, options: DataOptions) -> Calendar:
    days = distinct_days(history[options.date])
    frequency = inputs.frequency or options.frequency or infer_frequency(days)
    if frequency is None:
        raise InputError(f"{options.sales}: {ONE_DATE}")
    return calendar_of(days, frequency, inputs.week_label or options.week_label)


def _place(table: pl.DataFrame, series: pl.DataFrame, calendar: Calendar, options: DataOptions, source: str) -> _Placed:
    shared = [key for key in series.columns if key in table.columns]
    if len(shared) < series.width:
        # A plan with only some keys, such as one price list for all stores, applies to every match.
        table = table.cast(dict.fromkeys(shared, pl.String))
        table = table.join(series, on=shared) if shared else table.join(series, how="cross")
    where = positions(table, series)
    if (where < 0).any():
        table = table.filter(where >= 0)
        where = where[where >= 0]
    if table.is_empty():
        return _Placed(table, where, where)
    days = distinct_days(table[options.date])
    periods = calendar.periods(days)
    if len(misfits := days[calendar.dates(periods) != days]):
        raise InputError(
            f"{source}: {misfits[0]} does not fit {calendar.frequency} dates that start on {calendar.start}. "
            "Correct the date, or set data.frequency."
        )
    first = days[0].astype(np.int64)
    by_day = np.zeros(days[-1].astype(np.int64) - first + 1, dtype=np.int32)
    by_day[days.astype(np.int64) - first] = periods
    period = np.empty(table.height, dtype=np.uint16)

    def look_up(rows: slice) -> None:
        period[rows] = by_day[table[options.date][rows].to_physical().to_numpy() - first]

    across_cores(look_up, spans(table.height, BLOCK))
    return _Placed(table, where, period)


def _repeated_row(rows: _Placed, options: DataOptions) -> InputError:
    by = [*options.keys, options.date]
    first = rows.table.filter(rows.table.select(by).is_duplicated()).select(by).row(0, named=True)
    where = ", ".join(f"{name}={value}" for name, value in first.items())
    return InputError(f"{options.sales}: several rows for {where}. Add the column that tells them apart to data.keys.")


def _sales(
    rows: _Placed, has_row: np.ndarray, options: DataOptions, notices: list[Notice]
) -> tuple[np.ndarray, np.ndarray | None]:
    def note(code: str, cells: np.ndarray, what: str) -> None:
        if count := np.count_nonzero(cells):
            notices.append(Notice(code, int(count), f"{count:,} {what}."))

    sales = np.full(has_row.shape, np.nan, dtype=np.float32)
    rows.write(options.target, sales)
    note("empty_target", has_row & np.isnan(sales), f"rows have no value in '{options.target}' and count as unknown")
    negative = sales < 0
    note("returns", negative, f"periods with negative sales (returns) count as {options.returns} (data.returns)")
    sales[negative] = 0 if options.returns == "zero" else np.nan
    absent = since_first(~np.isnan(sales) | negative) & ~has_row
    note("absent_rows", absent, f"absent rows after launch count as {options.missing} (data.missing)")
    if options.missing == "zero":
        sales[absent] = 0
    if options.in_stock is None:
        return sales, None
    out_of_stock = np.zeros(has_row.shape, dtype=bool)
    out = np.flatnonzero(~rows.table[options.in_stock].cast(pl.Boolean).fill_null(True).to_numpy())
    out_of_stock[rows.series[out], rows.period[out]] = True
    note("out_of_stock", out_of_stock, "out-of-stock periods are left out of targets, features and scores")
    sales[out_of_stock] = np.nan
    return sales, out_of_stock


def _labels(tables: list[_Placed], names: list[str]) -> dict[str, list[str]]:
    labels = {}
    for name in names:
        columns = [placed.table[name] for placed in tables if name in placed.table.columns]
        if not (columns[0].dtype.is_numeric() or columns[0].dtype == pl.Boolean):
            labels[name] = sorted({text for column in columns for text in column.unique().drop_nulls().cast(pl.String)})
    return labels


def _price_column(options: DataOptions, labels: dict[str, list[str]]) -> str | None:
    numeric = [name for name in (*options.known, *options.past) if name not in labels]
    if options.price is None:
        return next((name for name in numeric if _UNIT_PRICE.fullmatch(name.strip())), None)
    if options.price not in numeric:
        raise InputError(f"data.price: '{options.price}' is not a numeric column of data.known or data.past.")
    return options.price


def _first_planned(plan: _Placed, n_series: int) -> np.ndarray:
    first = np.full(n_series, NEVER)
    np.minimum.at(first, plan.series, plan.period.astype(first.dtype))
    return np.where(first == NEVER, -1, first)


def _delisted_from(attributes: pl.DataFrame, calendar: Calendar, options: DataOptions) -> np.ndarray | None:
    if options.delisted is None:
        return None
    if options.delisted not in attributes.columns:
        hint = suggest(options.delisted, attributes.columns)
        raise InputError(f"data.delisted: no attribute is called '{options.delisted}'. {hint}")
    column = attributes[options.delisted]
    days = column if column.dtype == pl.Date else column.cast(pl.String).str.to_date("%Y-%m-%d", strict=False)
    if len(unread := column.filter(days.is_null() & column.is_not_null())):
        raise InputError(f"data.delisted: '{unread[0]}' in '{options.delisted}' is not a date. Write it as 2024-01-31.")
    # A period that is under way on the delisting date still sells.
    periods = calendar.periods(days.fill_null(calendar.start).to_numpy() - 1) + 1
    return np.where(days.is_null().to_numpy(), NEVER, periods)


def _dates_as_years(attributes: pl.DataFrame) -> pl.DataFrame:
    dated = [name for name, kind in attributes.schema.items() if kind == pl.Date]
    return attributes.with_columns(1970 + pl.col(name).to_physical() / 365.25 for name in dated)
