"""Sales from a query, and forecasts to a table. No message from here holds a credential."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from urllib.parse import quote, quote_plus

import polars as pl
import sqlalchemy as sa

from shelfcast.data.database import Database, ForecastTable, SalesQuery
from shelfcast.runtime.errors import InputError, ShelfcastError

AS_OF = "as_of"
_BATCH = 50_000
_CONNECT_SECONDS = 10


def read_query(options: SalesQuery) -> pl.DataFrame:
    return pl.concat(query_batches(options), how="vertical_relaxed")


def query_batches(options: SalesQuery, size: int = _BATCH) -> Iterator[pl.DataFrame]:
    """Run the query in a transaction that cannot write. There is at least one batch, and their types may differ."""
    with _transaction(options, "data.sales", writes=False) as connection:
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


def write_forecast(options: ForecastTable, frame: pl.DataFrame | pl.LazyFrame, as_of: date) -> None:
    """Replace the rows of this as-of date in one transaction, so that writing twice equals writing once."""
    if AS_OF in frame.collect_schema():
        raise InputError(f"Table {options.table}: the column name '{AS_OF}' is taken. Rename that key.")
    frame = frame.lazy().select(pl.lit(as_of).alias(AS_OF), pl.all()).fill_nan(None)
    schema, _, name = options.table.rpartition(".")
    kinds = frame.collect_schema().items()
    columns = [sa.Column(column, _sql_type(kind), key=f"c{n}") for n, (column, kind) in enumerate(kinds)]
    table = sa.Table(name, sa.MetaData(), *columns, schema=schema or None)
    with _transaction(options, f"Table {options.table}", writes=True) as connection:
        if connection.dialect.name == "postgresql":
            # Two writers would each miss the other's uncommitted rows, and both would insert.
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(sa.func.hashtext(options.table))))
        _prepare(connection, table)
        connection.execute(table.delete().where(columns[0] == as_of) if options.keep_history else table.delete())
        for batch in frame.rename({column.name: column.key for column in columns}).collect_batches(chunk_size=_BATCH):
            connection.execute(table.insert(), batch.to_dicts())


def _column(name: str, values: tuple) -> pl.Series:
    # SQLite allows any type in any cell. As text, the odd one is found and named like one in a file.
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {int, float}:
        return pl.Series(name, values, dtype=pl.Float64)
    if len(kinds) <= 1 and kinds <= {int, float, bool, str, date}:
        return pl.Series(name, values)
    return pl.Series(name, [None if value is None else str(value) for value in values], dtype=pl.String)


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


@contextmanager
def _transaction(options: Database, place: str, writes: bool) -> Iterator[sa.Connection]:
    url = _url(options, place, must_exist=not writes)
    backend = url.get_backend_name()
    patient = url.get_driver_name().startswith("psycopg") and "connect_timeout" not in url.query
    arguments = {"connect_timeout": _CONNECT_SECONDS} if patient else {}
    try:
        engine = sa.create_engine(url, poolclass=sa.NullPool, hide_parameters=True, connect_args=arguments)
        connection = engine.connect()
    except ImportError as error:
        package = "psycopg[binary]" if error.name == "psycopg" else error.name
        raise InputError(f"{place}: the driver for {backend} is not installed. Run: pip install '{package}'") from None
    except (sa.exc.SQLAlchemyError, ValueError, TypeError) as error:
        raise ShelfcastError(f"{place}: cannot connect to the database: {_reason(error, url)}") from None
    try:
        with connection, connection.begin():
            if backend == "sqlite":
                # Python's driver would begin only at the first row, after CREATE TABLE.
                connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "PRAGMA query_only = ON")
            elif backend == "postgresql" and not writes:
                connection.exec_driver_sql("SET TRANSACTION READ ONLY")
            yield connection
    except sa.exc.SQLAlchemyError as error:
        if writes:
            raise ShelfcastError(f"{place}: nothing was written: {_reason(error, url)}") from None
        lost = getattr(error, "connection_invalidated", False)
        raise (ShelfcastError if lost else InputError)(f"{place}: the query failed: {_reason(error, url)}") from None


def _url(options: Database, place: str, must_exist: bool) -> sa.URL:
    text = options.url or os.environ.get(options.url_env or "", "").strip()
    if not text:
        raise InputError(f"{place}: the environment variable {options.url_env} is not set. Put the database URL in it.")
    try:
        url = sa.make_url(text)
        if url.drivername in ("postgres", "postgresql"):
            url = url.set(drivername="postgresql+psycopg")
        url.get_dialect()
        # After a bare @ in a password, its remainder is taken for the address, which drivers print.
        valid = url.password is None or text.count("@") == 1 + (url.username or "").count("@")
    except (sa.exc.ArgumentError, ValueError):
        valid = False
    if not valid:
        raise InputError(
            f"{place}: {options.url_env or 'url'} is not a database URL that SQLAlchemy knows. Write it as "
            "postgresql://USER:PASSWORD@HOST/DATABASE or sqlite:///FILE, with %40 for an @ in the password."
        )
    if url.get_backend_name() != "sqlite":
        return url
    path = options.folder / Path(url.database or "").expanduser()
    if must_exist and not path.is_file():
        raise InputError(f"{place}: there is no SQLite file {path}. Paths are relative to the config.")
    return url.set(database=str(path))


def _reason(error: Exception, url: sa.URL) -> str:
    text = " ".join(str(getattr(error, "orig", None) or error).split())
    secrets = [url.password or ""]
    for key, values in url.normalized_query.items():
        if any(word in key.lower() for word in ("pass", "pwd", "secret", "token", "odbc_connect")):
            secrets += values
    for secret in filter(None, secrets):
        for spelling in (secret, quote(secret, safe=""), quote_plus(secret)):
            text = text.replace(spelling, "***")
    return text.replace(f'user "{url.username}"', "user ***")
