"""A counted record of anything that was dropped, filled, changed or assumed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    code: str
    count: int
    message: str
    """A whole sentence that includes the count."""
