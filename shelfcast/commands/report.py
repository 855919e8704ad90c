"""`shelfcast report`."""

from pathlib import Path
from typing import Annotated

import typer

from shelfcast.commands.common import ConfigPath, Overrides

_SERIES = "Hold these series, such as store=1,item=A or department=dairy. Can be repeated."


def report(
    config: ConfigPath,
    series: Annotated[list[str], typer.Option(metavar="KEY=VALUE,…", help=_SERIES, show_default=False)],
    backtest: Annotated[bool, typer.Option("--backtest", help="Use the last backtest, not the latest run.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write. By default OUTPUT/selection.html.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Write the latest report again, with the series that you choose. Nothing is fitted or published."""
    from shelfcast.config import load_config
    from shelfcast.pipeline.report import write_selection

    settings = load_config(config, overrides)
    page = out or Path(settings.output) / "selection.html"
    held, matched = write_selection(page, settings, "backtest" if backtest else "run", series)
    if held < matched:
        print(
            f"A page has room for the best-selling {held:,} of these {matched:,} series. Narrow --series for the rest."
        )
    print(f"Page with {held:,} series: {page}")
