"""Tables and summaries for the terminal. Users' text is printed as it is, never as markup."""

from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import polars as pl
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from shelfcast.evaluation.leaderboard import BENCHMARK, BEST_SIMPLE, ENSEMBLE, own_row
from shelfcast.planning.alert_table import keys_and_ours, name_of
from shelfcast.runtime.notices import Notice

_MOST_WARNINGS, _MOST_ALERTS = 8, 3
_PERCENTAGES = ("skill", "skill_over_simple", "skill_over_ensemble", "bias", "wape", "coverage")


def say(text: str = "", style: str | None = None) -> None:
    Console(soft_wrap=True).print(Text(text, style or ""))


def print_table(table: pl.DataFrame) -> None:
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for name, kind in table.schema.items():
        shown.add_column(Text(name), justify="right" if kind.is_numeric() else "left", no_wrap=True)
    for row in table.iter_rows(named=True):
        cells = (Text(_cell(name, value)) for name, value in row.items())
        shown.add_row(*cells, style="bold" if str(row.get("model")).rstrip(" *") == ENSEMBLE else None)
    Console(width=200).print(shown)


def print_leaderboard(board: pl.DataFrame, metric: str) -> None:
    skills = "skill_over_ensemble", "skill", "skill_over_simple"
    columns = list(dict.fromkeys([metric, *skills, "rmsse", "mase", "wape", "bias", "coverage", "series"]))
    mark = pl.when(pl.col("beats_simple") == 1).then(pl.lit(" *")).otherwise(pl.lit(""))
    print_table(board.select(pl.col("model") + mark, *columns))
    say(f"\nskill: the share of {BENCHMARK}'s {metric} that a model removes, on the series that it covers.", "dim")
    say(f"skill_over_simple: the same against {BEST_SIMPLE}, the simple method that did best earlier.", "dim")
    say("skill_over_ensemble: the same against the ensemble. It ranks the rows, whatever each covers.", "dim")
    if board["beats_simple"].null_count() == board.height:
        say("Too few periods to test which models really beat it. Raise backtest.span.", "dim")
    else:
        say(f"*: really beats {BEST_SIMPLE} (Romano-Wolf, 5%).", "dim")
    ours = board.row(by_predicate=pl.col("model") == ENSEMBLE, named=True)
    for name in ("rmsse", "mase"):
        if count := ours[f"{name}_left_out"]:
            say(f"{name} is undefined for {count:,} series whose history never changes, and leaves them out.", "dim")


def print_read(info: dict[str, Any]) -> None:
    data = info["data"]
    parts = f" in {len(info['partitions']):,} partitions" if "partitions" in info else ""
    say(f"Read      {data['series']:,} {data['frequency']} series{parts}, {data['first_date']} to {info['as_of']}")


def print_accuracy(board: pl.DataFrame, metric: str, members: Collection[str] = ()) -> None:
    rows = {row["model"]: row for row in board.to_dicts()}
    ours = rows.get(ENSEMBLE, {})
    rivals = {
        "the best simple method": (own_row(BEST_SIMPLE, members), ours.get("skill_over_simple")),
        "seasonal naive": (BENCHMARK, ours.get("skill")),
    }
    gains = [
        f"{abs(skill):.0%} {'better' if skill >= 0 else 'WORSE'} than {name} ({_cell(metric, rows[row][metric])})"
        for name, (row, skill) in rivals.items()
        if skill is not None
    ]
    if not gains:
        say("Accuracy  not measured: too little history, or none that varies")
        return
    error = _cell(metric, ours[metric])
    bias = _cell("bias", ours["bias"])
    say(f"Accuracy  {metric.upper()} {error} in the backtest, {' and '.join(gains)}; bias {bias}")


def print_outside(info: dict[str, Any]) -> None:
    for duel in info.get("outside", []):
        say(f"Outside   {duel['verdict']}")


def print_orders(info: dict[str, Any]) -> None:
    if orders := info.get("orders"):
        say(f"Orders    {orders['units']:,} units for {orders['series']:,} series, in orders.parquet")
        for ours, cover in zip(orders["replay"][::2], orders["replay"][1::2], strict=True):
            measure = "stock" if ours["cost"] is None else "cost"
            say(
                f"          in the backtest: {ours['fill_rate']:.1%} of demand served, {measure} {ours[measure]:,.0f} "
                f"(a weeks-of-cover rule: {cover['fill_rate']:.1%}, {cover[measure]:,.0f})"
            )


def print_overrides(scores: pl.DataFrame | None) -> None:
    if scores is not None and scores.height:
        counts = ", ".join(
            f"{count:,} {verdict}" for verdict, count in scores["verdict"].value_counts().sort("verdict").rows()
        )
        say(f"Overrides {counts}, in overrides.csv")


def print_alerts(alerts: pl.DataFrame, as_of: str) -> None:
    """Only the largest new ones."""
    keys, ours = keys_and_ours(alerts)
    new = ours.filter(pl.col("since").cast(pl.String) == as_of)
    counts = f"{new.height:,} new and {ours.height - new.height:,} listed before, in alerts.csv"
    say(f"Alerts    {counts if ours.height else 'none'}")
    for position, alert in enumerate(new[:_MOST_ALERTS].to_dicts()):
        named = name_of({key.name: key[position] for key in keys.get_columns()})
        say(f"          {named}{': ' * bool(named)}{alert['message']} {alert['action']} ({alert['id']})", "yellow")


def print_verdict(info: dict[str, Any]) -> None:
    """A run whose report failed has none."""
    if verdict := info.get("verdict"):
        say(f"Trust it? {verdict['answer']} {verdict['reason']}", "bold")
        for concern in verdict["concerns"]:
            say(f"          {concern}")


def print_models(info: dict[str, Any]) -> None:
    if info["refitted"]:
        say(f"Models    fitted now, because {'; '.join(info['refit_reasons'][:_MOST_WARNINGS])}")
    else:
        say(f"Models    stored, fitted on sales up to {info['fitted_as_of']}")


def print_live(live: pl.DataFrame, metric: str) -> None:
    """The latest of the forecasts that have been scored on the most periods."""
    if live.is_empty():
        return
    row = live.tail(60).sort("periods", "as_of").row(-1, named=True)
    say(
        f"Live      {metric.upper()} {_cell(metric, row[metric])} and bias {_cell('bias', row['bias'])} for the "
        f"forecast of {row['as_of']}, over {row['periods']} period{'s' if row['periods'] > 1 else ''}"
    )


def print_coverage(info: dict[str, Any]) -> None:
    covered = ", ".join(f"{name} {member['covered']:,}" for name, member in info["members"].items())
    say(f"Members   {covered} (series covered)")


def print_warnings(info: dict[str, Any]) -> None:
    for key, label, style in (("notes", "Note", "dim"), ("warnings", "Warning", "yellow")):
        messages = info.get(key, [])
        for message in messages[:_MOST_WARNINGS]:
            say(f"{label:<10}{message}", style)
        if len(messages) > _MOST_WARNINGS:
            say(f"{label:<10}{len(messages) - _MOST_WARNINGS} more are in run.json.", style)


def print_files(folder: Path) -> None:
    shown = folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder
    say(f"Files     {shown}/: {', '.join(sorted(path.name for path in folder.iterdir()))}")


def _cell(name: str, value: Any) -> str:
    if value is None:
        return "-"
    if name in _PERCENTAGES:
        return f"{value:+.1%}" if name == "bias" else f"{value:.1%}"
    if isinstance(value, float):
        return f"{value:.4f}" if abs(value) < 10 else f"{value:,.1f}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def print_changes(table: pl.DataFrame) -> None:
    """A table whose `change` is a share."""
    shown = [f"{change:+8.2%}" if change is not None else None for change in table["change"]]
    print_table(table.with_columns(change=pl.Series(shown, dtype=pl.String)))


def print_notices(notices: Iterable[Notice]) -> None:
    for message in dict.fromkeys(notice.message for notice in notices):
        say(f"Note      {message}", "yellow")
