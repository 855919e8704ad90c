"""`shelfcast rollback`."""

from typing import Annotated

import typer

from shelfcast.commands.common import ConfigPath, Overrides

_TO = "A folder's name in OUTPUT/runs, or the last date of a run's sales. By default, the run before the latest."


def rollback(
    config: ConfigPath,
    to: Annotated[str | None, typer.Option(metavar="RUN", help=_TO, show_default=False)] = None,
    overrides: Overrides = None,
) -> None:
    """Take OUTPUT/latest, the stored state, the archive and the database table back to an earlier run."""
    from shelfcast.config import load_config
    from shelfcast.pipeline.rollback import rollback as roll_back

    settings = load_config(config, overrides)
    outcome = roll_back(settings, to)
    print(f"`latest` is now run {outcome.run}, on sales up to {outcome.as_of}.")
    print(f"Later nights have left the archive{' and the database table' if settings.database else ''}.")
    if outcome.has_state:
        print("The next run carries on from that night's stored state.")
    else:
        print(
            "That night's stored state was not kept, or is damaged. The later state is removed, so the next run "
            "refits, and is checked like a first night."
        )
