"""Tables that the page's script sorts, filters and shows whole. `listings.js` draws them."""

from dataclasses import dataclass
from typing import Any, Literal

import polars as pl

from shelfcast.report.packing import pack_rows

Kind = Literal["text", "words", "series", "link", "amount", "signed", "share", "change", "date", "month", "since"]
"""`words` is running text, `series` a position in the table of series, and `link` a list of a text and an address."""
_BYTES = 350_000


@dataclass
class Listing:
    rows: pl.DataFrame
    """In the order in which they are first shown."""
    columns: dict[str, tuple[str, Kind]]
    """Name → heading and kind. One that the rows lack, or have no value for, is left out."""
    source: str = ""
    """The file that has all the rows."""
    first: int = 10
    """How many are shown before the reader asks for more."""

    def shown(self) -> dict[str, tuple[str, Kind]]:
        return {name: column for name, column in self.columns.items() if name in self.rows and self.rows[name].count()}

    def packed(self, rows: pl.DataFrame | None = None) -> dict[str, Any]:
        """`rows` may be fewer than its own. Those that the page has no room for are counted."""
        rows = self.rows if rows is None else rows
        shown = self.shown()
        return {
            "columns": [{"name": name, "heading": heading, "kind": kind} for name, (heading, kind) in shown.items()],
            "rows": pack_rows(rows.select(*shown), _BYTES),
            "total": self.rows.height,
            "source": self.source,
            "first": self.first,
        }
