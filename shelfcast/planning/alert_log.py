"""Alerts from night to night: which are the same as before, and which belong together.

The log has a row for each series or group that has an alert, and keeps a row for a while after it has passed. Each run
reads the last one's.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from shelfcast.data.alerts import SETTLED, Alert, family
from shelfcast.data.amendments import matching
from shelfcast.data.money import usual_prices
from shelfcast.data.panel import Panel
from shelfcast.planning.selectors import as_texts

Row = dict[str, Any]
FILE = "alert_log.parquet"
FOUND = pl.Schema(
    {
        "about": pl.String,  # JSON: the keys and attributes that pick its series. Empty for all.
        "series": pl.Int64,  # How many those are.
        "kind": pl.String,
        "cause": pl.String,
        "date": pl.Date,
        "first": pl.Date,
        "last": pl.Date,  # Null for a standing condition, such as a missing plan.
        "message": pl.String,
        "action": pl.String,
        "impact": pl.Float64,
        "value": pl.Float64,
    }
)
LOG = FOUND | pl.Schema(
    {
        "id": pl.String,
        "alert": pl.String,  # The id under which it is listed: its own, or that of a group with one cause.
        "since": pl.Date,
        "seen": pl.Date,  # The last night that found it.
        "status": pl.String,  # listed, dismissed or passed
        "wrong": pl.Boolean,  # Whether this run did not act on it.
    }
)
TOGETHER = {
    "silent": "stopped selling",
    "stock_out": "sold nothing for a while",
    "no_data": "sold nothing for a while",
    "level_shift": "changed level",
    "past_shift": "had a rise or dip that has passed",
    "outlier": "sold far more than usual",
    "successor": "may have a new code",
    "off_season": "have an off-season",
    "recurring": "follow certain days",
    "feast": "move with a feast",
    "no_plan": "have no plan",
    "price": "have an implausible price in the plan",
    "negative_stock": "have negative stock",
    "no_stock_row": "have no figure in the stock file",
    "no_order_settings": "have no row in the stock file",
    "unknown_stock": "are in the stock file, but not in the sales",
    "unknown_on_order": "have open orders, but are not in the sales",
    "overdue_orders": "have overdue orders",
    "empty_shelf": "have stopped selling, and have no stock",
    "large_pack": "get far more than they need, for their pack or minimum",
    "shelf_life": "spoil before the next order arrives",
}
"""The kinds of alert that can share a cause, and what to say of their series."""
_FEWEST_TOGETHER = 3
_WEEK = timedelta(7)
_NEWS = timedelta(14)
_REMEMBERED = timedelta(91)


def found_table(panel: Panel, alerts: list[Alert], forecast: np.ndarray | None = None) -> pl.DataFrame:
    """The forecast, series × step, weighs the prices of an alert about several series."""
    price = usual_prices(panel)
    described = descriptions(panel)
    keys = panel.keys.to_dict(as_series=False)
    weight = (np.ones(panel.n_series) if forecast is None else forecast.sum(axis=1) + 1e-9) * ~np.isnan(price)
    periods = np.array([(alert.period, *(alert.span or (0, 0))) for alert in alerts], dtype=np.int64).reshape(-1, 3)
    days, rows = panel.calendar.dates(periods - [0, 0, 1]).tolist(), []
    for alert, (day, first, last) in zip(alerts, days, strict=True):
        if alert.series is None:
            about, series = alert.keys, series_of(described, alert.keys)
            mean = np.average(np.nan_to_num(price[series]), weights=weight[series]) if weight[series].any() else np.nan
        else:
            about = {key: values[alert.series] for key, values in keys.items()}
            series, mean = np.array([alert.series]), price[alert.series]
        span = (first, last) if alert.span else (None, None)
        impact = float(np.nan_to_num(alert.impact))
        words = alert.kind, alert.cause, day, *span, alert.message, alert.action
        rows.append((json.dumps(about), len(series), *words, impact, impact * float(mean)))
    return pl.DataFrame(rows, FOUND, orient="row").fill_nan(None)


def descriptions(panel: Panel) -> pl.DataFrame:
    """Keys and attributes as the text by which an alert picks its series."""
    return as_texts(panel).fill_null("")


def series_of(described: pl.DataFrame, about: dict[str, str]) -> np.ndarray:
    """None where a column has gone since the alert was logged."""
    return matching(described, about) if about.keys() <= set(described.columns) else np.empty(0, dtype=np.int64)


def merged(by_partition: dict[str, pl.DataFrame], about: dict[str, dict[str, str]]) -> pl.DataFrame:
    """An alert about all series is about its own partition, and says so, unless every partition has the same one."""
    table = pl.concat(found.with_columns(partition=pl.lit(name)) for name, found in by_partition.items())
    alike, is_general = ["about", "date", "kind", "message", "action"], pl.col("about") == "{}"
    is_shared = is_general & (pl.col("partition").n_unique().over(alike) == len(by_partition))
    is_local = is_general & ~is_shared
    own = {name: json.dumps(values) for name, values in about.items()}
    sums = (pl.when(is_shared).then(_sum(name).over(alike)).otherwise(name) for name in ("series", "impact", "value"))
    table = table.with_columns(
        *sums,
        about=pl.when(is_local).then(pl.col("partition").replace(own)).otherwise("about"),
        message=pl.when(is_local).then(pl.format("In {}: {}", "partition", "message")).otherwise("message"),
        kept=~is_shared | pl.struct(alike).is_first_distinct(),
    )
    return table.filter("kept").select(FOUND.names())


def _sum(name: str) -> pl.Expr:
    return pl.when(pl.col(name).count() > 0).then(pl.col(name).sum())


def read_log(run: Path) -> pl.DataFrame | None:
    """None for one that is damaged. A first night has none, and nor has a run of release 0c93b2c."""
    if not (run / FILE).exists():
        return pl.DataFrame(schema=LOG)
    try:
        return pl.read_parquet((run / FILE).read_bytes(), columns=LOG.names())
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return None


def next_log(found: pl.DataFrame, earlier: pl.DataFrame, as_of: date, dismissed: Collection[str] = ()) -> pl.DataFrame:
    """Tonight's alerts with their ids, and those that have passed. The `dismissed` ids are never forgotten."""
    memory, taken = defaultdict(list), {*earlier["id"], *earlier["alert"]}
    for old in earlier.filter(pl.col("since") <= as_of).to_dicts():
        memory[_subject(old)].append(old)
    rows = found.sort("impact", descending=True, maintain_order=True).to_dicts()
    for row in rows:
        olds = memory[_subject(row)]
        if same := [old for old in olds if _continues(old, row, as_of)]:
            olds.remove(same[0])
            row |= {name: same[0][name] for name in ("id", "alert", "since")}
        else:
            row |= {"id": _new_id(row, row["about"], taken), "alert": None, "since": as_of}
        row |= {"seen": as_of, "status": "listed", "wrong": False}
    for together in _by_cause(rows, as_of):
        _list_together(together, dismissed, taken)
    passed = [
        old | {"status": "passed", "wrong": False}
        for olds in memory.values()
        for old in olds
        if as_of - old["seen"] <= _REMEMBERED or old["id"] in dismissed or old["alert"] in dismissed
    ]
    return pl.DataFrame([*rows, *passed], LOG).with_columns(pl.col("alert").fill_null(pl.col("id")))


def _subject(row: Row) -> tuple[str, str, str]:
    return row["about"], family(row["kind"]), row["cause"]


def _continues(old: Row, new: Row, as_of: date) -> bool:
    """The dates of a finding move as more sales come in. A standing condition may miss a few nights."""
    if old["last"] is None or new["last"] is None:
        return old["status"] != "passed" or as_of - old["seen"] <= _WEEK
    return old["first"] <= new["last"] and new["first"] <= old["last"]


def _new_id(row: Row, about: str, taken: set[str]) -> str:
    """It starts with a word, or a spreadsheet would take some for numbers."""
    name = repr((about, row["cause"], row["first"] or row["date"]))
    while (name := f"{family(row['kind'])}-{hashlib.sha256(name.encode()).hexdigest()[:6]}") in taken:
        pass
    taken.add(name)
    return name


def _by_cause(rows: list[Row], as_of: date) -> Iterator[list[Row]]:
    """Alerts of one kind that began in the same week, or one-offs of the same day. Each list has its largest first.

    What is settled, and began weeks ago, is no news in itself, and goes together whatever its date.
    """
    causes: dict[tuple[str, str], dict[date, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        if row["kind"] in TOGETHER and row["about"] != "{}":
            if row["kind"] in SETTLED and as_of - row["date"] > _NEWS:
                causes[row["kind"], "earlier"][date.min].append(row)
            else:
                causes[row["kind"], row["cause"]][row["date"] if row["last"] else date.min].append(row)
    for (kind, _), by_day in causes.items():
        width = timedelta(1) if kind == "outlier" else _WEEK
        while by_day:
            windows = ([first + timedelta(k) for k in range(width.days)] for first in sorted(by_day))
            busiest = max(windows, key=lambda days: sum(len(by_day.get(day, ())) for day in days))
            yield sorted((row for day in busiest for row in by_day.pop(day, ())), key=lambda row: -row["impact"])


def _list_together(rows: list[Row], dismissed: Collection[str], taken: set[str]) -> None:
    """A slow seller shows the same event later than a fast one. It joins the group, unless it would be its largest."""
    new = [row for row in rows if row["alert"] is None]
    groups = (row for row in rows if row["alert"] not in (None, row["id"]) and row["alert"] not in dismissed)
    if (largest := next(groups, None)) and largest["last"] is not None:
        for row in new:
            if row["impact"] <= largest["impact"]:
                row |= {"alert": largest["alert"], "since": largest["since"]}
    if len(new := [row for row in new if row["alert"] is None]) >= _FEWEST_TOGETHER:
        group = _new_id(new[0], f"with {new[0]['about']}", taken)
        for row in new:
            row["alert"] = group
