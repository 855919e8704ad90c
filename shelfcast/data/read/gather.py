"""Sheets → one long Table of the wanted columns, under the names that the config gives them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, takewhile
from urllib.parse import unquote

import polars as pl

from shelfcast.data.read import names
from shelfcast.data.read.date_text import looks_like_dates
from shelfcast.data.read.ids import as_text
from shelfcast.data.read.reading import KeyFilter, Reading
from shelfcast.data.read.table import OVERFLOW, ROW, Sheet, Table, exact, matches
from shelfcast.runtime.errors import InputError, suggest

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_DATE_IN_NAME = re.compile(r"\d{1,4}[-_.]\d{1,2}[-_.]\d{1,4}|\d{8}|\d{4}[-_]?[WQwq]?\d{1,2}")


@dataclass(frozen=True)
class Wanted:
    required: Sequence[str] = ()
    optional: Sequence[str] = ()
    date: str | None = None
    wide_value: str | None = None
    """What the cells mean, should the table have a column per period."""
    measures: Sequence[str] = ()
    """Columns to narrow to Float32 as they are read."""
    only: KeyFilter = field(default_factory=dict)
    thin: Callable[[pl.LazyFrame], pl.LazyFrame] | None = None
    """Reduces each sheet's rows as they stream past."""


def gather(sheets: list[Sheet], wanted: Wanted, reading: Reading) -> Table:
    plans = [_plan(sheet, wanted, given) for sheet, given in zip(sheets, _given(sheets, wanted, reading), strict=True)]
    frames = [
        collect(sheet, wanted.thin(plan) if wanted.thin else plan, narrow=True)
        for sheet, plan in zip(sheets, plans, strict=True)
    ]
    is_wide = any(period_columns(sheet, wanted.date) for sheet in sheets) and wanted.wide_value is not None
    sizes = [int(frame[ROW].max() or 0) + 1 if ROW in frame.columns else frame.height for frame in frames]  # type: ignore[arg-type]
    starts = [0, *accumulate(sizes)][:-1]
    if len(frames) > 1 and any(ROW in frame.columns for frame in frames):
        numbered = [frame if ROW in frame.columns else frame.with_row_index(ROW) for frame in frames]
        frames = [frame.with_columns(pl.col(ROW) + start) for frame, start in zip(numbered, starts, strict=True)]
    table = Table(stack(frames), sheets, starts, wanted.date if is_wide else None)
    if OVERFLOW in table and (spilled := matches(table[OVERFLOW], r"\S")).any():
        table.refuse(spilled, "has more cells than the header. Put quotes around a value that holds the delimiter.")
    return replace(table, frame=table.frame.drop(OVERFLOW, strict=False))


def period_columns(sheet: Sheet, date: str | None) -> list[int]:
    """The columns of a wide table whose headers are dates; none for a long table."""
    if date is not None and names.candidates(date, sheet.header):
        return []
    if sum(bool(re.search(r"\d", cell)) for cell in sheet.header) < 2:
        return []
    positions = looks_like_dates(pl.Series(sheet.header, dtype=pl.String)).arg_true().to_list()
    if len(positions) < 2:
        return []
    for n in sorted(set(range(positions[0], positions[-1])) - set(positions)):
        if (cell := sheet.header[n]) and not pl.Series([cell]).str.contains(names.TOTAL).item():
            place = f"{sheet.name}, row {max(1, sheet.first_row - 1)}"
            raise InputError(f"{place}: the header '{cell}' stands among dates but is not one. Correct or remove it.")
    return positions


def filename_values(sheets: list[Sheet], is_date: bool) -> list[str | None]:
    """The date in each file's name, or else the part of the name that differs from file to file."""
    if is_date:
        in_names = [_DATE_IN_NAME.findall(sheet.name) for sheet in sheets]
        return [dates[-1].replace("_", "-") if dates else None for dates in in_names]
    parts = [re.split(r"([\W_]+)", re.sub(r"(\.[A-Za-z]\w*)+$", "", sheet.name)) for sheet in sheets]
    if len(parts) == 1:
        return [parts[0][-1]]
    head = min(_shared(parts), min(map(len, parts)) - 1)
    tail = _shared([part[:head:-1] for part in parts])
    return ["".join(part[head : len(part) - tail]) for part in parts]


def _shared(lists: list[list[str]]) -> int:
    """How many leading items all the lists have in common."""
    return len(list(takewhile(lambda items: len(set(items)) == 1, zip(*lists, strict=False))))


def _given(sheets: list[Sheet], wanted: Wanted, reading: Reading) -> list[dict[str, str]]:
    """The columns that each file's path supplies: folders such as `store=1`, and `data.from_filename`."""
    folders = [re.findall(r"([^/\\=]+)=([^/\\]+)(?=[/\\])", sheet.name) for sheet in sheets]
    given = [{unquote(key): unquote(value).replace(_HIVE_NULL, "") for key, value in pairs} for pairs in folders]
    if (name := reading.options.from_filename) and name in wanted.required:
        for columns, value in zip(given, filename_values(sheets, name == wanted.date), strict=True):
            if value is not None:
                columns.setdefault(name, value)
    return given


def _plan(sheet: Sheet, wanted: Wanted, given: dict[str, str]) -> pl.LazyFrame:
    periods = period_columns(sheet, wanted.date) if wanted.wide_value else []
    schema, cells = sheet.cells.collect_schema(), sheet.cells
    stored = [name for name in schema if name != ROW]
    columns = {OVERFLOW: pl.col(OVERFLOW)} if OVERFLOW in schema else {}
    if periods or wanted.only or wanted.thin or sheet.has_moved:
        cells = cells if ROW in schema else cells.with_row_index(ROW)
        columns[ROW] = pl.col(ROW)
    for name in dict.fromkeys([*wanted.required, *wanted.optional]):
        if periods and name in (wanted.date, wanted.wide_value):
            continue
        if (position := names.find(name, sheet.header, sheet.name)) is not None:
            column, kind = pl.col(stored[position]), schema[stored[position]]
            if kind.is_nested() or kind in (pl.Binary, pl.Object):
                if name not in wanted.required:
                    continue
                raise InputError(f"{sheet.name}: '{name}' holds {kind}, not numbers, dates or text.")
            if name in wanted.only:
                cells = cells.filter(_is_among(column, kind, wanted.only[name]))
            columns[name] = column.cast(pl.Float32) if name in wanted.measures and _is_wide_number(kind) else column
        elif name in given:
            columns[name] = pl.lit(given[name])
            cells = cells.head(0) if given[name] not in wanted.only.get(name, [given[name]]) else cells
        elif name in wanted.required:
            raise no_column(sheet, name)
    selected = [column.alias(name) for name, column in columns.items()]
    if not periods:
        return cells.select(selected)
    headers = {f"\x00{n}": sheet.header[n] for n in periods}
    values = [column.alias(name) for name, column in zip(headers, sheet.alike(periods), strict=True)]
    wide = _narrow(cells.select(*selected, *values), list(columns))
    long = wide.unpivot(list(headers), index=list(columns), variable_name=wanted.date, value_name=wanted.wide_value)
    return long.with_columns(pl.col(wanted.date or "").replace_strict(headers, return_dtype=pl.String))


def _is_wide_number(kind: pl.DataType) -> bool:
    return kind.is_numeric() and kind not in (pl.Int8, pl.UInt8, pl.Int16, pl.UInt16)


def _is_among(column: pl.Expr, kind: pl.DataType, values: Sequence[str | None]) -> pl.Expr:
    """A test on the column as it is stored, so that Parquet's statistics can skip row groups."""
    text = pl.Series(values, dtype=pl.String)
    if kind.is_numeric():
        is_among = column.is_in(text.cast(kind, strict=False).drop_nulls().to_list())
    else:
        is_among = (column if kind == pl.String else column.cast(pl.String)).is_in(text.drop_nulls().to_list())
    return is_among | column.is_null() if text.has_nulls() else is_among


def no_column(sheet: Sheet, name: str) -> InputError:
    place = sheet.name if sheet.is_typed else f"{sheet.name}, row {sheet.first_row - 1}"
    hint = suggest(name, filter(None, sheet.header))
    if names.fold(name) in names.fold(sheet.name.rpartition("/")[2]) and "?" not in hint:
        hint += " If it is in the file's name, set data.from_filename."
    return InputError(f"{place}: no column '{name}'. {hint}")


def _narrow(frame: pl.LazyFrame, columns: list[str]) -> pl.LazyFrame:
    schema = frame.collect_schema()
    textual = [name for name in columns if schema[name] in (pl.String, pl.Categorical, pl.Enum, pl.Null, pl.Time)]
    return frame.with_columns(pl.col(name).cast(pl.String).cast(pl.Categorical) for name in textual)


def collect(sheet: Sheet, plan: pl.LazyFrame, narrow: bool = False) -> pl.DataFrame:
    """With `narrow`, text becomes Categorical."""
    try:
        return (_narrow(plan, plan.collect_schema().names()) if narrow else plan).collect(engine="streaming")
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{sheet.name}: cannot be read ({str(error).splitlines()[0]}). Export it again.") from None


def stack(frames: list[pl.DataFrame]) -> pl.DataFrame:
    """Where files disagree on a column's type, it is read from its text."""
    frames = [frame for frame in frames if frame.height] or frames[:1]
    kinds: dict[str, set[pl.DataType]] = {}
    for frame in frames:
        for name, kind in frame.schema.items():
            if kind != pl.Null:
                kinds.setdefault(name, set()).add(kind)
    mixed = {name for name, seen in kinds.items() if len(seen) > 1 and not all(kind.is_numeric() for kind in seen)}
    alike = [frame.with_columns(_spelled(frame[name]) for name in mixed & set(frame.columns)) for frame in frames]
    return pl.concat(alike, how="diagonal_relaxed")


def _spelled(column: pl.Series) -> pl.Series:
    text = as_text(column)
    if column.dtype.is_numeric():
        return text.to_frame().select(exact(pl.first()).cast(pl.Categorical)).to_series()
    return text
