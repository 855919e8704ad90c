"""`shelfcast review`."""

from pathlib import Path
from typing import Annotated

import typer

from shelfcast.commands.common import ConfigPath, Overrides

_LEAD = "Score the forecasts made this many periods ahead. By default 1, plus any lead time."
_SINCE = "Explain what has changed since this run: its as-of date, or its folder in OUTPUT/runs."


def review(
    config: ConfigPath,
    by: Annotated[str | None, typer.Option(metavar="COLUMN", help="A key or an attribute to group by.")] = None,
    lead: Annotated[int | None, typer.Option(metavar="PERIODS", min=1, help=_LEAD)] = None,
    since: Annotated[str | None, typer.Option(metavar="DATE|RUN", help=_SINCE)] = None,
    overrides: Overrides = None,
) -> None:
    """Write a page and a workbook for the monthly review: sales, budget, accuracy, changes and promotions."""
    from shelfcast.config import load_config
    from shelfcast.pipeline.review import review as reviewed
    from shelfcast.report.terminal import print_files, say
    from shelfcast.review.writing import write_review

    settings = load_config(config, overrides)
    found = reviewed(settings, by, lead, since)
    folder = Path(settings.output) / "review"
    write_review(found, folder)
    say(f"Review    of sales up to {found.as_of}{f', by {by}' if by else ''}")
    for note in found.notes:
        say(f"Note      {note}", "yellow")
    print_files(folder)
