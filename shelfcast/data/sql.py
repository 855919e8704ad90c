"""Forecasts and orders to database tables."""

import math
import re
from collections.abc import Sequence
from datetime import date
from itertools import takewhile
from typing import Any

import polars as pl
import sqlalchemy as sa

from shelfcast.data.connection import transaction
from shelfcast.data.database import ForecastTable
from shelfcast.data.sql_table import AS_OF, Target, open_table
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.notices import Notice
from shelfcast.runtime.progress import log

Frame = pl.DataFrame | pl.LazyFrame
_SAME_TOTAL = 0.1
_BATCH = 50_000
"""Rows a statement. More are faster to insert, and take more memory as Python objects."""


def write_forecast(
    options: ForecastTable, frame: Frame, as_of: date, orders: Frame | None = None, own: list[str] | None = None
) -> list[Notice]:
    """Replace the rows of this as-of date in one transaction, so that writing twice equals writing once.

    The orders go to `orders_table`, if there is one. The notices name what a table had no place for.
    With `own`, the as-of dates that this job is known to have written, another job's rows are never deleted.
    """
    return _replace(options, frame, orders, as_of, drop_later=False, own=own)


def restore_forecast(table: ForecastTable, forecast: Frame, as_of: date, orders: Frame | None = None) -> list[Notice]:
    """As `write_forecast`, and the rows of later nights go in the same transaction."""
    return _replace(table, forecast, orders, as_of, drop_later=True)


def _replace(
    options: ForecastTable,
    forecast: Frame,
    orders: Frame | None,
    as_of: date,
    drop_later: bool,
    own: list[str] | None = None,
) -> list[Notice]:
    frames: dict[str, pl.LazyFrame | None] = {options.table: _dated(forecast, as_of, options.table)}
    if options.orders_table:
        # A night without orders still clears them: older ones would not belong to its forecast.
        frames[options.orders_table] = None if orders is None else _dated(orders, as_of, options.orders_table)
    notices = []
    with transaction(options, f"Table {' and '.join(frames)}", writes=True) as connection:
        if connection.dialect.name == "postgresql":
            # Two writers would each miss the other's uncommitted rows, and both would insert.
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(sa.func.hashtext(options.table.lower()))))
        for name, frame in frames.items():
            target = open_table(connection, name, frame)
            if target is None:
                continue
            column, night = target.table.columns[0], target.date_value(as_of)
            outdated = column >= night if drop_later else column == night
            outdated = outdated if options.keep_history else sa.true()
            if own is not None and frame is not None:
                _refuse_other_job(connection, target, frame, outdated, as_of, own)
            connection.execute(target.table.delete().where(outdated))
            for batch in target.rows.collect_batches(chunk_size=_BATCH):
                if batch.height:
                    connection.execute(target.table.insert(), batch.to_dicts())
            notices += target.notices
    for notice in notices:
        log.warning(notice.message)
    return notices


def _refuse_other_job(
    connection: sa.Connection, target: Target, frame: pl.LazyFrame, outdated: Any, as_of: date, own: list[str]
) -> None:
    """A job that has lost its output folder still forecasts the same series, and much the same total."""
    columns, kinds = list(target.table.columns), frame.collect_schema()
    night = connection.scalar(sa.select(sa.func.max(columns[0])).where(outdated))
    if night is None or (day := str(night)[:10]) in own:
        return
    is_forecast = "forecast" in kinds
    keys = columns[1 : 1 + len(list(takewhile(lambda kind: kind in (pl.String, pl.Categorical), kinds.dtypes()[1:])))]
    figure = columns[kinds.names().index("forecast") if is_forecast else 0]
    summed = sa.func.sum(figure) if is_forecast else sa.func.count()
    theirs = connection.execute(sa.select(summed, *keys).where(columns[0] == night).group_by(*keys)).all()
    ours = {_alike(row) for row in target.rows.select(pl.lit(0), *(key.key for key in keys)).unique().collect().rows()}
    foreign = sum(_alike(row) not in ours for row in theirs)
    is_same_night = day == as_of.isoformat()
    if foreign > (0 if is_same_night else len(theirs) / 2):
        sign = f"{foreign:,} series that this job does not have"
    elif (
        is_forecast
        and is_same_night
        and not math.isclose(
            total := float(sum(row[0] or 0 for row in theirs)),
            frame.select(pl.col("forecast").sum()).collect().item(),
            rel_tol=_SAME_TOTAL,
        )
    ):
        sign = f"another total, {total:,.0f}"
    else:
        return
    raise InputError(
        f"Table {target.table.fullname} has rows as of {day} with {sign}, which this run would delete. If they are "
        "another job's, give each job its own table. If they are this job's, delete them first."
    )


def _alike(row: Sequence[Any]) -> tuple[str, ...]:
    """The keys after a row's first value, whatever type of column they have been through."""
    return tuple(re.sub(r"^0+|\.0*$|-", "", str(value).strip().lower()) for value in row[1:])


def _dated(frame: Frame, as_of: date, table: str) -> pl.LazyFrame:
    if AS_OF in frame.collect_schema():
        raise InputError(f"Table {table}: the column name '{AS_OF}' is taken. Rename that key.")
    return frame.lazy().select(pl.lit(as_of).alias(AS_OF), pl.all()).fill_nan(None)
