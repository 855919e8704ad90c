"""Which series exist, in which order, and their static attributes."""

import numpy as np
import polars as pl

from shelfcast.data.description import DataOptions
from shelfcast.data.distinct import BLOCK
from shelfcast.data.inputs import Inputs
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.notices import Notice
from shelfcast.runtime.threads import across_cores

_ROW = "\x00row"


def list_series(
    history: pl.DataFrame, plan: pl.DataFrame | None, inputs: Inputs, options: DataOptions, notices: list[Notice]
) -> pl.DataFrame:
    """The keys of every series with history, and of new items, sorted."""
    keys = options.keys
    if not keys:
        return pl.DataFrame()
    sold = _distinct(history, keys)
    sources = [sold]
    if options.new_items:
        if plan is not None and set(keys) <= set(plan.columns):
            sources.append(_distinct(plan, keys))
        listed = pl.concat(sources).unique()
        if inputs.new_series is None:
            if inputs.likes is not None:
                sources.append(_only_in_likes(inputs.likes, listed))
                listed = pl.concat(sources).unique()
            sources += [_only_in_attributes(table, listed, keys, notices) for table in inputs.attributes]
        else:
            sources.append(inputs.new_series)
    return pl.concat(sources).unique().sort(keys)


def positions(table: pl.DataFrame, series: pl.DataFrame) -> np.ndarray:
    """For each row of a table that has all the keys, its series' position, or -1."""
    if not series.width:
        return np.zeros(table.height, dtype=np.int32)
    numbered = series.cast({key: table.schema[key] for key in series.columns}).with_row_index(_ROW)
    rows = np.empty(table.height, dtype=np.int32)

    def look_up(start: int) -> None:
        block = table.slice(start, BLOCK).select(series.columns)
        joined = block.join(numbered, on=series.columns, how="left", maintain_order="left")
        rows[start : start + BLOCK] = joined[_ROW].cast(pl.Int32).fill_null(-1).to_numpy()

    across_cores(look_up, range(0, table.height, BLOCK))
    return rows


def join_attributes(series: pl.DataFrame, inputs: Inputs, options: DataOptions, notices: list[Notice]) -> pl.DataFrame:
    """Static columns in the order of `series`: numbers as Float64, dates as Date, the rest as text."""
    if not series.width:
        return pl.DataFrame()
    named = len(options.attributes) == len(inputs.attributes)
    sources = options.attributes if named else ["attributes"] * len(inputs.attributes)
    tables = list(zip(sources, inputs.attributes, strict=True))
    if options.static:
        # The first value, so that a later relabelling cannot reach back into a backtest.
        first = pl.col(options.static).sort_by(options.date).drop_nulls().first()
        tables.append((str(options.sales), inputs.sales.group_by(options.keys).agg(first)))
    joined = series
    for source, table in tables:
        on = [key for key in options.keys if key in table.columns]
        if not on:
            raise InputError(f"{source}: has none of the key columns ({', '.join(options.keys)}). Add one to join on.")
        table = table.cast(dict.fromkeys(on, pl.String)).unique()
        if (repeated := table.filter(table.select(on).is_duplicated())).height:
            where = ", ".join(
                f"{key}={value}" for key, value in zip(on, repeated.sort(on).select(on).row(0), strict=True)
            )
            raise InputError(f"{source}: {where} has several rows that differ. Keep one row for each.")
        if unmatched := series.join(table, on=on, how="anti").height:
            notices.append(Notice("no_attributes", unmatched, f"{unmatched:,} series have no row in {source}."))
        joined = joined.join(table, on=on, how="left", maintain_order="left", suffix=_ROW)
        for name in [name for name in table.columns if name + _ROW in joined.columns]:
            joined = joined.with_columns(pl.coalesce(name, name + _ROW)).drop(name + _ROW)
    return pl.DataFrame([_plain(column) for column in joined.get_columns() if column.name not in options.keys])


def _plain(column: pl.Series) -> pl.Series:
    if column.dtype.is_numeric() or column.dtype == pl.Boolean:
        return column.cast(pl.Float64).fill_nan(None)
    return column.cast(pl.Date if column.dtype in (pl.Date, pl.Datetime) else pl.String)


def _distinct(table: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    return table.lazy().select(keys).unique().collect(engine="streaming").cast(pl.String)


def _only_in_likes(likes: pl.DataFrame, listed: pl.DataFrame) -> pl.DataFrame:
    """An item that no plan lists is expected wherever its like sells, and a store to list what its like does."""
    key = likes.columns[0]
    unlisted = likes.join(listed, on=key, how="anti").select(pl.col(key).alias(_ROW), pl.col("like").alias(key))
    return listed.join(unlisted, on=key).with_columns(pl.col(_ROW).alias(key)).drop(_ROW)


def _only_in_attributes(
    table: pl.DataFrame, listed: pl.DataFrame, keys: list[str], notices: list[Notice]
) -> pl.DataFrame:
    """An item that no store has sold yet is expected in every store."""
    on = [key for key in keys if key in table.columns]
    if not on:
        return listed.clear()
    unseen = _distinct(table, on).drop_nulls().join(listed, on=on, how="anti")
    others = listed.drop(on).unique() if len(on) < len(keys) else None
    count = unseen.height * (1 if others is None else others.height)
    if count > listed.height:
        message = (
            f"{count:,} series that appear only in an attributes file get no forecast, as they outnumber those "
            "with sales. List the ones that will launch in data.future."
        )
        notices.append(Notice("unsold_catalogue", count, message))
        return listed.clear()
    return (unseen if others is None else unseen.join(others, how="cross")).select(keys)
