"""Arguments that several commands share."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer


def _within_limits(overrides: list[str] | None) -> list[str] | None:
    """Every command that fits models takes `--set`, and this runs before the command loads its libraries."""
    from shelfcast.runtime.memory import check_limits

    check_limits()
    return overrides


ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="The config file.", show_default=False)]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY.PATH=VALUE",
        help="Override a config key. Can be repeated.",
        show_default=False,
        callback=_within_limits,
    ),
]
AsOf = Annotated[
    datetime | None,
    typer.Option("--as-of", formats=["%Y-%m-%d"], metavar="DATE", help="Ignore sales after this date (YYYY-MM-DD)."),
]
