"""`shelfcast compare`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shelfcast.commands.common import AsOf, Overrides

if TYPE_CHECKING:
    import polars as pl

    from shelfcast.experiments.compare.comparison import Comparison, PairwiseComparison

_SOURCES = "Config files or MLflow run ids. The first is the baseline."
_PROMOTE = "Register a significant winner, and move the `champion` alias to it. A first one needs no rival."
_OWN_PARTS = ("(step)", "(movers)", "(kind)")
_MOST_PARTS = 6


def compare(
    experiments: Annotated[list[str], typer.Argument(metavar="CONFIG CONFIG…", help=_SOURCES, show_default=False)],
    promote: Annotated[bool, typer.Option("--promote", help=_PROMOTE)] = False,
    metric: Annotated[str | None, typer.Option(help="Judge by this metric, not by the configs' own.")] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for the full tables, as CSV.")] = None,
    as_of: AsOf = None,
    overrides: Overrides = None,
) -> None:
    """Say whether one experiment is really better than another, and where."""
    from shelfcast.config import load_config
    from shelfcast.experiments.compare.sources import compare_sources
    from shelfcast.report.terminal import print_files, print_notices, say

    load = partial(load_config, overrides=overrides)
    compared = compare_sources(experiments, load, as_of.date() if as_of else None, metric, promote, out)
    _print(compared.comparison, compared.tables)
    print_notices(compared.notices)
    if out:
        print_files(out)
    for verdict in compared.verdicts:
        say(f"Verdict   {verdict}", "bold")
    if compared.promotion:
        say(f"Champion  {compared.promotion}", "bold")


def _print(comparison: "Comparison", tables: dict[str, "pl.DataFrame"]) -> None:
    from shelfcast.experiments.compare.comparison import p_values
    from shelfcast.report.terminal import print_changes, print_table, say

    say()
    scores = tables["scores"].drop("difference", "low", "high", strict=False)
    (print_changes if comparison.pairs else print_table)(scores)
    for pair in comparison.pairs:
        say(f"\n{pair.challenger} against {pair.baseline}", "bold")
        _print_pair(comparison, pair)
        if pair.outcome != "same":
            say()
            print_changes(_parts(tables["breakdown"], pair))
    say()
    if comparison.pairs and comparison.any_better[0].p_value is not None:
        tests = p_values(comparison.any_better)
        winners = ", ".join(name for name, better in comparison.romano_wolf.items() if better) or "none"
        say(f"Any win?  {tests}; better than {comparison.baseline} by Romano-Wolf: {winners}")
    dates = comparison.shared.dates
    say(f"Scored    {len(comparison.shared.ids):,} series from {len(dates)} origins, {dates[0]} to {dates[-1]}")
    runs = {name: experiment.info["mlflow_run_id"] for name, experiment in comparison.experiments.items()}
    for position, name in enumerate(name for name in runs if runs[name]):
        say(f"{'' if position else 'MLflow':<10}{runs[name]}  {name}")


def _print_pair(comparison: "Comparison", pair: "PairwiseComparison") -> None:
    from shelfcast.experiments.compare.comparison import p_values
    from shelfcast.report.terminal import say

    interval = pair.interval
    mean = f"Difference  {interval.mean:+.4g} {comparison.metric.upper()}, averaged over {interval.periods} periods"
    if interval.low is None or interval.high is None:
        say(f"{mean}; no interval and no test. Backtest on more periods with backtest.span.")
        return
    say(f"{mean}; 95% bootstrap interval {interval.low:+.4g} to {interval.high:+.4g}")
    say(f"Tests       {p_values(pair.tests)}")


def _parts(breakdown: "pl.DataFrame", pair: "PairwiseComparison") -> "pl.DataFrame":
    """Of a long list of steps or values, those where each side does best."""
    import polars as pl

    table = breakdown.filter(experiment=pair.challenger).drop_nulls("change")
    rank = pl.col("change").rank("ordinal").over("by")
    side = _MOST_PARTS // 2
    table = table.filter((rank <= side) | (rank > pl.len().over("by") - side))
    better = pl.when(pl.col("change") < 0).then(pl.lit(pair.challenger)).when(pl.col("change") > 0)
    return table.select(
        pl.when(pl.col("by").is_in(_OWN_PARTS)).then(pl.col("by").str.strip_chars("()")).otherwise("by").alias("by"),
        "value",
        "series",
        "baseline",
        challenger="error",
        change="change",
        wins=better.then(pl.lit(pair.baseline)),
    )
