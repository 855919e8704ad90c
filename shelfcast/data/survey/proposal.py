"""Choices for a config, each with its reason."""

from dataclasses import dataclass, field
from typing import Any

from shelfcast.data.options import DataOptions


@dataclass
class Proposal:
    options: DataOptions
    reasons: dict[str, str] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    """Why each unused column is unused."""

    def __post_init__(self) -> None:
        self._given = frozenset(self.options.model_fields_set)

    def is_given(self, key: str) -> bool:
        return key in self._given

    def choose(self, key: str, value: Any, reason: str) -> None:
        """What the user has set stands."""
        if not self.is_given(key):
            self.options = self.options.model_copy(update={key: value})
            self.reasons[key] = reason

    def taken(self) -> list[str]:
        """The columns that have a role so far."""
        options = self.options
        named = [getattr(options, key) for key in ("date", "target", "in_stock") if key in options.model_fields_set]
        return [*named, *options.keys, *options.known, *options.past, *options.static]
