"""The budget: units or revenue by month, for any keys or attributes."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.config.schema import Config
from shelfcast.data.panel import Panel
from shelfcast.data.read.user_table import LINE, UserTable, read_table
from shelfcast.planning.findings import Findings
from shelfcast.planning.selectors import as_texts, selected
from shelfcast.runtime.errors import InputError

MEASURES = ("units", "revenue")
_ALIASES = {"month": ["date", "period"], "units": ["quantity", "qty", "volume"], "revenue": ["turnover", "value"]}


def read_budget(config: Config, panel: Panel, findings: Findings) -> tuple[UserTable, pl.DataFrame]:
    """The file, and each pair of one of its `row`s and a `series`. `panel` has all of the job's series."""
    assert config.budget
    described = as_texts(panel, but=("month", *MEASURES))
    table = read_table(
        config.budget,
        config.data,
        keys=described.columns,
        dates=["month"],
        numbers=MEASURES,
        required=["month"],
        aliases={name: [*others, f"budget_{name}", f"{name}_budget"] for name, others in _ALIASES.items()},
        spelled_like=described,
    )
    if not (given := [name for name in MEASURES if name in table.frame]):
        raise InputError(f"{table.name}: no column 'units' or 'revenue'. Head the budget's figures with one of them.")
    findings.notices += table.notices
    table = replace(table, frame=table.frame.with_columns(pl.col("month").dt.truncate("1mo")))
    selectors = pl.DataFrame([table.frame[name] for name in described.columns if name in table.frame])
    rows, series = selected(selectors, table.frame.height, panel)
    pairs = table.frame.select("month", *given)[rows].with_columns(row=rows, series=series)
    for name in given:
        table.refuse_if(pl.col(name) < 0, f"'{name}' is negative. Correct it.")
        again = pairs.drop_nulls(name).filter(~pl.struct("month", "series").is_first_distinct())["row"]
        problem = "is for series and a month that an earlier row has too, and would count twice. Keep one of them."
        table.refuse_if(pl.int_range(pl.len()).is_in(again.implode()), problem)
    unmatched = table.frame.filter(~np.isin(np.arange(table.frame.height), rows))
    findings.note("budget_unmatched", f"rows of {table.name} match no series, and are left out", _rows(unmatched))
    return table, pairs.select("row", "month", "series")


def budget_by_group(config: Config, panel: Panel, groups: pl.Series, findings: Findings) -> pl.DataFrame:
    """`group`, `month`, and `budget_units` or `budget_revenue`. A row for series of several groups has no group."""
    table, pairs = read_budget(config, panel, findings)
    pairs = pairs.with_columns(groups.gather(pairs["series"]))
    group = pl.col("group")
    placed = pairs.group_by("row").agg(pl.when(group.n_unique() == 1).then(group.first())).sort("row")
    rows = table.frame[placed["row"]]
    what = f"rows of {table.name} span several groups, and count in the total only"
    findings.note("budget_unsplit", what, _rows(rows.filter(placed["group"].is_null())))
    short = pairs.group_by("month").len().filter(pl.col("len") < panel.n_series).sort("month")
    what = "months have a budget for only some series, which is set against the sales of all"
    months = [f"{month:%b %Y}, {count:,} of {panel.n_series:,}" for month, count in short.rows()]
    findings.note("budget_partial", what, months)
    figures = (pl.col(name).alias(f"budget_{name}") for name in MEASURES if name in rows)
    return rows.select(placed["group"], "month", *figures)


def _rows(frame: pl.DataFrame) -> list[str]:
    return [f"row {line}" for line in frame[LINE]]
