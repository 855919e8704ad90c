"""Failures that a user can act on. The command line prints them without a traceback."""

import difflib
from collections.abc import Iterable


class ShelfcastError(Exception):
    """A failure whose message says what happened and what to do."""

    exit_code = 1


class InputError(ShelfcastError):
    """Bad data or config. The message names the file, the place and the fix."""

    exit_code = 2


class ModelError(ShelfcastError):
    """No member of the ensemble could forecast."""


class LockError(ShelfcastError):
    """Another run is using the same output folder."""

    exit_code = 3


class GateError(ShelfcastError):
    """A quality gate stopped the run before it was published."""

    exit_code = 4


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists them when none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if nearest := difflib.get_close_matches(word.casefold(), by_folded, n=1):
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return f"Choose from: {', '.join(list(by_folded.values())[:40])}."
