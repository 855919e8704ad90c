"""Choices for a config, each with its reason, and the doubts that remain."""

from dataclasses import dataclass, field
from typing import Any

from shelfcast.data.description import DataOptions
from shelfcast.data.read import names
from shelfcast.data.read.table import Table


@dataclass(frozen=True)
class Doubt:
    """A choice that the file does not settle. Any of `others`, given as the setting, makes a working config too."""

    question: str
    setting: str
    taken: Any
    others: list[Any]

    def picks_rows_by(self, columns: list[str]) -> bool:
        """Whether it only offers to pick rows by one of these columns."""
        return self.taken == {} and any(name in columns for name in self.others[0])


@dataclass
class Proposal:
    options: DataOptions
    reasons: dict[str, str] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    """Why each unused column, sheet or file is unused."""
    doubts: list[Doubt] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Doubts that no setting settles."""

    def __post_init__(self) -> None:
        self._given = frozenset(self.options.model_fields_set)

    def is_given(self, key: str) -> bool:
        return key in self._given

    def choose(self, key: str, value: Any, reason: str) -> None:
        """What the user has set stands."""
        if not self.is_given(key):
            self.options = self.options.model_copy(update={key: value})
            self.reasons[key] = reason

    def doubt(self, question: str, key: str, others: list[Any]) -> None:
        if others and not self.is_given(key):
            self.doubts.append(Doubt(question, key, getattr(self.options, key), others))

    def taken(self) -> list[str]:
        """The columns that have a role so far."""
        options = self.options
        named = [getattr(options, key) for key in ("date", "target", "in_stock") if key in options.model_fields_set]
        filters = [*options.only_rows, *options.skip_rows, *options.return_rows, *options.ignore]
        return [*named, *options.date_parts, *options.keys, *options.known, *options.past, *options.static, *filters]


def free_name(table: Table, *choices: str) -> str:
    """A name for a column that the reading makes, which no column of the file could be mistaken for."""
    numbered = (f"{choices[0]}_{n}" for n in range(2, len(table.frame.columns) + 3))
    return next(name for name in (*choices, *numbered) if not names.candidates(name, table.frame.columns))
