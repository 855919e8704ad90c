"""`shelfcast diagnose`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from shelfcast.commands.common import AsOf, ConfigPath, Overrides

if TYPE_CHECKING:
    from shelfcast.pipeline.diagnose import Screening

_SHOWN = 10


def diagnose(
    config: ConfigPath,
    series: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE,…", help="Write a page on this series, such as store=1,item=A. Can be repeated."
        ),
    ] = None,
    beside: Annotated[
        list[str] | None,
        typer.Option(
            "--with",
            metavar="KEY=VALUE,…",
            help="Put these series in the page's Granger graph, such as store=1. Can be repeated.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Where to write. By default OUTPUT/diagnostics.")
    ] = None,
    as_of: AsOf = None,
    overrides: Overrides = None,
) -> None:
    """Rank the series that need attention, or look at one in depth."""
    from shelfcast.config import load_config
    from shelfcast.forecasting.job import started
    from shelfcast.pipeline.diagnose import Diagnosis
    from shelfcast.runtime.errors import InputError

    if beside and not series:
        raise InputError("--with adds series to the graph of a page: say whose page with --series.")
    with started(load_config(config, overrides)) as job:
        diagnosis = Diagnosis(job, as_of.date() if as_of else None, out)
        if not series:
            _print_ranking(diagnosis.all_series(), diagnosis.panel.calendar.unit)
        if series or diagnosis.panel.n_series == 1:
            for page in diagnosis.pages(series or [diagnosis.panel.name(0)], beside or []):
                print(f"Page: {page}")
    for note in diagnosis.notes:
        print(f"Note: {note}")


def _print_ranking(screening: "Screening", unit: str) -> None:
    import shlex

    from rich.console import Console
    from rich.table import Table

    from shelfcast.report.page import number

    table = screening.table
    flagged = table.drop_nulls("attention")
    kinds = [
        f"{flagged['attention'].str.contains(kind).sum():,} {kind}" for kind in ("biased", "autocorrelated", "broken")
    ]
    print(f"{flagged.height:,} of {table.height:,} series need attention: {', '.join(kinds)}.")
    print(
        f"The errors tested are those of {screening.member}, one {unit} ahead, on the last {screening.window} {unit}s."
    )
    if untested := table["not_tested"].count():
        print(f"{untested:,} series had a test left out: the column not_tested says which, and why.")
    if flagged.height:
        shown = Table(box=None, padding=(0, 2, 0, 0))
        shown.add_column("#", justify="right")
        shown.add_column("Series", overflow="fold")
        shown.add_column(f"At stake a {unit}", justify="right")
        shown.add_column("Why")
        for name, row in zip(screening.names, flagged.head(_SHOWN).iter_rows(named=True), strict=False):
            shown.add_row(str(row["rank"]), name, number(row["at_stake"]), _why(row))
        console = Console(markup=False, highlight=False, emoji=False)
        console.width = console.width if console.is_terminal else 160
        console.print("", shown, "")
    print(f"Table: {screening.path}")
    if table.height > 1:
        print(f"For a page on one series, add --series {shlex.quote(screening.names[0])}")


def _why(row: dict[str, Any]) -> str:
    from shelfcast.report.page import number

    reasons = []
    if "biased" in row["attention"]:
        reasons.append(f"forecasts {abs(row['bias_share']):.0%} too {'high' if row['bias'] > 0 else 'low'}")
    if "autocorrelated" in row["attention"]:
        reasons.append(f"errors correlated at lag {row['strongest_lag']} ({row['strongest_correlation']:.2f})")
    if "broken" in row["attention"]:
        side = "up" if row["break_shift"] > 0 else "down"
        reasons.append(f"{row['break_kind']} {side} by {number(abs(row['break_shift']))} from {row['break_date']}")
    return "; ".join(reasons)
