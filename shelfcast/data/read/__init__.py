"""Files, queries and frames → Inputs.

sources (text, workbook) → Sheet → gather → Table → rows → ids, dates, numbers → repeats → periods → Inputs
"""

from collections.abc import Callable, Sequence
from datetime import date
from functools import partial

import polars as pl

from shelfcast.data.inputs import Inputs
from shelfcast.data.options import DataOptions
from shelfcast.data.read.gather import KeyFilter
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.sales import read_sales
from shelfcast.data.read.side import read_attributes, read_events, read_future
from shelfcast.data.read.sources import open_sales, open_sheets, scratch_folder
from shelfcast.data.read.table import Sheet

__all__ = ["KeyFilter", "inputs_from_frames", "read_inputs"]

_Opener = Callable[[], list[Sheet]]


def read_inputs(options: DataOptions, as_of: date | None = None, only: KeyFilter | None = None) -> Inputs:
    reading = Reading(options, as_of, only or {})
    with scratch_folder() as scratch:

        def opener(path: str, expected: list[str]) -> _Opener:
            return partial(open_sheets, path, expected, reading, scratch)

        return _inputs(
            reading,
            open_sales(reading, scratch, [options.date, options.target, *options.keys]),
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
    def opener(name: str, frame: pl.DataFrame) -> _Opener:
        return lambda: [Sheet.typed(name, frame.lazy())]

    return _inputs(
        Reading(options),
        opener(str(options.sales), sales)(),
        None if future is None else opener("future", future),
        [opener("attributes", frame) for frame in attributes],
        None if events is None else opener("events", events),
    )


def _inputs(
    reading: Reading, sheets: list[Sheet], future: _Opener | None, attributes: list[_Opener], events: _Opener | None
) -> Inputs:
    sales = read_sales(sheets, reading)
    return Inputs(
        sales=sales.frame,
        future=future and read_future(future(), sales, reading),
        attributes=[read_attributes(opener(), sales, reading) for opener in attributes],
        events=events and read_events(events(), reading),
        notices=reading.notices,
        frequency=sales.calendar.frequency,
        week_label=sales.calendar.label if sales.calendar.frequency == "weekly" else None,
    )
