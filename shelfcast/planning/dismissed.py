"""The alerts that a planner has dealt with, and the findings that they call wrong."""

import json
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.config.schema import Config
from shelfcast.data.alerts import OVERRULABLE, Overruled, family
from shelfcast.data.panel import Panel
from shelfcast.data.read.columns import FLAGS
from shelfcast.data.read.user_table import LINE, read_table
from shelfcast.planning.alert_log import LOG, descriptions, read_log, series_of
from shelfcast.planning.findings import Findings
from shelfcast.runtime.notices import Notice

_COLUMNS = {"id": pl.String, "holds": pl.Boolean, "wrong": pl.Boolean, LINE: pl.Int64}


@dataclass(frozen=True)
class Dismissed:
    earlier: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=LOG))
    """The last run's log."""
    name: str = ""
    rows: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=_COLUMNS))
    """The file's."""

    @property
    def overruled(self) -> pl.DataFrame:
        """The rows of the log whose findings are not to be acted on."""
        return self.earlier.filter(_among(self.rows.filter("holds", "wrong")), pl.col("kind").is_in(OVERRULABLE))

    def applied(self, log: pl.DataFrame, findings: Findings) -> pl.DataFrame:
        """Tonight's log, with the file's verdicts."""
        is_dismissed = (pl.col("status") == "listed") & _among(self.rows.filter("holds"))
        log = log.with_columns(
            status=pl.when(is_dismissed).then(pl.lit("dismissed")).otherwise("status"),
            wrong=pl.col("id").is_in(self.overruled["id"].implode()),
        )
        hidden = log.filter(status="dismissed")
        overruled = log.filter("wrong")
        findings.note("dismissed", f"alerts are dismissed by {self.name}", hidden["alert"].unique().sort().to_list())
        what = f"findings are called wrong in {self.name}, and are not acted on"
        findings.note("overruled", what, overruled["id"].to_list())
        known = self.rows.select(_lists(log)).to_series()
        what = f"rows of {self.name} have an id that no alert has had, and change nothing"
        findings.note("dismissed_unknown", what, _labels(self.rows.filter(~known)))
        what = f"alerts are called wrong in {self.name}, and are only hidden, as the run must do what their action says"
        findings.note("dismissed_only", what, _labels(self.rows.filter(known, "holds", "wrong", ~_lists(overruled))))
        return log


def read_dismissed(config: Config, as_of: date, findings: Findings) -> Dismissed:
    if (earlier := read_log(Path(config.output) / "latest")) is None:
        message = "The last run's log of alerts cannot be read. All alerts count as new, and none as wrong."
        findings.notices.append(Notice("alert_log", 1, message))
        earlier = pl.DataFrame(schema=LOG)
    if not config.dismissed:
        return Dismissed(earlier)
    own = "_id" if "id" in config.data.keys else "id"  # As `alerts.csv` heads it, whose rows may be pasted in.
    aliases = {own: ["alert", "alert_id"]}
    table = read_table(
        config.dismissed, config.data, text=[own, "wrong"], dates=["until"], required=[own], aliases=aliases
    )
    findings.notices += table.notices
    absent = {"wrong": pl.lit(None, pl.String), "until": pl.lit(None, pl.Date)}
    frame = table.frame.with_columns(value.alias(name) for name, value in absent.items() if name not in table.frame)
    wrong = pl.col("wrong").str.to_lowercase().replace_strict(FLAGS, default=None, return_dtype=pl.Boolean)
    problem = "'wrong' is neither yes nor no. Write one of them, or leave it empty."
    replace(table, frame=frame).refuse_if(pl.col("wrong").is_not_null() & wrong.is_null(), problem)
    rows = frame.select(
        pl.col(own).str.to_lowercase().alias("id"),
        holds=(pl.col("until") >= as_of).fill_null(True),
        wrong=wrong.fill_null(False),
        line=LINE,
    )
    return Dismissed(earlier, table.name, rows)


def with_overruled(panel: Panel, log: pl.DataFrame) -> Panel:
    """The panel that does not act on these rows of the log."""
    if log.is_empty():
        return panel
    described, overruled = descriptions(panel), []
    for row in log.to_dicts():
        series = frozenset(panel.ids[n] for n in series_of(described, json.loads(row["about"])).tolist())
        overruled.append(Overruled(family(row["kind"]), row["cause"], series, row["first"], row["last"]))
    return _with_stated_prices(replace(panel, overruled=tuple(overruled)))


def as_published(panel: Panel, config: Config) -> Panel:
    """Without the findings that the latest run did not act on."""
    log = read_log(Path(config.output) / "latest")
    return panel if log is None else with_overruled(panel, log.filter("wrong"))


def _with_stated_prices(panel: Panel) -> Panel:
    """Reading has put the usual price in place of an implausible one."""
    trusted = [a for a in panel.alerts if a.kind == "price" and panel.overrules("price", a.cause)[a.series]]
    if not trusted:
        return panel
    prices = panel.known[str(panel.price)].copy()
    for alert in trusted:
        np.copyto(prices[alert.series, panel.n_periods :], alert.stated, where=~np.isnan(alert.stated))
    alerts = tuple(alert for alert in panel.alerts if alert not in trusted)
    is_held = any(alert.kind == "price" for alert in alerts)
    notices = tuple(notice for notice in panel.notices if is_held or notice.code != "implausible_price")
    return replace(panel, known=panel.known | {str(panel.price): prices}, alerts=alerts, notices=notices)


def _among(rows: pl.DataFrame) -> pl.Expr:
    """For the log. A row of the file may name a whole group, or one of its members."""
    return pl.any_horizontal(pl.col("id", "alert").is_in(rows["id"].implode()))


def _lists(log: pl.DataFrame) -> pl.Expr:
    """For the file."""
    return pl.col("id").is_in(pl.concat([log["id"], log["alert"]]).implode())


def _labels(rows: pl.DataFrame) -> list[str]:
    return [f"{name} (row {line})" for name, line in rows.select("id", LINE).rows()]
