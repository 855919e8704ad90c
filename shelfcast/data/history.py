"""The tables that a model was fitted on: kept in a folder, and carried on by newer sales."""

from dataclasses import fields, replace
from datetime import date
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl
from pydantic import BaseModel

from shelfcast.data.calendar import Calendar
from shelfcast.data.description import DataOptions, Frequency
from shelfcast.data.distinct import distinct_days
from shelfcast.data.inputs import Inputs
from shelfcast.runtime.errors import InputError

_FEWEST_ROWS = 0.5
"""Newer periods with a smaller share of the usual rows are taken for a part of the sales."""


class _Stored(BaseModel):
    frequency: Frequency | None
    week_label: Literal["start", "end"] | None
    span: tuple[Calendar, date] | None
    attributes: int


def save_history(history: Inputs, folder: Path) -> None:
    folder.mkdir()
    tables = {field.name: getattr(history, field.name) for field in fields(history)}
    tables |= {f"attributes-{number}": table for number, table in enumerate(history.attributes)}
    for name, table in tables.items():
        if isinstance(table, pl.DataFrame):
            with (folder / f"{name}.parquet").open("wb") as file:
                table.write_parquet(file)
    periods = {"frequency": history.frequency, "week_label": history.week_label, "span": history.span}
    stored = _Stored.model_validate(periods | {"attributes": len(history.attributes)})
    (folder / "history.json").write_text(stored.model_dump_json(), encoding="utf-8")


def load_history(folder: Path) -> Inputs:
    stored = _Stored.model_validate_json((folder / "history.json").read_bytes())
    tables = {path.stem: pl.read_parquet(path.read_bytes()) for path in folder.glob("*.parquet")}
    attributes = [tables.pop(f"attributes-{number}") for number in range(stored.attributes)]
    history = Inputs(tables.pop("sales"), None, attributes, None, [], stored.frequency, stored.week_label, stored.span)
    return replace(history, **tables)  # type: ignore[arg-type]


def known_until(history: Inputs, options: DataOptions, last_day: date) -> Inputs:
    """Later rows keep only their plan."""
    outcomes = dict.fromkeys([options.target, *options.past])
    sales = history.sales.with_columns(pl.when(pl.col(options.date) <= last_day).then(name) for name in outcomes)
    return replace(history, sales=sales, notices=[])


def continued(history: Inputs, newer: Inputs, options: DataOptions) -> Inputs:
    """Sales that start no later than the history replace it. Others replace it from their own first date on."""
    day = pl.col(options.date)
    rows = _typed_like(newer.sales, history.sales, options)
    first, last = rows.select(first=day.min(), last=day.max()).row(0)
    if first > history.sales[options.date].min():
        _check_whole(history.sales, rows, options)
        rows = pl.concat([history.sales.filter(~day.is_between(first, last)), rows], how="vertical_relaxed")
    return replace(history, sales=rows, notices=newer.notices, span=None)


def _typed_like(rows: pl.DataFrame, stored: pl.DataFrame, options: DataOptions) -> pl.DataFrame:
    """A few rows cannot show whether a column holds labels."""
    for name, kind in stored.schema.items():
        if name not in rows.columns or not rows[name].count():
            rows = rows.with_columns(pl.lit(None, kind).alias(name))
        elif (kind == pl.Categorical) != (rows[name].dtype == pl.Categorical):
            held = "text" if kind == pl.Categorical else "numbers"
            raise InputError(f"{options.sales}: '{name}' held {held} in the fit. Give it in the same way.")
    return rows.select(stored.columns)


def _check_whole(stored: pl.DataFrame, rows: pl.DataFrame, options: DataOptions) -> None:
    """Periods or series that were left out would count as having sold nothing."""
    day = pl.col(options.date)
    has_figure = pl.col(options.target).is_not_null()
    before, now = (table.select(day.filter(has_figure)).to_series() for table in (stored, rows))
    if now.is_empty():
        raise InputError(f"{options.sales}: no row has a value in '{options.target}'.")
    old = distinct_days(before)
    new = distinct_days(now)
    fix = "Give the rows of every series for every period since then, or the whole history."
    ahead = np.append(old[-1], new[new > old[-1]])
    if len(old) > 1 and len(gaps := np.flatnonzero(np.diff(ahead) > np.diff(old).max())):
        gap = f"no row is dated between {ahead[gaps[0]]} and {ahead[gaps[0] + 1]}"
        raise InputError(f"{options.sales}: {gap}. The fit's sales end on {old[-1]}. {fix}")
    recent = old[-len(new) :]
    usual = (before >= recent[0].item()).sum() / len(recent)
    if len(now) / len(new) < _FEWEST_ROWS * usual:
        counts = f"has {len(now) / len(new):,.0f} rows a period, where the fit's sales had {usual:,.0f}"
        raise InputError(f"{options.sales}: {counts}. They end on {old[-1]}. {fix}")
