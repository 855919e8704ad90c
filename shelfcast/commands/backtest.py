"""`shelfcast backtest`."""

from pathlib import Path
from typing import Annotated

import typer

from shelfcast.commands.common import AsOf, ConfigPath, Overrides

_REPLAY = "Forecast one step ahead from every period, and compare the combiners in their published settings."


def backtest(
    config: ConfigPath,
    as_of: AsOf = None,
    replay: Annotated[bool, typer.Option("--replay", help=_REPLAY)] = False,
    overrides: Overrides = None,
) -> None:
    """Score every model and combiner by rolling origin."""
    from shelfcast.config import load_config
    from shelfcast.pipeline.backtest import backtest as run_backtest
    from shelfcast.report import terminal
    from shelfcast.report.standings import demand_gain

    settings = load_config(config, overrides)
    result = run_backtest(settings, as_of.date() if as_of else None, replay)
    origins = result.info["scored_origins"]
    terminal.say()
    terminal.print_leaderboard(result.leaderboard, settings.metric)
    if replay:
        terminal.say()
        terminal.print_table(result.tables["replay"].rename({"error": settings.metric}))
    terminal.say()
    terminal.print_read(result.info)
    terminal.say(f"Scored    {len(origins)} origins, {origins[0]} to {origins[-1]}; earlier ones chose the weights")
    if gain := demand_gain(result.leaderboard, settings.metric, [spec.title for spec in settings.members]):
        terminal.say(f"Demand    {gain}")
    terminal.print_outside(result.info)
    terminal.print_warnings(result.info)
    terminal.print_verdict(result.info)
    terminal.print_files(Path(settings.output) / "backtest")
