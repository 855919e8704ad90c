"""Cells as they come, with enough about their source to name the file and row of any of them."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn

import numpy as np
import polars as pl

from shelfcast.data.distinct import BLOCK, distinct_codes
from shelfcast.runtime.errors import InputError

OURS = "\x00"
"""Starts the name of a column that is not the user's."""
ROW = OURS + "position"
OVERFLOW = OURS + "overflow"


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

    @classmethod
    def typed(cls, name: str, frame: pl.LazyFrame) -> "Sheet":
        # Numbered before the schema is asked for, or polars could no longer pass a filter down to the scan.
        numbered = frame.with_row_index(ROW)
        return cls(name, numbered.collect_schema().names()[1:], numbered, is_typed=True)


@dataclass(frozen=True)
class Table:
    """The wanted columns of one or more sheets. Text is Categorical, so that each spelling is parsed once."""

    frame: pl.DataFrame
    sheets: list[Sheet]
    starts: list[int]
    """The position of each sheet's first row. Once rows have moved, the column ROW holds their positions."""
    period_column: str | None = None
    """For a wide table, the column that holds what were its headers."""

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

    def refuse(self, rows: pl.Series, problem: str) -> NoReturn:
        others = int(rows.sum()) - 1
        raise InputError(f"{self.first(rows)}: {problem}" + (f" ({others:,} more like it.)" if others else ""))

    def refuse_values(self, name: str, values: pl.Series, problem: str) -> NoReturn:
        """Name the first row in which a text column has one of these values."""
        rows = self[name].cast(pl.String).is_in(values.cast(pl.String).implode()).fill_null(False)
        index = rows.arg_true()[0]
        in_period = self.period_column is not None and name != self.period_column
        column = self[self.period_column or name][index] if in_period else name
        self.refuse(rows, f"'{str(self[name][index])[:80]}' in '{column}' {problem}")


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
