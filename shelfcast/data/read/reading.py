"""What one reading of a job's files is told, and what it learns on the way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import SupportsInt

from shelfcast.data.options import DataOptions
from shelfcast.runtime.notices import Notice


@dataclass
class Reading:
    options: DataOptions
    as_of: date | None = None
    only: Mapping[str, Sequence[str]] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    date_order: str | None = None
    """What the sales file showed. It settles a side file whose own dates do not."""

    def note(self, code: str, count: SupportsInt, message: str) -> None:
        if int(count):
            self.notices.append(Notice(code, int(count), message))
