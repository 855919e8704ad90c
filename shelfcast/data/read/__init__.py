"""Files, queries and frames → Inputs.

sources (text, workbook) → Sheet → reshape → gather → Table → rows → ids, dates, numbers → repeats → periods → Inputs
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import partial

import polars as pl

from shelfcast.data.calendar import calendar_of
from shelfcast.data.description import DataOptions
from shelfcast.data.distinct import distinct_days
from shelfcast.data.footprint import bytes_to_read, check_fits
from shelfcast.data.inputs import Inputs
from shelfcast.data.read.columns import Kind
from shelfcast.data.read.corrections import read_corrections, read_likes, read_successors
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.reshape import reshape_side
from shelfcast.data.read.sales import Sales, prepare_sales, read_sales
from shelfcast.data.read.side import join_covariates, read_attributes, read_events, read_future
from shelfcast.data.read.sources import expected_columns, open_sales, open_sheets, scratch_folder
from shelfcast.data.read.table import Sheet
from shelfcast.data.read.user_table import UserTable, read_table
from shelfcast.runtime.memory import available_memory

__all__ = [
    "UserTable",
    "as_inputs",
    "inputs_from_frames",
    "read_inputs",
    "read_newer",
    "read_table",
    "with_side_tables",
]

_KINDS: dict[type, Kind] = {pl.Categorical: "text", pl.Boolean: "flag"}
_Opener = Callable[[], list[Sheet]]


def read_inputs(options: DataOptions, as_of: date | None = None) -> Inputs:
    reading = Reading(options, as_of)
    with scratch_folder() as scratch:

        def opener(path: str, expected: list[str]) -> _Opener:
            return partial(open_sheets, path, expected, reading, scratch)

        sheets = open_sales(reading, scratch, expected_columns(options))
        _check_size(sheets, options)
        return _inputs(
            reading,
            sheets,
            opener(options.future, [options.date, *options.known]) if options.future else None,
            [opener(path, options.keys) for path in options.attributes],
            opener(options.events, ["date", "event"]) if options.events else None,
        )


def inputs_from_frames(
    options: DataOptions,
    sales: pl.DataFrame,
    future: pl.DataFrame | None,
    attributes: Sequence[pl.DataFrame],
    events: pl.DataFrame | None,
) -> Inputs:
    return _inputs(
        Reading(options),
        _sheets(str(options.sales), sales),
        None if future is None else partial(_sheets, "future", future),
        [partial(_sheets, "attributes", frame) for frame in attributes],
        None if events is None else partial(_sheets, "events", events),
    )


def read_newer(sales: pl.DataFrame, history: Inputs, options: DataOptions) -> Inputs:
    """Later sales of the same job. They may be too few to show their periods."""
    periods = {"frequency": history.frequency, "week_label": history.week_label}
    amendments = dict.fromkeys(("corrections", "successors", "likes"))
    return inputs_from_frames(options.model_copy(update=periods | amendments), sales, None, (), None)


def with_side_tables(
    history: Inputs,
    options: DataOptions,
    future: pl.DataFrame | None,
    attributes: Sequence[pl.DataFrame],
    events: pl.DataFrame | None,
) -> Inputs:
    """Those that are given replace the history's. They are read as they would have been beside its sales."""
    table = history.sales
    history = replace(history)
    reading = Reading(options)
    assert history.frequency
    calendar = calendar_of(distinct_days(table[options.date]), history.frequency, history.week_label)
    kinds = {name: _KINDS.get(table.schema[name].base_type(), "number") for name in options.known}
    sales = Sales(table, calendar, history.frequency, kinds, options.keys)
    if future is not None:
        history.future = read_future(reshape_side(_sheets("future", future), reading), sales, reading)
    if attributes:
        history.attributes = [read_attributes(_sheets("attributes", one), sales.ids, reading) for one in attributes]
    if events is not None:
        history.events = read_events(_sheets("events", events), reading)
    return replace(history, notices=[*history.notices, *reading.notices])


def _sheets(name: str, frame: pl.DataFrame) -> list[Sheet]:
    return [Sheet.typed(name, frame.lazy())]


def as_inputs(
    sales: Sales,
    plan: pl.DataFrame | None,
    attributes: list[pl.DataFrame],
    events: pl.DataFrame | None,
    reading: Reading,
) -> Inputs:
    calendar = sales.calendar
    label = calendar.label if calendar.frequency == "weekly" else None
    return Inputs(sales.frame, plan, attributes, events, reading.notices, calendar.frequency, label)


def _inputs(
    reading: Reading, sheets: list[Sheet], future: _Opener | None, attributes: list[_Opener], events: _Opener | None
) -> Inputs:
    sales = read_sales(prepare_sales(sheets, reading), reading)
    with scratch_folder() as scratch:
        expected = [reading.options.date, *reading.options.keys]
        files = [open_sheets(path, expected, reading, scratch) for path in reading.options.covariates]
        sales = join_covariates(sales, [reshape_side(sheets, reading) for sheets in files], reading)
    plan = read_future(reshape_side(future(), reading), sales, reading) if future else None
    tables = [read_attributes(opener(), sales.ids, reading) for opener in attributes]
    inputs = as_inputs(sales, plan, tables, read_events(events(), reading) if events else None, reading)
    if reading.options.corrections:
        inputs.corrections = read_corrections(sales.ids, reading)
    if reading.options.successors:
        inputs.successors = read_successors(sales.ids, reading)
    if reading.options.likes:
        inputs.likes = read_likes(sales.ids, reading)
    return inputs


def _check_size(sheets: list[Sheet], options: DataOptions) -> None:
    """Counting the rows of text takes a pass, which only files that could be too large are worth."""
    files = [sheet for sheet in sheets if sheet.path]
    text = sum(sheet.path.stat().st_size for sheet in files if sheet.path and not sheet.is_parquet)
    counted = [sheet for sheet in files if sheet.is_parquet or text > available_memory() / 8]
    with suppress(pl.exceptions.PolarsError):  # Reading it names the file and the fault.
        rows = sum(sheet.cells.select(pl.len()).collect().item() for sheet in counted)
        if rows:
            check_fits(f"{options.sales}: {rows:,} rows", bytes_to_read(rows, options), options)
