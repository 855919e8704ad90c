"""Whether the rows that a run would replace are another job's.

A job that has lost its output folder still forecasts the same series, and much the same total.
"""

import math
import re
from collections.abc import Sequence
from datetime import date
from itertools import takewhile
from typing import Any

import polars as pl
import sqlalchemy as sa

from shelfcast.data.sql_table import Target
from shelfcast.runtime.errors import InputError

_SAME_TOTAL = 0.1


def refuse_other_job(
    connection: sa.Connection, target: Target, frame: pl.LazyFrame, outdated: Any, as_of: date, own: list[str]
) -> None:
    """`frame` has the as-of date, the keys, and then the other columns."""
    columns = list(target.table.columns)
    kinds = frame.collect_schema()
    night = connection.scalar(sa.select(sa.func.max(columns[0])).where(outdated))
    if night is None or (day := str(night)[:10]) in own:
        return
    n_keys = len(list(takewhile(lambda kind: kind in (pl.String, pl.Categorical), kinds.dtypes()[1:])))
    keys = columns[1 : 1 + n_keys]
    is_that_night = columns[0] == night
    theirs = connection.execute(sa.select(columns[0], *keys).where(is_that_night).distinct()).all()
    ours = {_keys_of(row) for row in target.rows.select(pl.nth(range(1 + n_keys))).unique().collect().rows()}
    foreign = sum(_keys_of(row) not in ours for row in theirs)
    is_tonight = day == as_of.isoformat()
    if foreign > (0 if is_tonight else len(theirs) / 2):
        raise _refusal(target, day, f"{foreign:,} series that this job does not have")
    if is_tonight and "forecast" in kinds:
        stored = columns[kinds.names().index("forecast")]
        total = float(connection.scalar(sa.select(sa.func.sum(stored)).where(is_that_night)) or 0)
        if not math.isclose(total, frame.select(pl.sum("forecast")).collect().item(), rel_tol=_SAME_TOTAL):
            raise _refusal(target, day, f"another total, {total:,.0f}")


def _keys_of(row: Sequence[Any]) -> tuple[str, ...]:
    """Spelt alike, whatever type of column they have been through."""
    return tuple(re.sub(r"^0+|\.0*$|-", "", str(value).strip().lower()) for value in row[1:])


def _refusal(target: Target, day: str, sign: str) -> InputError:
    return InputError(
        f"Table {target.table.fullname} has rows as of {day} with {sign}, which this run would delete. If they are "
        "another job's, give each job its own table. If they are this job's, delete them first."
    )
