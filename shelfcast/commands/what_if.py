"""`shelfcast what-if`."""

from pathlib import Path
from typing import Annotated

import typer

from shelfcast.commands.common import ConfigPath, Overrides
from shelfcast.runtime.errors import InputError

_PLAN = "A file like data.future. It needs only the rows and columns that change."
_CHANGE = "Change a known column: promo=1, 'price*=0.9' or price+=1. Can be repeated."
_WHERE = "Limit --change to a key, an attribute or a date: store=1. Can be repeated."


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
    from shelfcast.data.write import write_csv
    from shelfcast.pipeline.what_if import what_if as forecast_plan
    from shelfcast.report.differences import print_changes, print_notices
    from shelfcast.report.terminal import say

    if not change and (where or not plan):
        raise InputError("Give a plan file, or a change such as --change 'price*=0.9'. --where needs a --change.")
    settings = load_config(config, overrides)
    data, output = settings.data, Path(settings.output).resolve()
    path = out or output / "what-if.csv"
    stock_files = (settings.orders.stock, settings.orders.on_order) if settings.orders else ()
    named = (data.sales, *data.side_files, settings.overrides, *stock_files, plan, *settings.outside_forecasts.values())
    inputs = [Path(str(name)).resolve() for name in named if name]
    if path.suffix not in (".csv", ".parquet") or (out and not out.parent.is_dir()):
        raise InputError(f"--out {path}: give a .csv or .parquet file in a folder that exists.")
    if path.resolve() in inputs or any(
        path.resolve().is_relative_to(output / part) for part in ("runs", "state", "partitions")
    ):
        raise InputError(f"--out {path} is an input, or belongs to a stored run. Name another file.")
    scenario = forecast_plan(settings, plan, change or [], where or [])
    if path.suffix == ".csv":
        write_csv(scenario.table, path)
    else:
        scenario.table.write_parquet(path)
    say()
    for table in (scenario.totals, scenario.largest):
        if table.height:
            print_changes(table)
            say()
    changed = ", ".join(f"{count:,} values of {name}" for name, count in scenario.changed.items())
    say(f"Changed   {changed or 'nothing'}, after the run of {scenario.as_of}")
    print_notices(scenario.notices)
    say(f"Wrote     {path}")
