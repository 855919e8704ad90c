"""A column of dates in any spelling → Date. The order of day and month is decided from the whole column."""

import numpy as np
import polars as pl

from shelfcast.data.calendar import calendar_of, infer_frequency
from shelfcast.data.read import date_text
from shelfcast.data.read.date_text import ORDERS
from shelfcast.data.read.ids import as_text
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.table import Table, spellings, translate

_HOUR, _DAY = 3600, 86_400
_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def read_dates(
    table: Table, name: str, reading: Reading, are_periods: bool = True
) -> tuple[pl.Series, pl.Series | None]:
    """The day of each row, and its seconds after midnight where those differ. Empty cells stay null.

    Only dates that `are_periods` can show their order of day and month by being evenly spaced.
    """
    column = table[name]
    if column.dtype == pl.Date:
        return column, None
    if isinstance(column.dtype, pl.Datetime):
        values = column.unique().drop_nulls()
        local = values.dt.replace_time_zone(None)
        offset = (local - values.dt.convert_time_zone("UTC").dt.replace_time_zone(None)).dt.total_seconds()
        clock = (local - local.dt.truncate("1d")).dt.total_seconds()
        days, seconds = _local(local.dt.date(), clock, offset if column.dtype.time_zone else None, name, reading)
        times = column.replace_strict(values, seconds, default=None) if seconds is not None else None
        is_plain = days.equals(local.dt.date())
        return column.dt.date() if is_plain else column.replace_strict(values, days, default=None), times
    table = table.with_columns(column := as_text(column))
    text = spellings(column)
    parsed = date_text.parse(text)
    unread = parsed.select(pl.all_horizontal(pl.col(ORDERS).is_null())).to_series() & text.str.contains(r"\S")
    if unread.any():
        table.refuse_values(name, text.filter(unread), "is not a date. Write it as 2024-01-31.")
    order = _order(table, name, parsed.with_columns(text=text), reading, are_periods)
    days, seconds = _local(parsed[order], parsed["seconds"], parsed["offset"], name, reading)
    return translate(column, text, days), None if seconds is None else translate(column, text, seconds)


def _order(table: Table, name: str, parsed: pl.DataFrame, reading: Reading, are_periods: bool) -> str:
    ordered = parsed.filter("has_order")
    if ordered.is_empty():
        return "dmy"
    stated: str | None = reading.options.date_order
    possible = [order for order in ORDERS if not ordered[order].has_nulls()]
    # Year-first with two digits is rare, and would fit nearly any column.
    if not possible or (possible == ["ymd"] and stated != "ymd" and _regularity(ordered["ymd"]) < 0.5):
        order = stated or min(ORDERS[:2], key=lambda order: ordered[order].null_count())
        problem = f"is not a date with the {_WORDS[order]} (data.date_order), as the others are. Write all alike."
        table.refuse_values(name, ordered.filter(pl.col(order).is_null())["text"], problem)
    _refuse_half_converted(table, name, parsed)
    if stated and stated in possible:
        return stated
    if stated and reading.date_order is None:
        problem = f"is not a date with the {_WORDS[stated]}. Correct it, or data.date_order."
        table.refuse_values(name, ordered.filter(pl.col(stated).is_null())["text"], problem)
    scores = {order: _regularity(parsed[order]) if are_periods else 1.0 for order in possible}
    if "ymd" in scores and len(scores) > 1 and scores["ymd"] <= max(s for o, s in scores.items() if o != "ymd"):
        del scores["ymd"]
    best = max(scores, key=lambda order: scores[order])
    rivals = [
        order for order in scores if not ordered[order].equals(ordered[best]) and scores[order] > scores[best] / 2
    ]
    if reading.date_order and reading.date_order in (best, *rivals) and (rivals or ordered.height <= 12):
        return reading.date_order
    if rivals and "dmy" in (best, *rivals) and ordered["text"].str.contains(r"^\s*\d+\.").all():
        reading.note("date_order", 1, f"1 column of dotted dates, '{name}', is read day first (data.date_order).")
        best = "dmy"
    elif rivals or (len(scores) > 1 and scores[best] < 0.5 and not ordered["dmy"].equals(ordered["mdy"])):
        other = next(order for order in (*rivals, *scores) if order != best)
        example = ordered.filter(pl.col(best) != pl.col(other)).sort("text").row(0, named=True)
        problem = f"could be {example[best]} or {example[other]}. Set data.date_order to {best} or {other}."
        table.refuse_values(name, pl.Series([example["text"]]), problem, "date_order", [best, other])
    reading.date_order = reading.date_order or best
    return best


def _regularity(dates: pl.Series) -> float:
    """The share of periods between the first and last date that have a date."""
    days = dates.drop_nulls().unique().sort().to_numpy()
    if (frequency := infer_frequency(days)) is None:
        return 1.0
    return min(1.0, len(days) / (calendar_of(days, frequency).periods(days[-1:])[0] + 1))


def _refuse_half_converted(table: Table, name: str, parsed: pl.DataFrame) -> None:
    """A spreadsheet in the other locale swaps day and month where it can, and leaves the rest as text."""
    left = parsed.filter("has_order")
    converted = parsed.filter(~pl.col("has_order"))["dmy"].drop_nulls()
    none_could_swap = (left["dmy"].is_null() | left["mdy"].is_null()).all()
    if len(converted) > 2 and none_could_swap and (converted.dt.day() <= 12).all():
        text = left.select(pl.coalesce("dmy", "mdy")).to_series()
        swapped = converted.dt.strftime("%Y-%d-%m").str.to_date("%Y-%m-%d")
        if _regularity(pl.concat([text, swapped])) > _regularity(pl.concat([text, converted])):
            problem = "is text among real dates: a spreadsheet has swapped day and month in the others. Export again."
            table.refuse_values(name, left["text"], problem)


def _local(
    days: pl.Series, seconds: pl.Series, offset: pl.Series | None, name: str, reading: Reading
) -> tuple[pl.Series, pl.Series | None]:
    """A sale belongs to the day on the shop's own clock."""
    zone = reading.options.timezone
    if offset is not None and offset.is_not_null().any():
        if zone is not None:
            instant = (days.cast(pl.Int64) * _DAY + seconds - offset) * 1000
            moved = instant.cast(pl.Datetime("ms", "UTC")).dt.convert_time_zone(zone).dt.replace_time_zone(None)
            days = moved.dt.date().fill_null(days)
            seconds = (moved - moved.dt.truncate("1d")).dt.total_seconds().fill_null(seconds)
        elif (offset == 0).all():
            return _from_utc(days, seconds, name, reading)
    return days, seconds if seconds.n_unique() > 1 else None


def _from_utc(days: pl.Series, seconds: pl.Series, name: str, reading: Reading) -> tuple[pl.Series, pl.Series | None]:
    times = np.unique(seconds.to_numpy())
    # One time of day, which moves by an hour with the clocks, is local midnight.
    if len(times) == 2 and times[1] - times[0] in (_HOUR, 23 * _HOUR) and not (times % (_HOUR // 2)).any():
        reading.note("utc", 1, f"1 column, '{name}', is read as local midnights written in UTC (data.timezone).")
        return (days.cast(pl.Int32) + (seconds >= 11 * _HOUR).cast(pl.Int32)).cast(pl.Date), None
    if times.any():
        reading.note("utc", 1, f"1 column, '{name}', is in UTC, so days end at midnight UTC. Set data.timezone.")
    return days, seconds if len(times) > 1 else None
