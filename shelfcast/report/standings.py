"""Which model wins? The leaderboard in words, error by step, and what the trees rely on."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import polars as pl

from shelfcast.evaluation.leaderboard import (
    BENCHMARK,
    BEST_SIMPLE,
    ENSEMBLE,
    FIXED_WEIGHTS,
    FULL_COVERAGE,
    TRAILS,
    WITHOUT_DEMAND,
    own_row,
)
from shelfcast.report import charts
from shelfcast.report.contents import Contents, Facts

_MEMBER_COLORS = (charts.TEAL, charts.AMBER, charts.VIOLET, charts.RED, "#8c6d46", "#d16ba5", "#4aa3c7", "#6b8e23")
_NEAR_TIE = 0.005
_FEATURES = 15
_UNADAPTED = "Without adaptation"
_WITHOUT_DEMAND = "Without the demand stage"
_OUTSIDE = "Outside forecast"
_PROOF = {
    1: "That lead is proven: it is unlikely to be luck.",
    0: "That lead is not proven: it could be luck.",
    None: "That lead is not proven, as this backtest could not test it.",
}


@dataclass
class Standings:
    summary: str
    rows: list[dict[str, Any]]
    """The leaderboard's, each with its `role`, its `excess` of error over the ensemble's on the same cells, what it
    `saved` against the rival, and whether it `beats` it."""
    rival: str
    tested: bool
    """Whether there were enough periods to test significance."""


def standings(contents: Contents) -> Standings | None:
    facts, board = contents.facts, contents.leaderboard
    if board.is_empty():
        return None
    roles = {**dict.fromkeys(facts.members, "Member"), BENCHMARK: "Benchmark", ENSEMBLE: "Published"}
    simple = own_row(BEST_SIMPLE, facts.members)
    roles |= {simple: "Simple method", own_row(FIXED_WEIGHTS, facts.members): _UNADAPTED}
    roles[own_row(WITHOUT_DEMAND, facts.members)] = _WITHOUT_DEMAND
    roles |= {duel["name"]: _OUTSIDE for duel in facts.outside}
    has_simple = simple in board["model"]
    rival, saved, beats = (
        (simple, "skill_over_simple", "beats_simple") if has_simple else (BENCHMARK, "skill", "beats_benchmark")
    )
    rows = [
        {**row, "role": roles.get(row["model"], "Combiner"), "saved": row[saved], "beats": row[beats]}
        for row in board.to_dicts()
    ]
    ours = next(row for row in rows if row["model"] == ENSEMBLE)
    rows = [row | {"excess": _excess(row, ours, facts.metric)} for row in rows]
    summary = _summary(
        facts, ours, [row for row in rows if row["role"] not in ("Published", _WITHOUT_DEMAND, _OUTSIDE)]
    )
    if gain := demand_gain(board, facts.metric, facts.members):
        summary += f" {gain}"
    return Standings(summary, rows, rival, board[beats].count() > 0)


def demand_gain(board: pl.DataFrame, metric: str, members: Collection[str]) -> str | None:
    """A sentence, for a leaderboard that has the row for it."""
    errors = dict(board.select("model", metric).rows())
    ours = errors.get(ENSEMBLE)
    without = errors.get(own_row(WITHOUT_DEMAND, members))
    if ours is None or not without:
        return None
    figures = f"{metric.upper()} {ours:.4g} with it, and {without:.4g} with `demand: false`"
    if abs(change := ours / without - 1) < _NEAR_TIE:
        return f"The demand stage makes next to no difference on these sales: {figures}."
    return f"The demand stage {'costs' if change > 0 else 'gains'} {abs(change):.1%} on these sales: {figures}."


def member_colors(facts: Facts) -> dict[str, str]:
    return {name: _MEMBER_COLORS[position % len(_MEMBER_COLORS)] for position, name in enumerate(facts.members)}


def step_chart(contents: Contents) -> charts.Figure | None:
    facts, table = contents.facts, contents.by_step
    if table.is_empty() or not table[facts.metric].count():
        return None
    colors, traces = {BENCHMARK: charts.PALE, **member_colors(facts), ENSEMBLE: charts.BLUE}, []
    mode = "lines+markers" if facts.horizon < 14 else "lines"
    covered = dict(table.group_by("model").agg(pl.max("series")).rows())
    for name, color in colors.items():
        rows = table.filter(pl.col("model") == name).sort("step")
        label = name if covered.get(name) == covered[ENSEMBLE] else f"{name} ({covered.get(name, 0):,} series)"
        steps = rows["step"].to_numpy()
        errors = rows[facts.metric].to_numpy()
        width = 2.5 if name == ENSEMBLE else 1.3
        traces.append(charts.line(steps, errors, label, color, width, mode=mode))
    steps_axis = {"title": {"text": f"{facts.calendar.unit.capitalize()}s ahead"}, "dtick": 1 + facts.horizon // 15}
    errors_axis = {"title": {"text": facts.metric.upper()}, "rangemode": "tozero", "hoverformat": ",.3~r"}
    return charts.figure(traces, 320, xaxis=steps_axis, yaxis=errors_axis)


def importance_chart(importance: pl.DataFrame) -> charts.Figure | None:
    if importance.is_empty() or not importance["share"].sum():
        return None
    families = importance.group_by("family").agg(pl.col("share").sum()).sort("share", "family").tail(_FEATURES)
    names = [charts.literal(name) for name in families["family"]]
    shares = families["share"].to_numpy()
    labels = {"texttemplate": "%{x:.0%}", "textposition": "outside", "cliponaxis": False, "hoverinfo": "skip"}
    trace = charts.bars(shares, names, "Share of gain", orientation="h", **labels)
    shares_axis = {"visible": False, "range": [0, 1.12 * shares.max()]}
    return charts.figure([trace], 320, xaxis=shares_axis, yaxis={"type": "category", "showgrid": False, "dtick": 1})


def top_features(importance: pl.DataFrame) -> list[dict[str, Any]]:
    return importance.sort("share", descending=True)[:_FEATURES].to_dicts() if importance.height else []


def _excess(row: dict[str, Any], ours: dict[str, Any], metric: str) -> float | None:
    if "skill_over_ensemble" in row and ours["skill_over_ensemble"] is not None:
        return None if row["skill_over_ensemble"] is None else 0 - row["skill_over_ensemble"]
    # The leaderboard of an earlier release can compare only rows with the same series.
    is_comparable = row["series"] == ours["series"] and row[metric] is not None and ours[metric]
    return row[metric] / ours[metric] - 1 if is_comparable else None


def _summary(facts: Facts, ours: dict[str, Any], rows: list[dict[str, Any]]) -> str:
    # A model that covers only a few series could not take the ensemble's place.
    rivals = [row for row in rows if row["excess"] is not None and row["series"] >= FULL_COVERAGE * ours["series"]]
    if ours[facts.metric] == 0:
        return "The published ensemble made no error on these sales."
    if not rivals:
        return f"{facts.metric.upper()} is undefined on these sales, so no model can be said to win."
    best = min(rivals, key=lambda row: row["excess"])
    if best["excess"] < -_NEAR_TIE:
        lead = f"{best['model']} did best, with {-best['excess']:.1%} less error than the published ensemble."
        return f"{lead} {_PROOF[best.get('beats_ensemble')]}"
    singles = [row for row in rivals if row["role"] not in ("Combiner", _UNADAPTED)]
    single = min(singles, key=lambda row: row["excess"], default=best)
    if (gain := 1 - 1 / (1 + single["excess"])) <= _NEAR_TIE:
        return f"The published ensemble is level with the best single model, {single['model']}."
    lead = f"The published ensemble wins, with {gain:.1%} less error than the best single model, {single['model']}."
    return f"{lead} {_PROOF[single.get(TRAILS)]}"
