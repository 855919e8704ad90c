"""Tables and summaries for the terminal. Users' text is printed as it is, never as markup."""

from pathlib import Path
from typing import Any

import polars as pl
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from shelfcast.evaluation.leaderboard import BENCHMARK, ENSEMBLE

_MOST_WARNINGS = 8
_PERCENTAGES = ("skill", "bias", "wape", "coverage")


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
    columns = list(dict.fromkeys([metric, "skill", "rmsse", "mase", "wape", "bias", "coverage", "series"]))
    mark = pl.when(pl.col("beats_benchmark") == 1).then(pl.lit(" *")).otherwise(pl.lit(""))
    print_table(board.select(pl.col("model") + mark, *columns))
    say(f"\nskill: the share of {BENCHMARK}'s {metric} that a model removes, on the series that it covers.", "dim")
    if board["beats_benchmark"].null_count() == board.height:
        say("Too few periods to test which models really beat it. Raise backtest.span.", "dim")
    else:
        say("*: really beats it (Romano-Wolf, 5%).", "dim")
    ours = board.row(by_predicate=pl.col("model") == ENSEMBLE, named=True)
    for name in ("rmsse", "mase"):
        if count := ours[f"{name}_left_out"]:
            say(f"{name} is undefined for {count:,} series whose history never changes, and leaves them out.", "dim")


def print_read(info: dict[str, Any]) -> None:
    data = info["data"]
    parts = f" in {len(info['partitions']):,} partitions" if "partitions" in info else ""
    say(f"Read      {data['series']:,} {data['frequency']} series{parts}, {data['first_date']} to {info['as_of']}")


def print_accuracy(board: pl.DataFrame, metric: str) -> None:
    rows = {row["model"]: row for row in board.to_dicts()}
    if ENSEMBLE not in rows or rows[ENSEMBLE]["skill"] is None:
        say("Accuracy  not measured: too little history, or none that varies")
        return
    ours, skill = rows[ENSEMBLE], rows[ENSEMBLE]["skill"]
    say(
        f"Accuracy  {metric.upper()} {_cell(metric, ours[metric])} in the backtest, {abs(skill):.0%} "
        f"{'better' if skill >= 0 else 'WORSE'} than seasonal naive ({_cell(metric, rows[BENCHMARK][metric])}); "
        f"bias {_cell('bias', ours['bias'])}"
    )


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
        f"forecast of {row['as_of']}, over {row['periods']} period{'s' * (row['periods'] > 1)}"
    )


def print_coverage(info: dict[str, Any]) -> None:
    covered = ", ".join(f"{name} {member['covered']:,}" for name, member in info["members"].items())
    say(f"Members   {covered} (series covered)")


def print_warnings(info: dict[str, Any]) -> None:
    warnings = info["warnings"]
    for message in warnings[:_MOST_WARNINGS]:
        say(f"Note      {message}", "yellow")
    if len(warnings) > _MOST_WARNINGS:
        say(f"Note      {len(warnings) - _MOST_WARNINGS} more are in run.json.", "yellow")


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
