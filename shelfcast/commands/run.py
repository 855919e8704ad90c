"""`shelfcast run`."""

from pathlib import Path
from typing import Annotated

import typer

from shelfcast.commands.common import AsOf, ConfigPath, Overrides


def run(
    config: ConfigPath,
    as_of: AsOf = None,
    refit: Annotated[bool, typer.Option("--refit", help="Fit the models again, even if stored ones would do.")] = False,
    overrides: Overrides = None,
) -> None:
    """Forecast every series and publish the result in OUTPUT/latest."""
    import polars as pl

    from shelfcast.config import load_config
    from shelfcast.pipeline.run import run as run_job
    from shelfcast.report import terminal

    settings = load_config(config, overrides)
    result = run_job(settings, as_of.date() if as_of else None, refit)
    first, last = (
        result.scan("forecast").select(first=pl.min("date"), last=pl.max("date")).collect(engine="streaming").row(0)
    )
    terminal.say()
    terminal.print_read(result.info)
    terminal.say(f"Forecast  {first} to {last}")
    terminal.print_models(result.info)
    terminal.print_accuracy(result.leaderboard, settings.metric, result.info["members"])
    terminal.print_live(result.tables["live"], settings.metric)
    terminal.print_outside(result.info)
    terminal.print_coverage(result.info)
    terminal.print_overrides(result.tables.get("overrides"))
    terminal.print_orders(result.info)
    terminal.print_warnings(result.info)
    terminal.print_alerts(result.tables["alerts"], result.info["as_of"])
    terminal.print_verdict(result.info)
    terminal.print_files(Path(settings.output) / ("latest" if result.info["published"] else "rerun"))
