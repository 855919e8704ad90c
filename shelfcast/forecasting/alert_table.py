"""`alerts.csv`: the user's keys, then our columns. A key may have any name, so ours are told by their position."""

import numpy as np
import polars as pl

from shelfcast.data.alerts import Alert
from shelfcast.data.panel import Panel
from shelfcast.forecasting.frames import beside

COLUMNS = {"date": pl.Date, "kind": pl.String, "message": pl.String, "action": pl.String, "impact": pl.Float64}


def alert_table(panel: Panel, alerts: list[Alert]) -> pl.DataFrame:
    keys = {
        key.name: _texts(
            [alert.keys.get(key.name) if alert.series is None else key[int(alert.series)] for alert in alerts]
        )
        for key in panel.keys.get_columns()
    }
    ours = {
        "date": panel.calendar.dates(np.array([alert.period for alert in alerts])),
        "kind": [alert.kind for alert in alerts],
        "message": [alert.message for alert in alerts],
        "action": [alert.action for alert in alerts],
        "impact": [float(alert.impact) for alert in alerts],
    }
    return _joined(pl.DataFrame(keys), pl.DataFrame(ours, schema=COLUMNS))


def keys_and_ours(table: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Ours have their plain names again."""
    columns = table.get_columns()
    keys, ours = columns[: -len(COLUMNS)], columns[-len(COLUMNS) :]
    return pl.DataFrame(keys), pl.DataFrame(dict(zip(COLUMNS, ours, strict=True)))


def merged_alerts(by_partition: dict[str, pl.DataFrame]) -> pl.DataFrame:
    """An alert without keys is about its own partition, and says so, unless every partition has the same one."""
    keys, ours = keys_and_ours(pl.concat(by_partition.values()))
    names = [name for name, table in by_partition.items() for _ in range(table.height)]
    is_general = np.ones(ours.height, dtype=bool)
    for key in keys.get_columns():
        is_general &= key.rename("key").is_null().to_numpy()
    alike, general = ["date", "kind", "message", "action", "general"], pl.col("general")
    shared = general & (pl.col("partition").n_unique().over(alike) == len(by_partition))
    placed = pl.format("In {}: {}", "partition", "message")
    ours = ours.with_columns(partition=_texts(names), general=is_general).with_columns(
        message=pl.when(general & ~shared).then(placed).otherwise("message"),
        impact=pl.when(shared).then(pl.col("impact").sum().over(alike)).otherwise("impact"),
        kept=~shared | pl.struct(alike).is_first_distinct(),
    )
    kept = np.flatnonzero(ours["kept"])
    return _joined(keys[kept] if keys.width else keys, ours[kept].select(*COLUMNS))


def _joined(keys: pl.DataFrame, ours: pl.DataFrame) -> pl.DataFrame:
    """Largest impact first."""
    ours = ours.with_columns(pl.col("impact").fill_nan(0).round(2))
    return beside(keys, ours.to_dict())[np.argsort(-ours["impact"].to_numpy(), kind="stable")]


def _texts(values: list) -> pl.Series:
    return pl.Series(values, dtype=pl.String)
