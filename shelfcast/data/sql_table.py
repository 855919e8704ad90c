"""Fitting rows to a database table, which may be the user's own, with its own spellings and types."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date

import polars as pl
import sqlalchemy as sa

from shelfcast.runtime.errors import InputError
from shelfcast.runtime.notices import Notice

AS_OF = "as_of"
_MAIN_FIGURES = ("forecast", "order")
_FINEST_SCALE = 10
_QUANTILE = re.compile(r"q\d[\d._]*")


@dataclass
class Target:
    table: sa.Table
    """Only the columns that are written. The first is the as-of date."""
    rows: pl.LazyFrame
    """Under the keys of the table's columns."""
    notices: list[Notice] = field(default_factory=list)

    def date_value(self, day: date) -> date | str:
        return day if isinstance(self.table.columns[0].type, sa.Date) else day.isoformat()


def open_table(connection: sa.Connection, full_name: str, frame: pl.LazyFrame | None) -> Target | None:
    """The table, created if there is a frame for it. An existing table is never altered."""
    inspector, dialect = sa.inspect(connection), connection.dialect
    schema_name, _, name = full_name.rpartition(".")
    schema = None
    if schema_name:
        schema = _spelling(schema_name, inspector.get_schema_names(), dialect) or schema_name
    tables = [*inspector.get_table_names(schema), *inspector.get_view_names(schema)]
    name = _spelling(name, tables, dialect) or _shortened(name, dialect)
    rows = pl.LazyFrame(schema={AS_OF: pl.Date}) if frame is None else frame
    kinds = rows.collect_schema()
    if inspector.has_table(name, schema):
        stored = {column["name"]: column["type"] for column in inspector.get_columns(name, schema)}
        return _fitted(sa.Table(name, sa.MetaData(), schema=schema), stored, rows, dialect)
    if frame is None:
        return None
    names = {column: _shortened(column, dialect) for column in kinds}
    _check_distinct(full_name, names)
    # Keys of our own, as a user's column name may hold what a driver takes for a placeholder.
    keys = {column: f"c{number}" for number, column in enumerate(kinds)}
    columns = [sa.Column(names[column], _sql_type(kind), key=keys[column]) for column, kind in kinds.items()]
    table = sa.Table(name, sa.MetaData(), *columns, schema=schema)
    sa.Index(None, columns[0])
    table.create(connection)
    return Target(table, rows.rename(keys))


def _fitted(table: sa.Table, stored: dict[str, sa.types.TypeEngine], rows: pl.LazyFrame, dialect: sa.Dialect) -> Target:
    kinds, notices = rows.collect_schema(), []
    names = {column: name for column in kinds if (name := _spelling(column, stored, dialect))}
    _check_distinct(table.fullname, names)
    if lacking := [column for column in _required(kinds.names()) if column not in names]:
        raise InputError(
            f"Table {table.fullname} lacks the columns {', '.join(lacking)}. Add them, or name a new table."
        )
    if left_out := [column for column in kinds if column not in names]:
        message = f"Table {table.fullname} was written without {', '.join(left_out)}. Add those columns to store them."
        notices.append(Notice("table_lacks_columns", len(left_out), message))
    values = []
    for number, (column, name) in enumerate(names.items()):
        value = pl.col(f"c{number}")
        sql_type = _sql_type(kinds[column])
        if isinstance(stored[name], sa.Integer | sa.Numeric | sa.Float):
            _check_fit(table.fullname, name, stored[name], rows.select(pl.nth(kinds.names().index(column))), dialect)
        if isinstance(sql_type, sa.Text) or (kinds[column] == pl.Date and isinstance(stored[name], sa.String)):
            # Text of no stated type is read by the database as its column asks: a number, a UUID, an enum.
            value = value.cast(pl.String)
            sql_type = sa.types.NullType()
        table.append_column(sa.Column(name, sql_type, key=f"c{number}"))
        values.append(value)
    placed = rows.select(pl.nth(kinds.names().index(column)).alias(f"c{n}") for n, column in enumerate(names))
    return Target(table, placed.select(values), notices)


def _required(columns: list[str]) -> list[str]:
    """The keys, the main figure and the quantiles. A column that a later night gains must not stop that night."""
    last = max((columns.index(name) for name in _MAIN_FIGURES if name in columns), default=len(columns))
    return [column for place, column in enumerate(columns) if place <= last or _QUANTILE.fullmatch(column)]


def _spelling(name: str, existing: Iterable[str], dialect: sa.Dialect) -> str | None:
    """As the database holds the name. It folds the case of a name that was not quoted, and may cut a long one."""
    short = _shortened(name, dialect)
    existing = list(existing)
    if short in existing:
        return short
    return next((other for other in existing if other.casefold() == short.casefold()), None)


def _shortened(name: str, dialect: sa.Dialect) -> str:
    """PostgreSQL cuts a name at a number of bytes, without an error."""
    if dialect.name != "postgresql":
        return name
    return name.encode()[: dialect.max_identifier_length].decode(errors="ignore")


def _check_distinct(table: str, names: dict[str, str]) -> None:
    owners: dict[str, str] = {}
    for column, name in names.items():
        if owners.setdefault(name, column) != column:
            raise InputError(
                f"Table {table}: '{owners[name]}' and '{column}' would both go to the column '{name}'. Rename one."
            )


def _check_fit(table: str, column: str, kind: sa.types.TypeEngine, values: pl.LazyFrame, dialect: sa.Dialect) -> None:
    """A column of numbers must neither merge keys nor round figures."""
    is_whole = isinstance(kind, sa.Integer)
    ours = values.collect_schema().dtypes()[0]
    holds = f"Table {table}: the column {column} holds {'whole ' if is_whole else ''}numbers"
    if ours.is_float():
        # SQLite keeps a fraction in any column.
        rounds = dialect.name != "sqlite" and (is_whole or getattr(kind, "scale", None) == 0)
        if rounds and len(split := values.filter(pl.first() % 1 != 0).head(1).collect()):
            raise InputError(
                f"Table {table}: the column {column} would round {split.item():g}. Make it a float column."
            )
    elif isinstance(_sql_type(ours), sa.Text):
        texts = values.unique().collect().to_series().cast(pl.String).drop_nulls().sort()
        numbers = texts.cast(pl.Int64, strict=False) if is_whole else _as_stored(texts, kind)
        # SQLite keeps other text as it is, and takes any type that it does not know for a numeric one.
        if not is_whole and dialect.name == "sqlite":
            texts = texts.filter(numbers.is_not_null())
            numbers = numbers.drop_nulls()
        if numbers.has_nulls():
            raise InputError(f"{holds}, and '{texts.filter(numbers.is_null())[0]}' is not one. Make it a text column.")
        if numbers.is_duplicated().any():
            first, second, *_ = texts.filter(numbers == numbers.filter(numbers.is_duplicated())[0])
            raise InputError(f"{holds}, and '{first}' and '{second}' would become the same. Make it a text column.")


def _as_stored(texts: pl.Series, kind: sa.types.TypeEngine) -> pl.Series:
    if isinstance(kind, sa.Float):
        return texts.cast(pl.Float32 if isinstance(kind, sa.REAL) else pl.Float64, strict=False)
    scale = getattr(kind, "scale", None)
    return texts.cast(pl.Decimal(38, _FINEST_SCALE if scale is None else min(scale, _FINEST_SCALE)), strict=False)


def _sql_type(kind: pl.DataType) -> sa.types.TypeEngine:
    if kind.is_numeric():
        return sa.BigInteger() if kind.is_integer() else sa.Double()
    if kind == pl.Date:
        return sa.Date()
    return sa.Boolean() if kind == pl.Boolean else sa.Text()
