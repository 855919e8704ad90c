"""A small clean table, and ways to save and load it."""

import csv
import io
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from shelfcast.data.description import DataOptions
from shelfcast.data.load import load_panel, panel_from_frames
from shelfcast.data.partitions import find_partitions, split
from shelfcast.runtime.errors import InputError

KEYS = ["store", "item"]


def days(count, start=date(2024, 1, 1), step=1):
    return [start + timedelta(n * step) for n in range(count)]


def clean(count=40, stores=("0870", "NA"), items=("4006381333931", "tea"), seed=0):
    rng = np.random.default_rng(seed)
    rows = [(store, item, day) for day in days(count) for store in stores for item in items]
    frame = pl.DataFrame(rows, schema=[*KEYS, "date"], orient="row")
    return frame.with_columns(sales=pl.Series(rng.integers(1, 30, len(rows)), dtype=pl.Float64))


def as_rows(frame):
    return [frame.columns, *map(list, frame.rows())]


def csv_text(rows, delimiter=",", newline="\n"):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, lineterminator=newline).writerows(rows)
    return buffer.getvalue()


def save(path, content, encoding="utf-8", **dialect):
    """Text, rows or a frame, in the format that the path's suffix says."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".parquet":
        content.write_parquet(path)
    elif path.suffix == ".xlsx":
        with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
            for title, rows in content.items() if isinstance(content, dict) else [("Sheet1", content)]:
                sheet = book.add_worksheet(title)
                for number, row in enumerate(as_rows(rows) if isinstance(rows, pl.DataFrame) else rows):
                    sheet.write_row(number, 0, row)
    else:
        rows = as_rows(content) if isinstance(content, pl.DataFrame) else content
        path.write_bytes((rows if isinstance(rows, str) else csv_text(rows, **dialect)).encode(encoding))
    return path


def load(path, horizon=3, as_of=None, **options):
    """Whatever reads as a whole must read the same in partitions."""
    options = DataOptions(sales=str(path), **{"keys": KEYS, **options})
    panel = load_panel(options, horizon, as_of)
    if options.keys and options.blank_keys != "fill_down":
        assert_same_in_partitions(panel, options, options.keys[:1], as_of)
    return panel


def assert_same_in_partitions(panel, options, by, as_of=None):
    with tempfile.TemporaryDirectory() as scratch:
        partitions = find_partitions(options, by, panel.horizon, as_of, Path(scratch)).partitions
        for partition, expected in zip(partitions, split(panel, by).values(), strict=True):
            found = partition.panel(from_first_date=True)
            assert (found.calendar, found.ids) == (expected.calendar, expected.ids)
            np.testing.assert_array_equal(found.sales, expected.sales)
            assert found.attributes.equals(expected.attributes)
            if panel.price in panel.known:
                np.testing.assert_array_equal(
                    found.known[panel.price][found.launch < found.n_periods],
                    expected.known[panel.price][expected.launch < found.n_periods],
                )


def from_frame(frame, horizon=3, future=None, attributes=(), events=None, **options):
    keys = [key for key in KEYS if key in frame.columns]
    options = DataOptions(sales="frame", **{"keys": keys, **options})
    return panel_from_frames(options, horizon, frame, future, attributes, events)


def assert_same(panel, expected):
    assert (panel.calendar, panel.ids) == (expected.calendar, expected.ids)
    np.testing.assert_array_equal(panel.sales, expected.sales)
    assert panel.fingerprint() == expected.fingerprint()


def counts(panel):
    return {notice.code: notice.count for notice in panel.notices}


def refusal(path, **options):
    with pytest.raises(InputError) as caught:
        load(path, **options)
    return str(caught.value)
