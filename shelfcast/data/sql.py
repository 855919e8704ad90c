"""Forecasts and orders to database tables."""

from datetime import date

import polars as pl
import sqlalchemy as sa

from shelfcast.data.connection import transaction
from shelfcast.data.database import ForecastTable
from shelfcast.data.sql_owner import refuse_other_job
from shelfcast.data.sql_table import AS_OF, open_table
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.notices import Notice
from shelfcast.runtime.progress import log

Frame = pl.DataFrame | pl.LazyFrame
_BATCH = 50_000
"""Rows a statement. More are faster to insert, and take more memory as Python objects."""


def write_forecast(
    options: ForecastTable,
    frame: Frame,
    as_of: date,
    orders: Frame | None = None,
    own: list[str] | None = None,
    drop_later: bool = False,
) -> list[Notice]:
    """Replace the rows of this as-of date in one transaction, so that writing twice equals writing once.

    The orders go to `orders_table`, if there is one. The notices name what a table had no place for.
    With `own`, the as-of dates that this job is known to have written, another job's rows are never deleted.
    """
    frames: dict[str, pl.LazyFrame | None] = {options.table: _dated(frame, as_of, options.table)}
    if options.orders_table:
        # A night without orders still clears them: older ones would not belong to its forecast.
        frames[options.orders_table] = None if orders is None else _dated(orders, as_of, options.orders_table)
    notices = []
    with transaction(options, f"Table {' and '.join(frames)}", writes=True) as connection:
        if connection.dialect.name == "postgresql":
            # Two writers would each miss the other's uncommitted rows, and both would insert.
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(sa.func.hashtext(options.table.lower()))))
        for name, rows in frames.items():
            target = open_table(connection, name, rows)
            if target is None:
                continue
            column, night = target.table.columns[0], target.date_value(as_of)
            outdated = column >= night if drop_later else column == night
            outdated = outdated if options.keep_history else sa.true()
            if own is not None and rows is not None:
                refuse_other_job(connection, target, rows, outdated, as_of, own)
            connection.execute(target.table.delete().where(outdated))
            for batch in target.rows.collect_batches(chunk_size=_BATCH):
                if batch.height:
                    connection.execute(target.table.insert(), batch.to_dicts())
            notices += target.notices
    for notice in notices:
        log.warning(notice.message)
    return notices


def restore_forecast(table: ForecastTable, forecast: Frame, as_of: date, orders: Frame | None = None) -> list[Notice]:
    """As `write_forecast`, and the rows of later nights go in the same transaction."""
    return write_forecast(table, forecast, as_of, orders, drop_later=True)


def _dated(frame: Frame, as_of: date, table: str) -> pl.LazyFrame:
    if AS_OF in frame.collect_schema():
        raise InputError(f"Table {table}: the column name '{AS_OF}' is taken. Rename that key.")
    return frame.lazy().select(pl.lit(as_of).alias(AS_OF), pl.all()).fill_nan(None)
