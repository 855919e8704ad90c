"""What overrides, orders and dismissed alerts have to tell the planner."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from shelfcast.data.alerts import Alert
from shelfcast.runtime.notices import Notice

MOST_NAMED = 5


@dataclass
class Findings:
    notices: list[Notice] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)

    def note(self, code: str, what: str, names: Sequence[str], count: int | None = None) -> None:
        """A notice that counts the cases and names the first few. `count` serves where `names` has only those."""
        if count := len(names) if count is None else count:
            self.notices.append(Notice(code, count, f"{count:,} {what}. The first: {'; '.join(names[:MOST_NAMED])}."))
