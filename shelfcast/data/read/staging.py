"""Sources as Parquet, so that many partitions can each scan their own rows without parsing the others'."""

import uuid
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import polars as pl

from shelfcast.data.read.reading import Reading
from shelfcast.data.read.sources import expected_columns, open_sales
from shelfcast.data.read.table import ROW, Sheet
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.files import lack_of_room

_QUERY_ROWS = 250_000


def staged_sales(reading: Reading, folder: Path) -> list[Sheet]:
    options = reading.options
    if isinstance(options.sales, str):
        return staged(open_sales(reading, folder, expected_columns(options)), folder)
    from shelfcast.data.read.query import query_batches

    return staged(_numbered(str(options.sales), query_batches(options.sales, _QUERY_ROWS)), folder)


def staged(sheets: list[Sheet] | Iterator[Sheet], folder: Path) -> list[Sheet]:
    """Parquet stays where it is. The rest is streamed into the folder, cell for cell, so that rows keep their place."""
    return [sheet if sheet.is_parquet else _converted(sheet, folder) for sheet in sheets]


def _converted(sheet: Sheet, folder: Path) -> Sheet:
    path = folder / f"{uuid.uuid4().hex}.parquet"
    try:
        with path.open("wb") as file:
            sheet.cells.drop(ROW, strict=False).sink_parquet(file, compression="lz4")
    except pl.exceptions.PolarsError as error:
        if lack_of_room(error):
            raise
        raise InputError(f"{sheet.name}: cannot be read ({str(error).splitlines()[0]}). Export it again.") from None
    cells = pl.scan_parquet(path, glob=False, hive_partitioning=False).with_row_index(ROW)
    return replace(sheet, cells=cells, path=path, is_parquet=True)


def _numbered(name: str, batches: Iterator[pl.DataFrame]) -> Iterator[Sheet]:
    first_row = 1
    for batch in batches:
        yield replace(Sheet.typed(name, batch.lazy()), first_row=first_row)
        first_row += batch.height
