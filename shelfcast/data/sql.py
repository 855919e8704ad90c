"""Forecasts to a database table."""

from datetime import date

import polars as pl
import sqlalchemy as sa

from shelfcast.data.connection import transaction
from shelfcast.data.database import ForecastTable
from shelfcast.runtime.errors import InputError

AS_OF = "as_of"
_BATCH = 50_000


def write_forecast(options: ForecastTable, frame: pl.DataFrame | pl.LazyFrame, as_of: date) -> None:
    """Replace the rows of this as-of date in one transaction, so that writing twice equals writing once."""
    if AS_OF in frame.collect_schema():
        raise InputError(f"Table {options.table}: the column name '{AS_OF}' is taken. Rename that key.")
    frame = frame.lazy().select(pl.lit(as_of).alias(AS_OF), pl.all()).fill_nan(None)
    schema, _, name = options.table.rpartition(".")
    kinds = frame.collect_schema().items()
    columns = [sa.Column(column, _sql_type(kind), key=f"c{n}") for n, (column, kind) in enumerate(kinds)]
    table = sa.Table(name, sa.MetaData(), *columns, schema=schema or None)
    with transaction(options, f"Table {options.table}", writes=True) as connection:
        if connection.dialect.name == "postgresql":
            # Two writers would each miss the other's uncommitted rows, and both would insert.
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(sa.func.hashtext(options.table))))
        _prepare(connection, table)
        connection.execute(table.delete().where(columns[0] == as_of) if options.keep_history else table.delete())
        for batch in frame.rename({column.name: column.key for column in columns}).collect_batches(chunk_size=_BATCH):
            connection.execute(table.insert(), batch.to_dicts())


def _sql_type(kind: pl.DataType) -> sa.types.TypeEngine:
    if kind.is_numeric():
        return sa.BigInteger() if kind.is_integer() else sa.Double()
    return sa.Date() if kind == pl.Date else sa.Boolean() if kind == pl.Boolean else sa.Text()


def _prepare(connection: sa.Connection, table: sa.Table) -> None:
    inspector = sa.inspect(connection)
    if not inspector.has_table(table.name, table.schema):
        sa.Index(None, table.columns[0])
        table.create(connection)
        return
    present = {column["name"] for column in inspector.get_columns(table.name, table.schema)}
    if absent := [column.name for column in table.columns if column.name not in present]:
        raise InputError(
            f"Table {table.fullname} lacks the columns {', '.join(absent)}. Add them, or name a new table."
        )
