"""Findings → the alerts that a planner reads. Only those that bear on tonight's forecast get one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from shelfcast.data.alerts import Alert
from shelfcast.data.amendments import matching
from shelfcast.data.groups import EVERYTHING
from shelfcast.data.panel import Panel
from shelfcast.demand.findings import LIKELY
from shelfcast.demand.groupings import Grouping
from shelfcast.demand.spans import recent

Row = dict[str, Any]
_KIND, _START, _END, _SIZE = map(pl.col, ("kind", "start", "end", "size"))


def alerts_of(panel: Panel, groupings: list[Grouping], table: pl.DataFrame) -> list[Alert]:
    words = _Words(panel, {by.column: by for by in groupings}, table)
    kinds = words.pauses, words.silences, words.seasons, words.weekdays, words.days, words.outliers, words.shifts
    alerts = [alert for kind in kinds for alert in kind()]
    if panel.delisted_from is None:
        return alerts
    # That a delisted series has stopped is what the user has said.
    is_delisted = panel.delisted_from <= panel.n_periods
    described = panel.descriptors.fill_null("")
    return [
        alert
        for alert in alerts
        if not is_delisted[matching(described, alert.keys) if alert.series is None else alert.series].all()
    ]


@dataclass
class _Words:
    panel: Panel
    groupings: dict[str | None, Grouping]
    table: pl.DataFrame

    def __post_init__(self) -> None:
        self.now, self.horizon, self.unit = self.panel.n_periods, self.panel.horizon, self.panel.calendar.unit
        self.recent = recent(self.panel.calendar)
        year = round(self.panel.calendar.per_year)
        self.comes_round = (_END + year > self.now) & (_START + year < self.now + self.horizon)
        ahead = self.table.filter(self.now <= _START).group_by("kind", "by", "row", "every")
        self.ahead = ahead.agg(first=_START.min(), last=_START.max(), gain=(_SIZE - 1).sum())

    def pauses(self) -> Iterator[Alert]:
        is_recent = self.now - self.recent // 2 < _END
        # A closure that was seen once may come again. Nothing is assumed, but the planner should know.
        may_recur = self.comes_round & (pl.col("by").eq_missing(EVERYTHING) | (self.panel.n_series == 1))
        for found in self._past(_KIND.is_in(["stock_out", "no_data"]), is_recent | may_recur):
            start, end = found["start"], found["end"]
            cause = "a stock-out" if found["kind"] == "stock_out" else "a closure, a stock-out or missing data"
            message = (
                f"Nothing sold for {self._periods(end - start)} from {self._date(start)}, where about "
                f"{amount(found['usual'])} a {self.unit} is usual. It looks like {cause}."
            )
            action, periods = "Left out of what the models learn from.", self._bearing(start, end)
            if found["sure"] < LIKELY:
                action = (
                    "Kept as recorded, as an event explains it, or too little has sold since to say that it is over."
                )
            elif end <= self.now - self.recent // 2:
                action = "The same days this year are forecast as open. If they are not, list them in data.events."
                periods = end - start
            yield self._alert(found, start, message, action, periods)

    def silences(self) -> Iterator[Alert]:
        for found in self._past(_KIND == "silent", pl.col("sure") > 0):
            message = (
                f"Next to nothing has sold for {self._periods(self.now - found['start'])}. Before that it sold about "
                f"{amount(found['usual'])} a {self.unit}."
            )
            lost = -(found["gain"] or 0)
            action = f"Forecast at about {1 - lost / self.horizon:.0%} of that, as it may not come back."
            action += " If it is only out of stock or closed, say so in data.corrections."
            yield self._alert(found, found["start"], message, action, max(lost, 1))

    def seasons(self) -> Iterator[Alert]:
        latest = pl.col("start") == _START.max().over("by", "row", "kind")
        for found in self._past(_KIND == "off_season", latest, pl.col("gain").is_not_null() | (self.now == _END)):
            pause = f"from {self._date(found['start'])} to {self._date(found['end'] - 1)}"
            if found["sure"] < 1:
                message = f"It sold nothing {pause}. That may be its off-season, or a long stock-out."
                action = "Forecast at half its usual rate for the same time this year. If you know, use an override."
            else:
                message = f"It sells only in its season. The latest pause ran {pause}."
                action = "Forecast as back on sale now."
                if found["gain"] is not None:
                    action = f"Forecast to pause as in earlier years, {self._span(found)}."
            yield self._alert(found, found["first"] or self.now, message, action, max(-(found["gain"] or 0), 1))

    def weekdays(self) -> Iterator[Alert]:
        latest = pl.col("start") == _START.max().over("by", "row", "every", _START % 7)
        for found in self._past(_KIND == "recurring", pl.col("every") == 7, latest, self.now - 7 < _END):
            weekday = f"{self.panel.calendar.date(found['start']):%A}"
            message = f"Nothing has sold on a {weekday} since {self._date(found['start'])}."
            action = f"{weekday}s are forecast as closed, unless earlier years opened again at this time."
            yield self._alert(found, found["start"], message, action, self.horizon / 7, weekday)

    def days(self) -> Iterator[Alert]:
        """One for each day ahead, however many series share it."""
        ahead = self.table.filter(_KIND == "recurring", pl.col("every") == 1, self.now <= _START)
        pausing = self._past(_KIND == "recurring", pl.col("every") == 1, _END - _START > 1)
        for found in {found["row"]: found for found in pausing}.values():
            message = (
                f"It sells almost only on certain days of the month or year, about {amount(found['usual'])} on each."
            )
            alert = self._alert(found, self.now, message, "Forecast near zero on the other days.", 1, "pauses")
            yield replace(alert, span=(0, self.now))
        ahead = ahead.filter(
            ~pl.col("row").is_in(pl.Series([found["row"] for found in pausing], dtype=pl.Int32).implode())
        )
        usual = pl.col("usual").sum()
        units = (pl.col("usual") * _SIZE).sum()
        days = ahead.group_by("start", closed=_SIZE == 0).agg(pl.col("row").first(), pl.len(), usual, units=units)
        for day in days.sort("start", "closed").rows(named=True):
            who = "" if day["len"] == 1 else f" in {day['len']:,} series"
            if day["closed"]:
                message, action = f"Nothing has ever sold on this day{who}.", "That day is forecast as zero."
            else:
                size = day["units"] / max(day["usual"], 1e-9)
                message = f"On this day, sales have regularly peaked at about {size:.1f} times the usual{who}."
                action = "The forecast for that day is raised to match."
            series = day["row"] if day["len"] == 1 else None
            start, cause = day["start"], "closed" if day["closed"] else "peak"
            impact = abs(day["units"] - day["usual"])
            yield Alert(series, start, "recurring", message, action, impact, span=(start, start + 1), cause=cause)

    def outliers(self) -> Iterator[Alert]:
        for found in self._past(_KIND == "outlier", (self.now - self.recent <= _START) | self.comes_round):
            start, usual = found["start"], found["usual"]
            message = (
                f"It sold {amount(usual * found['size'])} on {self._date(start)}, where about {amount(usual)} is usual."
            )
            action = "Taken for a one-off, and capped in what the models learn from."
            if not found["sure"]:
                action = "Kept, as a promotion, holiday or season may explain it. If not, say so in data.corrections."
            weight = min(1, self.horizon / self.recent) if start >= self.now - self.recent else 1
            yield self._alert(found, start, message, action, weight * (found["size"] - 1))

    def shifts(self) -> Iterator[Alert]:
        for found in self._past(_KIND == "level_shift", (self.now - self.recent // 2 < _END) | self.comes_round):
            start, end, size = found["start"], found["end"], found["size"]
            if end < self.now:
                message = f"From {self._date(start)} to {self._date(end - 1)} sales ran at {size:.2f} times the usual."
                action, periods = "Taken as over, and not expected again.", min(end - start, self.horizon) / 2
                found["kind"] = "past_shift"
            else:
                message = f"Since {self._date(start)} sales have run at {size:.2f} times their earlier level."
                action = self._kept(found)
                action += "" if found["sure"] == 1 else " It may be an ordinary swing, so the models have a say too."
                periods = self.horizon
            cause = "rise" if size > 1 else "fall"
            yield self._alert(found, start, message, action, periods * found["sure"] * (size - 1), cause)

    def _kept(self, found: Row) -> str:
        if found["last"] is None:
            return "The forecast takes it to be over."
        if found["last"] < self.now + self.horizon - 1:
            return f"The forecast takes it to end on {self._date(found['last'])}."
        return f"The forecast keeps about {found['gain'] / self.horizon / (found['size'] - 1):.0%} of the change."

    def _past(self, kind: pl.Expr, *chosen: pl.Expr) -> list[Row]:
        """Each with a summary of the findings of its kind in the horizon."""
        past = self.table.filter(kind, self.now > _START)
        on = ["kind", "by", "row", "every"]
        return (
            past.join(self.ahead, on, how="left", nulls_equal=True, maintain_order="left")
            .filter(*chosen)
            .rows(named=True)
        )

    def _alert(self, found: Row, period: int, message: str, action: str, periods: float, cause: str = "") -> Alert:
        """`periods` says how much is at stake, in periods of usual sales."""
        column, keys = found["by"], {}
        series = self.groupings[column].series(found["row"])
        if column and len(series) > 1:
            keys = {column: self.panel.descriptors[column][int(series[0])] or ""}
            if column not in self.panel.keys.columns:
                message = f"In {column} {keys[column] or '(none)'}: {message}"
        alone = int(series[0]) if len(series) == 1 else None
        impact, span = abs(periods * found["usual"]), (found["start"], found["end"])
        return Alert(alone, period, found["kind"], message, action, impact, keys, span, cause)

    def _bearing(self, start: int, end: int) -> float:
        return (end - max(start, self.now - self.recent)) / self.recent * self.horizon

    def _span(self, found: Row) -> str:
        first = "now" if found["first"] == self.now else self._date(found["first"])
        is_last = found["last"] == self.now + self.horizon - 1
        return f"from {first} to {'the end of the horizon' if is_last else self._date(found['last'])}"

    def _periods(self, count: int) -> str:
        return f"{count:,} {self.unit}{'' if count == 1 else 's'}"

    def _date(self, period: int) -> str:
        return self.panel.calendar.date(period).isoformat()


def amount(units: float) -> str:
    return f"{units:,.0f}" if abs(units) >= 10 else f"{units:.2g}"
