"""What the commands that set two forecasts side by side print."""

from collections.abc import Iterable

import polars as pl

from shelfcast.report.terminal import print_table, say
from shelfcast.runtime.notices import Notice


def print_changes(table: pl.DataFrame) -> None:
    """A table whose `change` is a share."""
    shown = [f"{change:+8.2%}" if change is not None else None for change in table["change"]]
    print_table(table.with_columns(change=pl.Series(shown, dtype=pl.String)))


def print_notices(notices: Iterable[Notice]) -> None:
    for message in dict.fromkeys(notice.message for notice in notices):
        say(f"Note      {message}", "yellow")
