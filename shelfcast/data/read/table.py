"""Cells as they come, with enough about their source to name the file and row of any of them."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NoReturn

import numpy as np
import polars as pl

from shelfcast.data.distinct import BLOCK, distinct_codes
from shelfcast.data.read.reading import SettingNeeded
from shelfcast.runtime.errors import InputError

OURS = "\x00"
"""Starts the name of a column that is not the user's."""
ROW = OURS + "position"
OVERFLOW = OURS + "overflow"
RETURN = OURS + "return"
EXACT = "\ufdd0"
"""Ends the text of a number that had a type in its source, so that its decimal mark is never guessed at.

Unicode keeps this character for a program's own use.
"""


@dataclass(frozen=True)
class Sheet:
    """One table of one file, not yet read. Column `n` of `cells`, not counting ROW, is headed `header[n]`."""

    name: str
    header: list[str]
    cells: pl.LazyFrame
    first_row: int = 1
    delimiter: str | None = None
    is_typed: bool = False
    """Whether the source has types of its own, so that its text is meant as text."""
    path: Path | None = None
    """The file that `cells` scans, if it does."""
    is_parquet: bool = False
    measures: list[str] = field(default_factory=list)
    """Under two header rows: what each period's column holds, such as units or revenue. Empty for other columns."""
    has_moved: bool = False
    """Whether rows were dropped or repeated, so that only ROW tells their place."""

    @classmethod
    def typed(cls, name: str, frame: pl.LazyFrame) -> "Sheet":
        # Numbered before the schema is asked for, or polars could no longer pass a filter down to the scan.
        numbered = frame.with_row_index(ROW)
        return cls(name, numbered.collect_schema().names()[1:], numbered, is_typed=True)

    def column(self, position: int) -> pl.Expr:
        return pl.col(self._stored()[position])

    def holds_plain_values(self, position: int) -> bool:
        kind = self.cells.collect_schema()[self._stored()[position]]
        return not (kind.is_nested() or kind in (pl.Binary, pl.Object))

    def alike(self, positions: Sequence[int]) -> list[pl.Expr]:
        """Columns of figures in one type, ready to be stacked."""
        schema = self.cells.collect_schema()
        stored = self._stored()
        chosen = [stored[n] for n in positions]
        if all(schema[name].is_numeric() or schema[name] == pl.Null for name in chosen):
            return [pl.col(name).cast(pl.Float32) for name in chosen]
        return [exact(pl.col(name)) if schema[name].is_numeric() else pl.col(name).cast(pl.String) for name in chosen]

    def numbered(self) -> "Sheet":
        cells = self.cells if ROW in self.cells.collect_schema() else self.cells.with_row_index(ROW)
        return replace(self, cells=cells, has_moved=True)

    def without(self, rows: pl.Expr) -> "Sheet":
        sheet = self.numbered()
        return replace(sheet, cells=sheet.cells.filter(~rows))

    def with_column(self, name: str, values: pl.Expr) -> "Sheet":
        """In place of the column with this header, or else after the last."""
        stored = self._stored()
        width = len(self.header)
        if name in self.header:
            return replace(self, cells=self.cells.with_columns(values.alias(stored[self.header.index(name)])))
        numbers = [ROW] if ROW in self.cells.collect_schema() else []
        cells = self.cells.with_columns(values.alias(OURS + name))
        cells = cells.select(*numbers, *stored[:width], OURS + name, *stored[width:])
        return replace(self, header=[*self.header, name], cells=cells)

    def _stored(self) -> list[str]:
        return [name for name in self.cells.collect_schema() if name != ROW]


@dataclass(frozen=True)
class Table:
    """The wanted columns of one or more sheets. Text is Categorical, so that each spelling is parsed once."""

    frame: pl.DataFrame
    sheets: list[Sheet]
    starts: list[int]
    """The position of each sheet's first row. Once rows have moved, the column ROW holds their positions."""
    period_column: str | None = None
    """For a wide table, the column that holds what were its headers."""
    stated_totals: tuple[float, ...] = ()
    """What the rows of totals that were left out say, in the order of the file."""

    @property
    def name(self) -> str:
        more = len(self.sheets) - 1
        return self.sheets[0].name + (f" and {more:,} more" if more else "")

    @property
    def is_typed(self) -> bool:
        return all(sheet.is_typed for sheet in self.sheets)

    def __getitem__(self, name: str) -> pl.Series:
        return self.frame[name]

    def __contains__(self, name: str) -> bool:
        return name in self.frame.columns

    def with_columns(self, *columns: pl.Series | pl.Expr) -> "Table":
        return replace(self, frame=self.frame.with_columns(*columns))

    def numbered(self) -> "Table":
        return self if ROW in self else replace(self, frame=self.frame.with_row_index(ROW))

    def in_file_order(self) -> "Table":
        """Unpivoting a wide table keeps no order."""
        return replace(self, frame=self.frame.sort(ROW)) if self.period_column else self

    def without(self, rows: pl.Series) -> "Table":
        return replace(self, frame=self.numbered().frame.filter(~rows)) if rows.any() else self

    def sheet_of_rows(self) -> pl.Series:
        return pl.Series(np.searchsorted(self.starts, self.numbered()[ROW].to_numpy(), side="right") - 1)

    def place(self, index: int) -> str:
        position = self[ROW][index] if ROW in self else index
        which = bisect_right(self.starts, position) - 1
        return f"{self.sheets[which].name}, row {position - self.starts[which] + self.sheets[which].first_row}"

    def first(self, rows: pl.Series) -> str:
        """The place of the first of these rows."""
        return self.place(rows.arg_true()[0])

    def refuse(self, rows: pl.Series, problem: str, setting: str = "", choices: Sequence[str] = ()) -> NoReturn:
        """`setting` is the one under `data` that settles it, if one does."""
        others = int(rows.sum()) - 1
        message = f"{self.first(rows)}: {problem}" + (f" ({others:,} more like it.)" if others else "")
        raise SettingNeeded(message, setting, choices) if setting else InputError(message)

    def refuse_values(
        self, name: str, values: pl.Series, problem: str, setting: str = "", choices: Sequence[str] = ()
    ) -> NoReturn:
        """Name the first row in which a text column has one of these values."""
        rows = self[name].cast(pl.String).is_in(values.cast(pl.String).implode()).fill_null(False)
        index = rows.arg_true()[0]
        in_period = self.period_column is not None and name != self.period_column
        column = self[self.period_column or name][index] if in_period else name
        self.refuse(
            rows, f"'{str(self[name][index])[:80].removesuffix(EXACT)}' in '{column}' {problem}", setting, choices
        )


def exact(numbers: pl.Expr) -> pl.Expr:
    """Typed numbers as text that is read back as the same numbers."""
    return numbers.cast(pl.String).str.replace(r"^(-?\d+\.\d+)$", "${1}" + EXACT)


def plain(cells: pl.Expr) -> pl.Expr:
    """Cells as unpadded text, with whole numbers spelled alike whatever their type."""
    return cells.cast(pl.String).str.strip_suffix(EXACT).str.strip_chars().str.replace(r"^(\d+)\.0$", "$1")


def spellings(column: pl.Series) -> pl.Series:
    """The distinct values of a column, as text."""
    if column.dtype == pl.Categorical and len(column) > BLOCK:
        return pl.Series(column.name, distinct_codes(column), pl.UInt32).cat.to(column.dtype).cast(pl.String)
    return column.unique().drop_nulls().cast(pl.String)


def translate(column: pl.Series, old: pl.Series, new: pl.Series) -> pl.Series:
    """A Categorical column with each of its spellings replaced."""
    if old.is_empty():
        return new.clear(len(column)).alias(column.name)
    codes = old.cast(column.dtype).to_physical().to_numpy()
    where = np.zeros(int(codes.max()) + 1, dtype=np.uint32)
    where[codes] = np.arange(len(codes))
    return new.gather(pl.Series(where)).gather(column.to_physical()).alias(column.name)


def per_spelling(column: pl.Series, change: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """Apply a function of text to a Categorical column, once for each distinct value."""
    old = spellings(column)
    return translate(column, old, change(old))


def matches(column: pl.Series, pattern: str) -> pl.Series:
    """Which cells are text that fits a pattern."""
    if column.dtype == pl.Categorical and (old := spellings(column)).str.contains(pattern).any():
        return translate(column, old, old.str.contains(pattern)).fill_null(False)
    return pl.repeat(False, len(column), eager=True)
