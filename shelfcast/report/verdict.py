"""Can I trust tonight's forecast? The verdict, and the evidence for it."""

from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from shelfcast.evaluation.leaderboard import BENCHMARK, ENSEMBLE
from shelfcast.report import charts
from shelfcast.report.contents import Contents, Facts
from shelfcast.report.page import number, percent

_CLEAR_SKILL = 0.02
_FAIR_BIAS = 0.05
_COVERAGE_SLACK = 0.05
_FALLBACK_SHARE = 0.05
_LIVE_NIGHTS, _FEWEST_NIGHTS, _DECAY = 7, 3, 1.25
_SEASONAL_NAIVE = {
    "daily": "the same weekday a week earlier",
    "weekly": "the same week a year earlier",
    "monthly": "the same month a year earlier",
    "quarterly": "the same quarter a year earlier",
}


@dataclass
class Tile:
    label: str
    value: str
    note: str
    tone: str = ""
    concern: str | None = None
    """A sentence for the verdict, where this figure calls for care."""


@dataclass
class Trust:
    answer: str
    reason: str
    tone: str
    tiles: list[Tile]
    concerns: list[str] = field(default_factory=list)


def judge(contents: Contents) -> Trust:
    facts, rows = contents.facts, {row["model"]: row for row in contents.leaderboard.to_dicts()}
    ours, naive = rows.get(ENSEMBLE, {}), rows.get(BENCHMARK, {})
    tiles = [_accuracy(facts, ours, naive), _bias(facts, ours), _coverage(facts, ours)]
    tiles += [_live(contents.live, ours)] if facts.command == "run" else []
    tiles.append(_data(contents))
    concerns = [tile.concern for tile in tiles if tile.concern]
    if (skill := ours.get("skill")) is None:
        why = "Sales vary too little to compare forecasts on." if ours else "The history is too short for a backtest."
        return Trust("Not measured.", f"{why} Treat the forecast as a first guess.", "warn", tiles, concerns)
    than = f"seasonal naive, which repeats {_SEASONAL_NAIVE[facts.calendar.frequency]}"
    tested = "Tested on sales that it had not seen, the forecast made"
    if skill <= -_CLEAR_SKILL:
        return Trust("No.", f"{tested} {-skill:.0%} more error than {than}.", "bad", tiles, concerns)
    if skill < _CLEAR_SKILL:
        return Trust("Only as far as a simple rule.", f"{tested} as much error as {than}.", "warn", tiles, concerns)
    answer, tone = ("Yes, with care.", "warn") if concerns else ("Yes.", "good")
    return Trust(answer, f"{tested} {skill:.0%} less error than {than}.", tone, tiles, concerns)


def track_record(total: pl.DataFrame) -> charts.Figure | None:
    """The total's latest forecast for each recent period, beside what was then sold."""
    if (known := total.drop_nulls("earlier")).is_empty():
        return None
    shown = total.filter(pl.col("date").is_between(known["date"].min(), known["date"].max()))
    dates, mode = shown["date"].to_numpy(), "lines+markers" if known.height < 20 else "lines"
    traces = [
        charts.line(dates, shown["earlier_sales"].to_numpy(), "Sold", charts.INK, mode=mode),
        charts.line(dates, shown["earlier"].to_numpy(), "Forecast at the time", charts.BLUE, 2, mode=mode),
    ]
    return charts.figure(traces, 220, yaxis={"rangemode": "tozero", "hoverformat": ",.5~r"})


def live_chart(live: pl.DataFrame) -> charts.Figure | None:
    if live.is_empty():
        return None
    dates = live["as_of"].to_numpy()
    traces = [
        charts.line(dates, live["wape"].to_numpy(), "Error (WAPE)", charts.BLUE, 2, mode="lines+markers"),
        charts.line(dates, live["skill"].to_numpy(), "Error saved", charts.TEAL, mode="lines+markers"),
        charts.line(dates, live["bias"].to_numpy(), "Bias", charts.AMBER, mode="lines+markers"),
    ]
    ticks = {"tickvals": dates, "tickformat": "%b %-d"} if live.height < 7 else {}
    return charts.figure(traces, 220, xaxis=ticks, yaxis={"tickformat": ".0%", "hoverformat": ".1%"})


def _accuracy(facts: Facts, ours: dict[str, Any], naive: dict[str, Any]) -> Tile:
    if (skill := ours.get("skill")) is None:
        return Tile("Against seasonal naive", "–", "Not measured")
    note = f"{facts.metric.upper()} {number(ours[facts.metric])} vs {number(naive[facts.metric])}"
    tone = "good" if skill >= _CLEAR_SKILL else "warn" if skill > -_CLEAR_SKILL else "bad"
    unproven = tone == "good" and ours["beats_benchmark"] == 0
    concern = "On a backtest of this length, that gain could be luck." if unproven else None
    return Tile("Against seasonal naive", _compared(skill), note, tone, concern)


def _bias(facts: Facts, ours: dict[str, Any]) -> Tile:
    if (bias := ours.get("bias")) is None:
        return Tile("Bias", "–", "Not measured")
    value = f"{abs(bias):.1%} {'high' if bias > 0 else 'low'}"
    if abs(bias) <= _FAIR_BIAS:
        return Tile("Bias", value, "Over all series", "good")
    if bias < 0 and facts.point != "mean":
        return Tile("Bias", value, f"Expected: {facts.metric.upper()} aims below the average")
    concern = f"Summed over all series it was {abs(bias):.0%} too {'high' if bias > 0 else 'low'}."
    return Tile("Bias", value, "Over all series", "warn", concern)


def _coverage(facts: Facts, ours: dict[str, Any]) -> Tile:
    if facts.band is None:
        return Tile("Sales inside the range", "–", "A range needs two quantiles")
    promised = facts.band[1] - facts.band[0]
    tile = Tile("Sales inside the range", percent(ours.get("coverage")), f"{promised:.0%} promised")
    if (coverage := ours.get("coverage")) is None:
        tile.note = "Not measured: the range is assumed"
    elif coverage < promised - _COVERAGE_SLACK:
        tile.tone = "warn"
        tile.concern = f"Its ranges are too narrow: they held {coverage:.0%} of sales, and promise {promised:.0%}."
    else:
        tile.tone = "good"
        if coverage > promised + _COVERAGE_SLACK:
            tile.note += "; edges count" if facts.whole else "; cautious"
    return tile


def _live(live: pl.DataFrame, ours: dict[str, Any]) -> Tile:
    if (recent := live.tail(_LIVE_NIGHTS)).is_empty():
        return Tile("Live accuracy", "–", "From the next night")
    means, tested = recent.select("skill", "wape").mean().row(0, named=True), ours.get("wape")
    skill, error = means["skill"], means["wape"]
    nights = "last night" if recent.height == 1 else f"last {recent.height} nights"
    tile = Tile("Live accuracy", _compared(skill), f"WAPE {percent(error)}, {nights}")
    if skill is not None and skill <= -_CLEAR_SKILL:
        concern = f"On the {nights} it made {-skill:.0%} more error than seasonal naive."
    elif tested and error and error > _DECAY * tested:
        concern = f"On the {nights} it missed by {error:.0%} of sales, against {tested:.0%} in the backtest."
    else:
        return replace(tile, tone="good" if skill and skill >= _CLEAR_SKILL else "")
    # A night or two can go badly by chance.
    return replace(tile, tone="warn", concern=concern) if recent.height >= _FEWEST_NIGHTS else tile


def _compared(skill: float | None) -> str:
    return "–" if skill is None else f"{abs(skill):.0%} {'better' if skill >= 0 else 'worse'}"


def _data(contents: Contents) -> Tile:
    series, count = contents.series, len(contents.facts.warnings)
    fell = series.filter(pl.col("failures").is_not_null() | (pl.col("method") == "moving_average")).height
    tile = Tile("Data warnings", f"{count:,}" if count else "None", "Listed below" if count else "Nothing was changed")
    if fell > _FALLBACK_SHARE * series.height:
        tile.tone, tile.concern = "warn", f"{fell:,} of {series.height:,} series lost a model or fell back."
    return tile
