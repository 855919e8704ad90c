"""Rows that are not data: blank ones, repeated headers, totals, and notes at the foot."""

from dataclasses import replace
from functools import reduce
from operator import and_, or_

import polars as pl

from shelfcast.data.read import names, numbers
from shelfcast.data.read.date_text import looks_like_dates
from shelfcast.data.read.ids import checked_keys, tidy
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.table import OURS, ROW, Table, matches, per_spelling, spellings, translate

_LONGEST_FOOT = 12
_DEEPEST_OVERLAP = 4


def data_rows(table: Table, date: str | None, keys: list[str], value: str | None, reading: Reading) -> Table:
    """`value` is the column that every row of data is about, if there is one."""
    anchor = date if date and not table.period_column else keys[0] if keys else None
    if table.period_column and value:
        table = _without_wide_totals(_blanks_as_null(table, [*keys, value]), keys, value, reading)
    if anchor is None or not _is_suspect(table[anchor], anchor, anchor == date):
        return table
    given = [name for name in table.frame.columns if not name.startswith(OURS) and name != table.period_column]
    table = _blanks_as_null(table, given)
    blank = reduce(and_, (table[name].is_null() for name in given))
    table = _drop(table, blank, "blank_rows", "blank rows", reading)
    if table[anchor].dtype == pl.Categorical:
        is_header = per_spelling(table[anchor], lambda text: _is_name(text, anchor)).fill_null(False)
        table = _drop(table, is_header, "repeated_headers", "rows that repeat the header", reading)
    if anchor != date:
        return table
    undated = ~_is_dated(table[anchor])
    labelled = reduce(or_, (matches(table[name], names.TOTAL) for name in given))
    table = _drop_totals(table, undated & labelled, value, reading)
    table = _drop(table, _units(table, anchor, value), "unit_rows", "rows of units under the header", reading)
    return _drop(table, _foot(table, anchor, keys, value), "foot_rows", "rows of totals or notes at the foot", reading)


def without_total_series(table: Table, keys: list[str], target: str, reading: Reading) -> Table:
    """A series that is called "Total" is one only if it adds up. It is also the name of a toothpaste."""
    for key in keys:
        if (called := matches(table[key], names.TOTAL)).any():
            stated, rest = (float(table[target].filter(rows).cast(pl.Float64).sum()) for rows in (called, ~called))
            if any(abs(stated - times * rest) <= 0.001 * abs(rest) for times in (1, 2)) and rest:
                table = _drop(table, called, "total_rows", "rows of totals", reading)
    if reading.options.subtotals != "keep" and not reading.part:
        check_total_series(table, None, keys, reading)
    return table


def check_total_series(table: Table, is_sum: pl.Series | None, keys: list[str], reading: Reading) -> None:
    """Rows that exceed a series called Total overlap, as towns do with their regions."""
    target = reading.options.target
    for key in keys:
        if not (called := matches(table[key], names.TOTAL_OR_ALL)).any():
            continue
        figures = table[target].cast(pl.Float64)
        stated, ours = (float(figures.filter(rows).sum()) for rows in (called, ~called & (is_sum is None or ~is_sum)))
        if not ours / _DEEPEST_OVERLAP < stated < ours / 1.005:
            continue
        if (table.frame.filter(~called).group_by(key).agg(pl.col(target).sum())[target] < stated).all():
            message = (
                f"1 total in {table.name}, '{table[key].filter(called)[0]}', is {stated:,.0f}, but the other rows add "
                f"up to {ours:,.0f}. If some lie inside others, leave them out with data.skip_rows. If it is no total, "
                "set data.subtotals to keep."
            )
            reading.note("total_differs", 1, message)


def _is_suspect(column: pl.Series, name: str, is_date: bool) -> bool:
    """Every row that is not data shows in this column, so that a clean table is passed at a glance."""
    if column.has_nulls() or column.dtype != pl.Categorical:
        return column.has_nulls()
    text = spellings(column)
    return not looks_like_dates(text).all() if is_date else tidy(text).has_nulls() or _is_name(text, name).any()


def _is_name(text: pl.Series, name: str) -> pl.Series:
    return text.str.to_lowercase().str.replace_all(r"[\W_]", "") == (names.fold(name) or name)


def _is_dated(column: pl.Series) -> pl.Series:
    if column.dtype != pl.Categorical:
        return column.is_not_null()
    return per_spelling(column, looks_like_dates).fill_null(False)


def _blanks_as_null(table: Table, columns: list[str]) -> Table:
    for name in columns:
        if (
            table[name].dtype == pl.Categorical
            and (empty := (text := spellings(table[name])).str.contains(r"^\s*$")).any()
        ):
            table = table.with_columns(translate(table[name], text, text.set(empty, None).cast(pl.Categorical)))
    return table


def _units(table: Table, date: str, value: str | None) -> pl.Series:
    """A second line of the header, such as `pcs` under the quantity."""
    is_first = table.numbered()[ROW].is_in(table.starts)
    has_digits = [matches(table[name], r"\d") for name in (date, value) if name]
    is_text = all(table[name].dtype == pl.Categorical for name in (date, value) if name)
    return is_first & ~reduce(or_, has_digits) & is_text


def _foot(table: Table, date: str, keys: list[str], value: str | None) -> pl.Series:
    """Undated rows after a sheet's last dated one, unless they look like a sale that has lost its date."""
    facts = pl.DataFrame({"sheet": table.sheet_of_rows(), "dated": _is_dated(table[date])})
    facts = facts.with_columns(n=table.numbered()[ROW].rank("dense"))
    beyond = pl.col("n").cast(pl.Int64) - pl.col("n").filter("dated").max().over("sheet")
    at_foot = facts.select(beyond.is_between(1, _LONGEST_FOOT).fill_null(False)).to_series()
    has_value = table[value].is_not_null() if value else at_foot & False
    # A lone series has no key to show that a row is a sale, but a mistyped date shows it.
    named = [table[key].is_not_null() for key in keys] or [matches(table[date], r"^\W*\d")]
    return at_foot & ~(has_value & reduce(and_, named))


def _without_wide_totals(table: Table, keys: list[str], value: str, reading: Reading) -> Table:
    """Also drops the empty cells: like the absent rows of a long table, they follow `data.missing`."""
    fills_down = reading.options.blank_keys == "fill_down"
    # A row without figures may still carry the key of the rows below it.
    table = table.without(reduce(and_, (table[name].is_null() for name in (value, *(keys if fills_down else [])))))
    if not keys or table.frame.is_empty():
        return table
    blank = [table[key].is_null() for key in keys]
    labelled = reduce(or_, (matches(table[key], names.TOTAL) for key in keys))
    rows = pl.DataFrame([table[ROW], table.sheet_of_rows().alias("sheet")])
    is_last = rows.select(pl.col(ROW) == pl.col(ROW).max().over("sheet")).to_series()
    is_first = rows.select(pl.col(ROW) == pl.col(ROW).min().over("sheet")).to_series()
    bare = reduce(or_, (matches(table[key], names.BARE_TOTAL) for key in keys)) & (len(keys) == 1)
    totals = labelled & reduce(or_, blank) | is_last & ~is_first & (bare | reduce(and_, blank))
    table = _drop_totals(table, totals, value, reading)
    table = checked_keys(table, keys, reading, "fill_down") if fills_down else table
    return table.without(table[value].is_null())


def _drop_totals(table: Table, rows: pl.Series, value: str | None, reading: Reading) -> Table:
    if value and value in table and rows.any():
        totals = table.numbered().frame.filter(rows)
        stated = totals.select(ROW, numbers.rough(totals[value])).drop_nulls().group_by(ROW).sum().sort(ROW)
        table = replace(table, stated_totals=tuple(stated[value]))
    return _drop(table, rows, "total_rows", "rows of totals", reading)


def check_stated_total(table: Table, target: str, reading: Reading) -> None:
    """A file's own total is a witness that no row was lost, doubled or misread."""
    if not table.stated_totals or reading.part or reading.options.only_rows or reading.options.skip_rows:
        return
    ours, stated = float(table[target].cast(pl.Float64).sum()), table.stated_totals
    # The rows may be one grand total, subtotals, or both.
    readings = (max(stated), sum(stated), sum(stated) / 2)
    if all(abs(total - ours) > 0.005 * abs(total) + 0.5 for total in readings):
        message = (
            f"1 total in {table.name} is {max(stated):,.2f}, but the rows of '{target}' add up to {ours:,.2f}. "
            "Check that the export is whole, and that no row is a subtotal."
        )
        reading.note("total_differs", 1, message)


def _drop(table: Table, rows: pl.Series, code: str, what: str, reading: Reading) -> Table:
    if rows.any():
        count = table[ROW].filter(rows).n_unique() if table.period_column else rows.sum()
        reading.note(code, count, f"{count:,} {what} are left out. The first: {table.first(rows)}.")
    return table.without(rows)
