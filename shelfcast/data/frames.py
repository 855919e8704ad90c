"""A user's pandas or polars frames on the way in, and ours on the way out: of the same kind, with the same types."""

from dataclasses import dataclass
from typing import Any, Self

import polars as pl

from shelfcast.data.read import ids
from shelfcast.runtime.errors import InputError


def is_frame(value: Any) -> bool:
    is_pandas = any(kind.__name__ == "DataFrame" and "pandas" in kind.__module__ for kind in type(value).__mro__)
    return is_pandas or isinstance(value, pl.DataFrame | pl.LazyFrame)


def as_polars(frame: Any) -> pl.DataFrame:
    """A named index becomes columns. A period becomes its first day, and a column of mixed types becomes text."""
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.lazy().collect()
    if not is_frame(frame):
        raise InputError(f"Expected a pandas or polars DataFrame, not {type(frame).__name__}.")
    columns = _pandas_columns(frame)
    return pl.DataFrame([_converted(column).alias(name) for name, column in columns.items()])


def _pandas_columns(frame: Any) -> dict[str, Any]:
    names = [str(name) for name in frame.columns]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The frame has two columns called '{repeated[0]}'. Rename or drop one.")
    levels = [name for name in frame.index.names if name is not None and str(name) not in names]
    index = {str(name): frame.index.get_level_values(name).to_series() for name in levels}
    return index | {name: frame.iloc[:, position] for position, name in enumerate(names)}


def _converted(column: Any) -> pl.Series:
    import pandas as pd
    import pyarrow as pa

    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    try:
        values = pa.array(column, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):
        values = None
    if values is None or isinstance(values.type, pa.BaseExtensionType):
        values = pa.array(column.astype(str).where(column.notna()), pa.string(), from_pandas=True)
    return pl.Series(values)


@dataclass
class FrameStyle:
    """How a user's frame holds its keys and dates."""

    sample: pl.DataFrame
    """The keys and the date, with a row for each series."""
    pandas_types: dict[str, str] | None
    """None for polars."""

    @classmethod
    def of(cls, frame: Any, converted: pl.DataFrame, keys: list[str], date: str) -> Self:
        names = [name for name in (*keys, date) if name in converted.columns]
        by = [name for name in keys if name in names]
        sample = converted.select(names).unique(by, maintain_order=True) if by else converted.select(names).head(1)
        if isinstance(frame, pl.DataFrame | pl.LazyFrame):
            return cls(sample, None)
        columns = _pandas_columns(frame)
        return cls(sample, {name: str(columns[name].dtype) for name in names})

    @property
    def has_periods(self) -> bool:
        return any(kind.startswith("period") for kind in (self.pandas_types or {}).values())

    def applied(self, table: pl.DataFrame, date: str) -> Any:
        """Our table as the user's kind of frame. Each column of dates in it takes the type of theirs."""
        like = {name: name for name in self.sample.columns if name in table.columns}
        like |= {name: date for name, kind in table.schema.items() if kind == pl.Date and date in self.sample.columns}
        table = table.with_columns(
            (_as_dates if theirs == date else _as_keys)(table[name], self.sample[theirs])
            for name, theirs in like.items()
        )
        frame = self.of_kind(table)
        for name, theirs in like.items() if self.pandas_types else ():
            assert self.pandas_types
            frame[name] = _in_pandas(frame[name], table[name], self.pandas_types[theirs], self.sample[theirs].dtype)
        return frame

    def of_kind(self, table: pl.DataFrame) -> Any:
        return table if self.pandas_types is None else table.to_pandas()


def _as_keys(text: pl.Series, theirs: pl.Series) -> pl.Series:
    """They stay text if a new one does not fit the type."""
    known = theirs.unique(maintain_order=True).drop_nulls()
    labels = ids.labels(known).cast(pl.String)
    is_first = labels.is_first_distinct() & labels.is_not_null()
    typed = text.replace_strict(labels.filter(is_first), known.filter(is_first), default=None)
    if typed.has_nulls() and theirs.dtype != pl.Boolean:
        typed = typed.fill_null(text.cast(theirs.dtype, strict=False))
    return text if typed.has_nulls() else typed


def _as_dates(days: pl.Series, theirs: pl.Series) -> pl.Series:
    kind = theirs.dtype
    if isinstance(kind, pl.Datetime):
        midnights = days.cast(pl.Datetime(kind.time_unit))
        local = midnights.dt.replace_time_zone(kind.time_zone, ambiguous="earliest", non_existent="null")
        # Where the clocks go forward at midnight, the day starts an hour later.
        later = midnights.dt.offset_by("1h").dt.replace_time_zone(
            kind.time_zone, ambiguous="earliest", non_existent="null"
        )
        return local.fill_null(later)
    spelled = theirs.cast(pl.String)
    for form in ("%Y-%m-%d", "%Y%m%d", "%Y-%m") if kind != pl.Date else ():
        if spelled.str.to_date(form, strict=False).dt.strftime(form).equals(spelled):
            return days.dt.strftime(form).cast(kind if kind.is_integer() else pl.String)
    return days


def _in_pandas(column: Any, ours: pl.Series, kind: str, sampled: pl.DataType) -> Any:
    if ours.dtype == pl.Date and kind == "object":
        return column.dt.date
    if ours.dtype == pl.String and sampled.is_numeric():
        return column
    return column.astype(kind) if ours.dtype != pl.Date or sampled == pl.Date else column
