"""A small table that a user keeps by hand, such as stock or overrides, read by the rules of the sales file."""

import difflib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NoReturn

import polars as pl

from shelfcast.data.description import DataOptions
from shelfcast.data.read import ids, names, numbers
from shelfcast.data.read.dates import read_dates
from shelfcast.data.read.gather import Wanted, gather
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.sources import open_sheets, scratch_folder
from shelfcast.data.read.table import ROW, Sheet, Table, matches, spellings
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.notices import Notice

LINE = "line"
# Lower catches more misspelt headers, but also takes a column of notes for one.
_MISSPELT = 0.75


@dataclass(frozen=True)
class UserTable:
    name: str
    """The file, as messages name it."""
    frame: pl.DataFrame
    """The asked columns that the file has, and `line`: each row's number as an editor or spreadsheet shows it."""
    notices: list[Notice]
    headers: Mapping[str, str] = field(default_factory=dict)
    """How the file heads each of those columns, with any unit that stands under the header."""
    written: Mapping[str, pl.Series] = field(default_factory=dict)
    """Each column of numbers as text."""

    def refuse(self, rows: pl.Series, problem: str) -> NoReturn:
        """Raise an InputError that names the first of these rows."""
        lines = self.frame[LINE].filter(rows)
        more = f" ({len(lines) - 1:,} more like it.)" if len(lines) > 1 else ""
        raise InputError(f"{self.name}, row {lines[0]}: {problem}{more}")

    def refuse_if(self, condition: pl.Expr, problem: str) -> None:
        rows = self.frame.select(condition.fill_null(False)).to_series()
        if rows.any():
            self.refuse(rows, problem)


@dataclass(frozen=True)
class Columns:
    """The columns to look for, by kind. Those in `required` must be there, with no empty cell."""

    keys: Sequence[str] = ()
    text: Sequence[str] = ()
    dates: Sequence[str] = ()
    numbers: Sequence[str] = ()
    required: Sequence[str] = ()
    aliases: Mapping[str, Sequence[str]] = field(default_factory=dict)
    exact: Sequence[str] = ()
    """Those that most files lack, so that a header like one of them is some other column."""

    @property
    def all(self) -> list[str]:
        return list(dict.fromkeys([*self.keys, *self.text, *self.dates, *self.numbers]))


def read_table(
    path: str,
    options: DataOptions,
    *,
    keys: Sequence[str] = (),
    text: Sequence[str] = (),
    dates: Sequence[str] = (),
    numbers: Sequence[str] = (),
    required: Sequence[str] = (),
    aliases: Mapping[str, Sequence[str]] | None = None,
    spelled_like: pl.DataFrame | None = None,
    exact: Sequence[str] = (),
) -> UserTable:
    """Read one file in any format, encoding and spelling that a sales file may have.

    `keys` and `text` become String, `dates` Date and `numbers` Float64, with null for an empty cell. A column that
    the file lacks is absent from the result, unless it is `required`: then it must be there, with no empty cell.
    `aliases` gives other headers for a column. Keys take the spelling of the same column of `spelled_like`, so that
    870 finds the store 0870, and DAIRY finds dairy. Rows that are no data are left out, and other columns are named
    in a notice. A file with only a header gives no rows.

        stock = read_table("stock.csv", options, keys=options.keys, numbers=["on_hand", "pack"],
                           required=[*options.keys, "on_hand"], spelled_like=panel.keys)
        stock.refuse_if(pl.col("pack") <= 0, "'pack' must be above zero.")
    """
    like = pl.DataFrame() if spelled_like is None else spelled_like
    in_sales = {key: spellings(ids.as_text(like[key])) for key in keys if key in like.columns}
    columns = Columns(keys, text, dates, numbers, required, aliases or {}, exact)
    return read_columns(path, columns, in_sales, Reading(options))


def read_columns(path: str, columns: Columns, in_sales: Mapping[str, pl.Series], reading: Reading) -> UserTable:
    """`read_table` within a reading of the sales, whose order of day and month then holds here too."""
    with scratch_folder() as scratch:
        sheets = open_sheets(path, columns.all, reading, scratch)
        if len(sheets) > 1:
            raise InputError(f"{path}: is {len(sheets)} files. Give one.")
        sheet = _with_our_names(sheets[0], columns, reading)
        table = gather([sheet], Wanted(columns.required, columns.all), reading).numbered()
    present = [name for name in columns.all if name in table]
    if LINE in present:
        raise InputError(f"{sheet.name}: a column cannot be called '{LINE}' here. Rename it, in the sales file too.")
    headers = {name: sheets[0].header[names.candidates(name, sheet.header)[0]] for name in present}
    table = table.with_columns(*(ids.labels(table[name]) for name in present if name in (*columns.keys, *columns.text)))
    table = _data_rows(table, columns, in_sales, headers, reading)
    for key in columns.keys:
        if key in table and key in in_sales:
            table = ids.respelled(table, key, in_sales[key], reading, any_case=True)
    table = _with_dates(table, [name for name in columns.dates if name in table], reading)
    written = {name: ids.labels(table[name]).cast(pl.String) for name in columns.numbers if name in table}
    table = table.with_columns(*(_finite(table, name, reading) for name in written))
    for name in columns.required:
        if table[name].has_nulls():
            table.refuse(table[name].is_null(), f"'{name}' is empty. Fill it in, or delete the row.")
    frame = table.frame.select(*present, (pl.col(ROW).cast(pl.Int64) + sheet.first_row).alias(LINE))
    return UserTable(sheet.name, frame.cast({pl.Categorical: pl.String}), reading.notices, headers, written)


def _data_rows(
    table: Table, columns: Columns, in_sales: Mapping[str, pl.Series], headers: dict[str, str], reading: Reading
) -> Table:
    """Without blank rows, totals, repeated headers and notes at the foot. A row of units is added to `headers`."""
    cells = pl.DataFrame([table[ROW], *(ids.labels(table[name]).cast(pl.String) for name in headers)])
    figures = [name for name in columns.numbers if name in headers]
    labels = [name for name in (*columns.keys, *columns.dates) if name in headers]

    def any_of(test: Callable[[pl.Expr, str], pl.Expr], among: Sequence[str]) -> pl.Expr:
        return pl.any_horizontal(pl.lit(False), *(test(pl.col(name), name).fill_null(False) for name in among))

    def is_foreign(cell: pl.Expr, name: str) -> pl.Expr:
        return ~cell.is_in(in_sales[name].implode()) if name in in_sales else ~cell.str.contains(r"\d")

    has_figure = any_of(lambda cell, _: cell.str.contains(r"\d"), figures)
    is_known = any_of(lambda cell, name: ~is_foreign(cell, name), labels)
    needed = [name for name in columns.required if name not in figures]
    is_lacking = any_of(lambda cell, _: cell.is_null(), needed)
    is_called_total = any_of(lambda cell, name: cell.str.contains(names.TOTAL) & is_foreign(cell, name), labels)
    sums = {name: numbers.rough(table[name]) for name in figures}
    is_sum = any_of(
        lambda _, name: pl.lit(((2 * sums[name] - sums[name].sum()).abs() < 0.01) & (sums[name] != 0)), figures
    )
    is_blank = ~any_of(lambda cell, _: cell.is_not_null(), list(headers))
    is_last = (is_lacking | is_blank).reverse().cum_min().reverse().cast(pl.Boolean) & ~is_known
    is_first = pl.col(ROW) == pl.col(ROW).min()
    kinds = {
        "units": is_first & ~has_figure & ~is_known & any_of(lambda cell, _: cell.is_not_null(), figures),
        "repeated headers": any_of(lambda cell, name: cell == headers[name], [*labels, *figures]) & ~is_known,
        "totals": (is_called_total & (is_lacking | (len(needed) < 2))) | (is_last & is_sum),
        "notes at the foot": is_last & ~has_figure & bool(figures),
    }
    left_out = cells.select(is_blank).to_series()
    for kind, rows in cells.select(**kinds).to_dict().items():
        if (rows := rows & ~left_out).any():
            message = f"{rows.sum():,} rows of {kind} are left out. The first: {table.first(rows)}."
            reading.note("other_rows", rows.sum(), message)
            headers |= {
                name: f"{headers[name]} ({cells[name][0]})" for name in figures if kind == "units" and cells[name][0]
            }
        left_out |= rows
    return table.without(left_out)


def _with_our_names(sheet: Sheet, columns: Columns, reading: Reading) -> Sheet:
    """An absent key means all series, so a header that is nearly a key must not pass as some other column."""
    header = list(sheet.header)
    taken = {n for name in columns.all for n in names.candidates(name, header)}
    for name, others in columns.aliases.items():
        free = [n for other in others for n in names.candidates(other, header) if n not in taken]
        if free and not names.candidates(name, header):
            header[free[0]] = name
            taken.add(free[0])
    unused = [cell for n, cell in enumerate(header) if cell and n not in taken]
    for name in (name for name in columns.all if name not in columns.exact and not names.candidates(name, header)):
        for cell in unused:
            is_same_key = name in columns.keys and names.stem(cell) == names.stem(name)
            if is_same_key or difflib.SequenceMatcher(None, names.fold(cell), names.fold(name)).ratio() > _MISSPELT:
                problem = f"no column '{name}'. Did you mean '{cell}'? Rename it, or remove it if it is another."
                raise InputError(f"{sheet.name}: {problem}")
    if unread := [cell for cell in unused if not names.says(cell, "remark")]:
        message = f"{len(unread)} columns of {sheet.name} are not read: {', '.join(unread)}."
        reading.note("unused_columns", len(unread), message)
    return replace(sheet, header=header)


def _with_dates(table: Table, columns: list[str], reading: Reading) -> Table:
    """The columns are read as one, since 25/03 in one of them shows what 04/03 means in another."""
    spelled = [name for name in columns if table[name].dtype == pl.Categorical]
    table = table.with_columns(*(read_dates(table, name, reading)[0] for name in columns if name not in spelled))
    if not spelled:
        return table
    name, height = " or ".join(spelled), table.frame.height
    stacked = pl.concat(table.frame.select(ROW, pl.col(column).alias(name)) for column in spelled)
    days = read_dates(replace(table, frame=stacked), name, reading, are_periods=False)[0].cast(pl.Date)
    return table.with_columns(*(days.slice(n * height, height).alias(column) for n, column in enumerate(spelled)))


def _finite(table: Table, name: str, reading: Reading) -> pl.Series:
    if (unknown := matches(table[name], numbers.NO_FIGURE)).any():
        first = f"The first: {table.first(unknown)}."
        reading.note(
            "no_figure", unknown.sum(), f"{unknown.sum():,} cells of '{name}' hold no figure, and are empty. {first}"
        )
        table = table.with_columns(table[name].cast(pl.String).set(unknown, None).cast(pl.Categorical))
    values = numbers.read_numbers(table, name, reading, pl.Float64, lenient=False).fill_nan(None)
    if (endless := values.is_infinite().fill_null(False)).any():
        table.refuse(endless, f"'{name}' is infinite. Correct it, or leave it empty.")
    return values
