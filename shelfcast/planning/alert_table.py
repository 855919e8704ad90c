"""`alerts.csv`: the user's keys, then our columns. A key may have any name, so ours are told by their position."""

import json
from collections import defaultdict
from datetime import date

import polars as pl

from shelfcast.forecasting.frames import beside
from shelfcast.planning.alert_log import FOUND, LOG, TOGETHER, Row, next_log

COLUMNS = pl.Schema(
    {name: LOG[name] for name in ("date", "kind", "message", "action", "impact", "id", "since", "value", "series")}
)


def alert_table(log: pl.DataFrame, keys: list[str], as_of: date) -> pl.DataFrame:
    """A row for each cause: the new ones first, and then by what is at stake."""
    groups = defaultdict(list)
    for row in _listed(log):
        groups[row["alert"]].append(row)
    rows = [_summary(members) | {"id": name} for name, members in groups.items()]
    rows.sort(key=lambda row: (row["since"] < as_of, *_smallness(row)))
    return _table(rows, keys, COLUMNS)


def series_table(log: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """`alert_series.csv`: the same, with a row for each series of a shared cause. `alert` is the id in `alerts.csv`."""
    return _table(_listed(log), keys, COLUMNS | pl.Schema({"alert": pl.String}))


def keys_and_ours(table: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Ours have their plain names again."""
    columns = table.get_columns()
    keys = columns[: -len(COLUMNS)]
    ours = columns[-len(COLUMNS) :]
    return pl.DataFrame(keys), pl.DataFrame(dict(zip(COLUMNS, ours, strict=True)))


def upgraded(table: pl.DataFrame, as_of: date) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The table and the log for the alerts of release 0c93b2c, whose columns end with `impact`."""
    keys, rows = table.columns[:-5], []
    for row in table.rows():
        about = {key: value for key, value in zip(keys, row, strict=False) if value is not None}
        ours = dict(zip(COLUMNS, row[-5:], strict=False))
        rows.append(ours | {"about": json.dumps(about), "series": 1, "cause": ""})
    log = next_log(pl.DataFrame(rows, FOUND), pl.DataFrame(schema=LOG), as_of)
    return alert_table(log, keys, as_of), log


def name_of(about: dict[str, str | None]) -> str:
    return ",".join(f"{key}={value}" for key, value in about.items() if value is not None)


def _listed(log: pl.DataFrame) -> list[Row]:
    rows = log.filter(status="listed").to_dicts()
    return sorted((row | {"about": json.loads(row["about"])} for row in rows), key=_smallness)


def _smallness(row: Row) -> tuple[float, float]:
    return -(row["value"] or 0), -row["impact"]


def _summary(members: list[Row]) -> Row:
    """The first member is the largest, and speaks for all."""
    largest = members[0]
    if len(members) == 1:
        return largest
    first, last = (extreme(row["date"] for row in members) for extreme in (min, max))
    when = "" if largest["last"] is None else f" on {first}" if first == last else f", between {first} and {last}"
    count = sum(max(row["series"], 1) for row in members)
    values = [row["value"] for row in members if row["value"]]
    message = f"{count:,} series {TOGETHER[largest['kind']]}{when}. The largest is {name_of(largest['about'])}: "
    shared = {
        key: value for key, value in largest["about"].items() if all(row["about"].get(key) == value for row in members)
    }
    return largest | {
        "about": shared,
        "date": first,
        "message": message + largest["message"],
        "impact": sum(row["impact"] for row in members),
        "since": min(row["since"] for row in members),
        "value": sum(values) if values else None,
        "series": count,
    }


def _table(rows: list[Row], keys: list[str], schema: pl.Schema) -> pl.DataFrame:
    theirs = pl.DataFrame([pl.Series(key, [row["about"].get(key) for row in rows], pl.String) for key in keys])
    ours = pl.DataFrame({name: [row[name] for row in rows] for name in schema}, schema)
    return beside(theirs, ours.with_columns(pl.col("impact", "value").round(2)).to_dict())
