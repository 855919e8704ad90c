"""Going back to an earlier run."""

from pathlib import Path

from shelfcast.config.schema import Config
from shelfcast.nightly.output_folder import locked_output, tidy_job
from shelfcast.nightly.rollback import Rollback, finish_rollback, roll_back
from shelfcast.nightly.state import published_state
from shelfcast.runtime.errors import InputError


def rollback(config: Config, to: str | None = None) -> Rollback:
    if not (Path(config.output) / "runs").is_dir():
        raise InputError(f"{config.output} holds no published run, so there is nothing to roll back.")
    with locked_output(config):
        # Repeating a command that was killed must not go back a second step.
        if (finished := finish_rollback(config)) and to is None:
            return finished
        # A state from a newer release is refused before anything is tidied.
        published_state(Path(config.output))
        tidy_job(config)
        return roll_back(config, to)
