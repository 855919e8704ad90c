"""The rows of a SQL query, with the types that the database gave them."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal

import polars as pl

from shelfcast.data.connection import transaction
from shelfcast.data.database import SalesQuery
from shelfcast.data.read.gather import stack
from shelfcast.data.read.table import EXACT
from shelfcast.runtime.errors import InputError

_BATCH = 50_000


def read_query(options: SalesQuery) -> pl.DataFrame:
    # Text is Categorical wherever tables are stacked. A batch with only nulls has no type of its own.
    return stack([batch.cast({pl.String: pl.Categorical}) for batch in query_batches(options)])


def query_batches(options: SalesQuery, size: int = _BATCH) -> Iterator[pl.DataFrame]:
    """Run the query in a transaction that cannot write. There is at least one batch, and their types may differ."""
    with transaction(options, "data.sales", writes=False) as connection:
        # Without parameters the driver leaves `%` and `:name` in the user's SQL alone.
        streamed = connection.execution_options(stream_results=True, no_parameters=True)
        result = streamed.exec_driver_sql(options.query.strip().rstrip(";"))
        names = list(result.keys())
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"data.sales: the query returns two columns called '{repeated[0]}'. Rename one with AS.")
        rows = None
        for rows in result.partitions(size):
            yield pl.DataFrame([_column(*column) for column in zip(names, zip(*rows, strict=True), strict=True)])
        if rows is None:
            yield pl.DataFrame(schema=names)


def _column(name: str, values: tuple) -> pl.Series:
    kinds = set(map(type, values)) - {type(None)}
    if Decimal in kinds:
        # Whole ones stay whole, since an id may have more digits than a float holds.
        values = tuple(_number(value) if isinstance(value, Decimal) else value for value in values)
        kinds = set(map(type, values)) - {type(None)}
    if kinds == {int, float}:
        return pl.Series(name, values, dtype=pl.Float64)
    if len(kinds) <= 1 and kinds <= {int, float, bool, str, date}:
        return pl.Series(name, values)
    # SQLite allows any type in any cell. As text, the odd one is found and named like one in a file.
    return pl.Series(name, [_text(value) for value in values], dtype=pl.String)


def _number(value: Decimal) -> int | float:
    return int(value) if value.is_finite() and value == value.to_integral_value() else float(value)


def _text(value: object) -> str | None:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else f"{value}{EXACT}"
    return None if value is None else str(value)
