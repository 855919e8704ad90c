"""Everything that `report.html` shows, as plain data. The page is made from this alone."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, Literal

import polars as pl
from pydantic import BaseModel

from shelfcast.data.calendar import Calendar
from shelfcast.forecasting.launch_backtest import LaunchScore
from shelfcast.planning.alert_log import LOG
from shelfcast.planning.alert_table import upgraded

FOLDER = "report_data"
KEY, ATTRIBUTE, MARK, WEIGHT, DRIVER, PART = "key:", "attribute:", "mark:", "weight:", "driver:", "part:"
"""Prefixes of the columns that are named after the user's own."""
TOTAL = "Total"
UNREADABLE = (OSError, ValueError, pl.exceptions.PolarsError, pl.exceptions.PanicException)
_TABLES = ("series", "groups", "leaderboard", "by_step", "importance", "live")
_LATER_TABLES = ("alerts", "alert_log", "overrides")
"""Release 0.1.0 stored none of these, and release 0c93b2c no log."""


class Facts(BaseModel):
    format: Literal[1] = 1
    command: Literal["run", "backtest"]
    title: str | None = None
    calendar: Calendar
    periods: int
    origin: int
    """Where the forecast that is drawn starts: `periods` for a run, the first scored origin for a backtest."""
    horizon: int
    metric: str
    point: str
    band: tuple[float, float] | None
    """The lowest and the highest quantile."""
    whole: bool
    """Whether sales are counts."""
    combiner: str
    members: dict[str, dict[str, int]]
    """Per member, how many series it has `covered`, `skipped` and `failed`."""
    scored: list[date]
    """The last date that each of the backtest's scored origins had seen."""
    missed: tuple[date, date] | None = None
    """The span of `miss_forecast` and `miss_sales`."""
    compared: tuple[date, date] | None = None
    """The span of `change_before` and `change_now`."""
    explained_by: str | None = None
    """The member that the drivers and the importance belong to."""
    warnings: list[str]
    notes: list[str] = []
    """Routine counts, such as of filled values."""
    limits: dict[str, str] = {}
    """What the backtest could not show, and what the forecast had to assume, by the code of its notice."""
    order_replay: list[dict[str, Any]] = []
    """As `orders.replay` in `run.json`."""
    launch_test: list[LaunchScore] = []
    outside: list[dict[str, Any]] = []
    """As in `run.json`."""
    partitions: dict[str, int] = {}
    """How many series each has, in the order in which they are stacked."""

    @property
    def as_of(self) -> date:
        return self.calendar.date(self.periods - 1)

    def span(self, periods: int) -> str:
        """Such as `28 days`."""
        return f"{periods:,} {self.calendar.unit}{'' if periods == 1 else 's'}"


@dataclass
class Contents:
    facts: Facts
    series: pl.DataFrame
    """One row per series.

    - `id`, `key:…`, `attribute:…`, `kind`, `method`, `failures`, `new`, and `value`, its recent revenue.
    - `history` and `earlier` (what was forecast for those periods) end at `as_of`.
    - `demand` is what was learned from in place of `history`, at the positions `demand_at`; NaN where nothing was.
    - `forecast`, `low` and `high` start at `origin`, and `ahead` is the forecast's sum.
    - `mark:…`: one bit per period of `history` and the horizon, for promotions, stock-outs and closures.
    - `weight:…` in thousandths, on `weight_days` (days since 1970).
    - `driver:…` over the horizon, where `explained`: they lead from `driver_start` to the member's forecast.
    - `miss_forecast`, `miss_sales`, `change_before`, `change_now`.
    - With overrides: `model_forecast`, and `overridden`, which says how and why.
    - With orders: the columns of `orders.parquet`, two as `order_demand` and `order_value`; `shortfall`, `price`.
    - With a breakdown: `part:…`, by week for daily sales.
    """
    groups: pl.DataFrame
    """`level`, `group`, `date`, `sales`, `forecast`, `low`, `high`; and `earlier` beside `earlier_sales`."""
    leaderboard: pl.DataFrame
    by_step: pl.DataFrame = field(default_factory=pl.DataFrame)
    importance: pl.DataFrame = field(default_factory=pl.DataFrame)
    """`feature`, `family`, `share`."""
    live: pl.DataFrame = field(default_factory=pl.DataFrame)
    """Scores of the forecast that was published on each night `as_of`."""
    alerts: pl.DataFrame = field(default_factory=pl.DataFrame)
    """As `alerts.csv`."""
    alert_log: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=LOG))
    """The rows behind them."""
    overrides: pl.DataFrame = field(default_factory=pl.DataFrame)
    """As `overrides.csv`."""
    details: list[Path | pl.DataFrame] = field(default_factory=list)
    """Each partition's `series`. The whole's then lacks the arrays."""

    def parts(self) -> Iterator[tuple[int, pl.DataFrame]]:
        """The series with their arrays, a partition at a time, each with its first position."""
        start = 0
        for source in self.details or [self.series]:
            part = pl.read_ipc(source.read_bytes()) if isinstance(source, Path) else source
            yield start, part
            start += part.height

    def save(self, run: Path) -> None:
        (run / FOLDER).mkdir(exist_ok=True)
        (run / FOLDER / "facts.json").write_text(self.facts.model_dump_json(), encoding="utf-8")
        for name in (*_TABLES, *_LATER_TABLES):
            getattr(self, name).write_ipc(run / FOLDER / f"{name}.arrow", compression="zstd")

    @classmethod
    def load(cls, run: Path) -> "Contents":
        """Raises one of `UNREADABLE` where the files are absent or damaged."""
        folder = run.resolve() / FOLDER
        facts = Facts.model_validate_json((folder / "facts.json").read_bytes())
        contents = cls(facts, *(pl.read_ipc((folder / f"{name}.arrow").read_bytes()) for name in _TABLES))  # type: ignore[arg-type]
        for name in _LATER_TABLES:
            if (path := folder / f"{name}.arrow").exists():
                setattr(contents, name, pl.read_ipc(path.read_bytes()))
        if contents.alerts.width and not (folder / "alert_log.arrow").exists():
            contents.alerts, contents.alert_log = upgraded(contents.alerts, facts.as_of)
        contents.details = [folder / f"series-{number}.arrow" for number in range(len(facts.partitions))]
        return contents


def briefly(series: pl.DataFrame) -> pl.DataFrame:
    """Without the arrays, and with each series' position as `row`."""
    return series.select(pl.selectors.exclude(pl.selectors.nested())).with_row_index("row")


def named(table: pl.DataFrame, prefix: str) -> dict[str, pl.Series]:
    """The columns with a prefix, by the rest of their name."""
    return {name.removeprefix(prefix): table[name] for name in table.columns if name.startswith(prefix)}
