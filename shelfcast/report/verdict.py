"""Can I trust tonight's forecast? The verdict, and the evidence for it."""

from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from shelfcast.data.alerts import SETTLED
from shelfcast.evaluation.leaderboard import BENCHMARK, BEST_SIMPLE, ENSEMBLE, own_row
from shelfcast.planning.alert_table import keys_and_ours, name_of
from shelfcast.report.contents import Contents, Facts
from shelfcast.report.page import number, percent

# Tighter limits would call for care on most nights, and then nobody would take any.
_CLEAR_SKILL = 0.02
_FAIR_BIAS, _FAIR_LIVE_BIAS = 0.05, 0.1
_COVERAGE_SLACK = 0.05
_FALLBACK_SHARE = 0.05
_LIVE_NIGHTS, _FEWEST_NIGHTS, _DECAY = 7, 3, 1.25
_NOTABLE, _SERIOUS = 0.02, 0.05
"""Shares of the forecast. Open questions call for care from the first and a check from the second."""
_MUCH_HANDLED = 0.1
"""A large range always has some items out of stock, so a smaller share would call for care on every night."""
_HANDLED = (*SETTLED, "silent")
"""The run has dealt with these kinds, though by a guess. Any other kind leaves a question open."""
_EXPECTED = ("correction", "recurring", "feast", "off_season")
"""These come every year. Only earlier releases listed corrections."""
_ABOUT_STOCK = (
    "negative_stock",
    "no_stock_row",
    "no_order_settings",
    "overdue_orders",
    "empty_shelf",
    "large_pack",
    "shelf_life",
)
"""These put orders in doubt, and not the forecast."""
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
class Verdict:
    answer: str
    reason: str
    tone: str
    tiles: list[Tile]
    concerns: list[str] = field(default_factory=list)
    link: tuple[str, str] | None = None
    """Words in the reason, and the id of the alert that they name."""


@dataclass
class Rival:
    """What the ensemble is set against."""

    name: str
    explained: str
    error: float | None
    skill: float | None
    is_beaten: int | None
    """By a significance test."""


def judge(contents: Contents) -> Verdict:
    facts, rows = contents.facts, {row["model"]: row for row in contents.leaderboard.to_dicts()}
    ours = rows.get(ENSEMBLE, {})
    rival = _rival(facts, rows)
    tiles = [_accuracy(facts, ours, rival), _bias(facts, ours, contents.live), _coverage(facts, ours)]
    tiles += [_live(contents.live, ours)] if facts.command == "run" else []
    doubt, link, tonight = _alerts(contents)
    tiles += [tonight] if facts.command == "run" else []
    tiles.append(_data(contents))
    concerns = [*(tile.concern for tile in tiles if tile.concern), *facts.limits.values(), *_launches(contents)]
    beaten_by = dict.fromkeys(duel["name"] for duel in facts.outside if duel["outcome"] == "worse")
    concerns += [f"The outside forecast {name} has really done better." for name in beaten_by]
    answer, reason, tone = _by_backtest(ours, rival)
    if doubt and tone != "bad":
        return Verdict("Check first.", doubt, "bad", tiles, concerns, link)
    if tone == "good" and concerns:
        answer, tone = "Yes, with care.", "warn"
    return Verdict(answer, f"{reason} {doubt}" if doubt else reason, tone, tiles, concerns, link)


def _rival(facts: Facts, rows: dict[str, dict[str, Any]]) -> Rival:
    ours = rows.get(ENSEMBLE, {})
    if ours.get("skill_over_simple") is not None:
        name, error = "best simple", rows.get(own_row(BEST_SIMPLE, facts.members), {}).get(facts.metric)
        return Rival(name, "the best simple method", error, ours["skill_over_simple"], ours.get("beats_simple"))
    explained = f"seasonal naive, which repeats {_SEASONAL_NAIVE[facts.calendar.frequency]}"
    error = rows.get(BENCHMARK, {}).get(facts.metric)
    return Rival("seasonal naive", explained, error, ours.get("skill"), ours.get("beats_benchmark"))


def _by_backtest(ours: dict[str, Any], rival: Rival) -> tuple[str, str, str]:
    """The answer, its reason and its tone."""
    if (skill := rival.skill) is None:
        why = "Sales vary too little to compare forecasts on." if ours else "The history is too short for a backtest."
        return "Not measured.", f"{why} Treat the forecast as a first guess.", "warn"
    tested = "Tested on sales that it had not seen, the forecast made"
    if skill <= -_CLEAR_SKILL:
        return "No.", f"{tested} {-skill:.0%} more error than {rival.explained}.", "bad"
    if skill < _CLEAR_SKILL:
        return "Only as far as a simple rule.", f"{tested} as much error as {rival.explained}.", "warn"
    return "Yes.", f"{tested} {skill:.0%} less error than {rival.explained}.", "good"


def _alerts(contents: Contents) -> tuple[str | None, tuple[str, str] | None, Tile]:
    """Also says why tonight's forecast is in doubt, if it is, and which words of that name the largest cause."""
    if contents.alerts.is_empty():
        return None, None, Tile("Alerts", "None", "Nothing unusual tonight", "good")
    keys, every = keys_and_ours(contents.alerts)
    is_new = pl.col("since") == contents.facts.as_of
    total = max(float(contents.series["ahead"].sum()), 1e-9)
    alerts = every.with_row_index().filter(~pl.col("kind").is_in([*_EXPECTED, *_ABOUT_STOCK]))
    unsettled = alerts.filter(~pl.col("kind").is_in(_HANDLED))
    new = unsettled.filter(is_new)
    newly, in_doubt, at_stake = (min(1.0, float(table["impact"].sum()) / total) for table in (new, unsettled, alerts))
    note = f"{every.height:,} in all; {at_stake:.0%} of units at stake"
    tile = Tile("Alerts", f"{every.filter(is_new).height:,} new", note)
    if newly >= _SERIOUS:
        largest = new.sort("impact", descending=True).row(0, named=True)
        name = name_of({key.name: key[largest["index"]] for key in keys.get_columns()})
        about = f" is for {name}" if name else ""
        doubt = f"New alerts put {newly:.0%} of the forecast in doubt. The largest{about}: {largest['message']}"
        return doubt, (name or largest["message"], largest["id"]), replace(tile, tone="bad")
    if (gates := alerts.filter(pl.col("kind").str.starts_with("gate_"))).height:
        concern = gates["message"][0]
    elif in_doubt >= _NOTABLE:
        concern = f"Open alerts put {in_doubt:.0%} of the forecast in doubt."
    elif at_stake >= _MUCH_HANDLED:
        concern = f"Unusual sales were dealt with, and bear on {at_stake:.0%} of the forecast. See the alerts."
    else:
        return None, None, tile
    return None, None, replace(tile, tone="warn", concern=concern)


def _accuracy(facts: Facts, ours: dict[str, Any], rival: Rival) -> Tile:
    if (skill := rival.skill) is None:
        return Tile("Backtest, against best simple", "–", "Not measured")
    note = f"{facts.metric.upper()} {number(ours[facts.metric])} vs {number(rival.error)}"
    tone = "good" if skill >= _CLEAR_SKILL else "warn" if skill > -_CLEAR_SKILL else "bad"
    unproven = tone == "good" and rival.is_beaten == 0
    concern = "On a backtest of this length, that gain could be luck." if unproven else None
    return Tile(f"Backtest, against {rival.name}", _compared(skill), note, tone, concern)


def _bias(facts: Facts, ours: dict[str, Any], live: pl.DataFrame) -> Tile:
    """The published forecasts know more of tonight's than the backtest does, once there are a few."""
    bias, fair, note, when = ours.get("bias"), _FAIR_BIAS, "Over all series", "In the backtest"
    recent = live.tail(_LIVE_NIGHTS).drop_nulls("bias") if live.height else live
    if recent.height >= _FEWEST_NIGHTS:
        note = f"Live, last {recent.height} nights" + ("" if bias is None else f"; backtest {_off(bias)}")
        bias = recent.select(pl.col("bias").dot("periods") / pl.col("periods").sum()).item()
        fair, when = _FAIR_LIVE_BIAS, f"On the last {recent.height} nights"
    if bias is None:
        return Tile("Bias", "–", "Not measured")
    if abs(bias) <= fair:
        return Tile("Bias", _off(bias), note, "good")
    if bias < 0 and facts.point != "mean":
        return Tile("Bias", _off(bias), f"Expected: {facts.metric.upper()} aims below the average")
    concern = f"{when}, summed over all series, it was {abs(bias):.0%} too {'high' if bias > 0 else 'low'}."
    return Tile("Bias", _off(bias), note, "warn", concern)


def _off(bias: float) -> str:
    return f"{abs(bias):.1%} {'high' if bias > 0 else 'low'}"


def _launches(contents: Contents) -> list[str]:
    """A concern, where new series make up a notable part of the forecast."""
    series = contents.series
    new = series.filter(method="similar_items")
    if (share := float(new["ahead"].sum()) / max(float(series["ahead"].sum()), 1e-9)) < _NOTABLE:
        return []
    concern = f"{share:.0%} of the forecast is for {new.height:,} series that have never sold, whose level is a guess."
    return [concern]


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
    means = recent.select("skill", "wape").mean().row(0, named=True)
    tested = ours.get("wape")
    skill, error = means["skill"], means["wape"]
    nights = "last night" if recent.height == 1 else f"last {recent.height} nights"
    tile = Tile("Live, against seasonal naive", _compared(skill), f"WAPE {percent(error)}, {nights}")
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
    tile = Tile(
        "Data warnings", f"{count:,}" if count else "None", "Listed below" if count else "Routine counts are notes"
    )
    if fell > _FALLBACK_SHARE * series.height:
        tile.tone, tile.concern = "warn", f"{fell:,} of {series.height:,} series lost a model or fell back."
    return tile
