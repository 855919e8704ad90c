"""A search that ends in a ready config file."""

import textwrap
from datetime import date
from pathlib import Path

from shelfcast.config import Config, config_text
from shelfcast.experiments.tune.tuning import Tuned, tune
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.files import write_whole
from shelfcast.tracking.describing import in_active_experiment

_HEADER = "# Written by `shelfcast tune`."


def tune_into(
    path: Path, config: Config, source: Path | None, as_of: date | None, trials: int | None, timeout: float | None
) -> Tuned:
    """`source` is the config's own file."""
    if timeout is not None and not timeout > 0:
        raise InputError(f"--timeout {timeout:g}: give a number of seconds above 0.")
    if trials is not None and trials < 1:
        raise InputError(f"--trials {trials}: give 1 or more.")
    _check_free(path, source)

    def write(tuned: Tuned) -> str:
        # The caller's store is no part of the config, and its address may hold a password.
        tuned.config = tuned.config.model_copy(update={"mlflow": config.mlflow})
        header = textwrap.fill(tuned.verdict, 118, initial_indent="# ", subsequent_indent="# ")
        text = f"{_HEADER}\n{header}\n{config_text(tuned.config, path.resolve().parent)}"
        write_whole(path, text)
        tuned.path = path
        return text

    return tune(in_active_experiment(config), write, as_of, trials, timeout)


def _check_free(path: Path, source: Path | None) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        content = path.read_bytes() if path.exists() else b""
    except OSError as error:
        raise InputError(f"--out {path}: {error.strerror}. Name a file that can be written.") from None
    if (source and path.resolve() == source.resolve()) or (content and not content.startswith(_HEADER.encode())):
        raise InputError(f"{path} would be overwritten. Name another file with --out.")
