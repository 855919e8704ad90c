"""`shelfcast what-if`."""

from pathlib import Path
from typing import Annotated

import typer

from shelfcast.commands.common import ConfigPath, Overrides

_PLAN = "A file like data.future. It needs only the rows and columns that change."
_CHANGE = "Change a known column: promo=1, 'price*=0.9' or price+=1. Can be repeated."
_WHERE = "Limit --change to a key, an attribute or dates: store=1, date=2025-07-01..2025-07-07. Can be repeated."


def what_if(
    config: ConfigPath,
    plan: Annotated[Path | None, typer.Argument(metavar="[PLAN]", help=_PLAN, show_default=False)] = None,
    change: Annotated[list[str] | None, typer.Option(metavar="COLUMN=VALUE", help=_CHANGE)] = None,
    where: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUE", help=_WHERE)] = None,
    out: Annotated[Path | None, typer.Option(help="A .csv or .parquet file. By default OUTPUT/what-if.csv.")] = None,
    overrides: Overrides = None,
) -> None:
    """Forecast another price or promotion plan from the stored run, and show the difference."""
    from shelfcast.config import load_config
    from shelfcast.pipeline.what_if import what_if_into
    from shelfcast.report.terminal import print_changes, print_notices, say

    scenario = what_if_into(out, load_config(config, overrides), plan, change or [], where or [])
    say()
    for table in (scenario.totals, scenario.largest.rename({"series": "series, in the changed periods"})):
        if table.height:
            print_changes(table)
            say()
    changed = ", ".join(f"{count:,} values of {name}" for name, count in scenario.changed.items())
    say(f"Changed   {changed or 'nothing'}, after the run of {scenario.as_of}")
    print_notices(scenario.notices)
    say(f"Wrote     {scenario.path}")
