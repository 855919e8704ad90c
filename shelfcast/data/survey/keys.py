"""Which columns identify a series."""

import re

import polars as pl

from shelfcast.data.read import columns, names
from shelfcast.data.read.gather import filename_values
from shelfcast.data.read.ids import BLANK
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.repeats import LINE
from shelfcast.data.read.table import ROW, Table, matches, spellings
from shelfcast.data.survey.proposal import Proposal
from shelfcast.data.survey.roles import PEOPLE, PLANNED

_MEASURES = names.UNITS | names.SALES | names.MONEY | names.COUNTS | names.PRICE | names.DATE | PLANNED | {"stock"}
_UNIQUE = 0.99


def could_be_key(table: Table, name: str, reading: Reading) -> bool:
    words, column = names.words(name), table[name]
    if column.null_count() == len(column) or column.dtype.is_temporal():
        return False
    if _is_named(name, names.STORE) or _is_named(name, names.ITEM):
        return True
    kind = columns.kind_of(table, name, reading)
    if words & PEOPLE or kind in ("flag", "date") or (words & _MEASURES and kind != "text"):
        return False
    if kind == "text":
        return not words & PLANNED
    values = column.unique().drop_nulls().cast(pl.String)
    return bool(words & names.ID) or values.str.contains(r"^\s*\d+(\.0)?\s*$").sum() > 0.9 * len(values) - 1


def choose_keys(table: Table, likely: list[str], proposal: Proposal) -> tuple[Table, bool]:
    """Also says whether the rows are lines of receipts. The table comes back with blank keys filled."""
    date = proposal.options.date
    table = table.in_file_order() if any(table[name].has_nulls() for name in likely) else table
    filled = _filled_down(table, likely, date)
    table = table.with_columns(*filled)
    is_timed = LINE in table and table[LINE].n_unique() > 2
    keys = proposal.options.keys
    if not proposal.is_given("keys"):
        named = [name for words in (names.STORE, names.ITEM) if (name := _best_named(table, likely, words))]
        table, from_files = _with_file_key(table, likely, proposal)
        keys, reason = _search(table.frame, [*from_files, *named], likely, date, is_timed)
        proposal.choose(
            "keys", [name for name in dict.fromkeys([*from_files, *named[:-1], *likely]) if name in keys], reason
        )
    if any(column.name in keys for column in filled):
        proposal.choose("blank_keys", "fill_down", "a key is written once per group of rows, as in merged cells")
    elif blank := [key for key in keys if table[key].has_nulls()]:
        proposal.choose("blank_keys", "keep", f"some rows have no {blank[0]}; they count as '{BLANK}'")
    is_log = is_timed and table.frame.select(*keys, date).n_unique() < table.frame.height
    if is_log:
        proposal.choose("duplicates", "sum", "the rows are lines of receipts; a second export is still left out")
    return table, is_log or is_timed


def _is_named(name: str, vocabulary: frozenset[str]) -> bool:
    """`store`, `Store No` and `id_store` name a store; `store_type` does not."""
    thing, extra = "|".join(vocabulary), "|".join(names.ID | names.LABEL)
    return bool(re.fullmatch(f"({extra})?({thing})а?({thing}|{extra})*", names.fold(name)))


def _best_named(table: Table, likely: list[str], vocabulary: frozenset[str]) -> str | None:
    """A code is a better key than a name, which gets edited and mistyped."""

    def merit(name: str) -> tuple[bool, bool, int]:
        is_prose = bool(names.words(name) & names.LABEL) or spellings(table[name]).str.contains(" ").mean() > 0.5  # type: ignore[operator]
        return table[name].null_count() < 0.01 * table.frame.height, not is_prose, table[name].n_unique()

    return max((name for name in likely if _is_named(name, vocabulary)), key=merit, default=None)


def _search(
    frame: pl.DataFrame, named: list[str], likely: list[str], date: str, is_timed: bool
) -> tuple[list[str], str]:
    def cells(keys: list[str]) -> int:
        return frame.select(*keys, date).n_unique()

    lasting = [name for name in likely if name not in named and _lasts(frame, name, date)]
    keys, rows = list(named), frame.select(pl.exclude("^\x00.*$")).n_unique()
    while not is_timed and lasting:
        # Text before numbers, which could be a measure that happens to differ from row to row.
        gains = {name: gain for name in lasting if (gain := cells([*keys, name]) - cells(keys)) > 0}
        # A label that was edited in a few rows is not a key; nor is a number that only splits a few duplicates.
        gains = {
            name: gain for name, gain in gains.items() if gain > 0.2 * (rows - cells(keys)) or _is_text(frame[name])
        }
        if not gains:
            break
        best = max(gains, key=lambda name: (_is_text(frame[name]), gains[name], bool(names.words(name) & names.ID)))
        keys.append(best)
        lasting.remove(best)
    if not is_timed and cells(keys) >= _UNIQUE * rows:
        for name in [name for name in keys if name not in named]:
            if cells(fewer := [key for key in keys if key != name]) == cells(keys):
                keys = fewer
        return keys, "with the date, they tell the rows apart" if keys else "one row per date: a single series"
    if named:
        return named, "named like a store or an item; rows of the same day are summed"
    text = [name for name in likely if _is_text(frame[name]) and _lasts(frame, name, date)]
    if not is_timed and len(keys) > 1:
        return [key for key in keys if key in text], "the labels that most rows differ in; a guess"
    finest = max(text, key=lambda name: frame[name].n_unique(), default=None)
    return ([finest], "the label with the most values; a guess") if finest else ([], "no column names a store or item")


def _is_text(column: pl.Series) -> bool:
    return bool(names.words(column.name) & names.ID) or not spellings(column).str.contains(r"^[1-9]\d{0,4}$|^0$").all()


def _lasts(frame: pl.DataFrame, name: str, date: str) -> bool:
    """A key's values come back period after period, unlike a row number or a measure."""
    days_per_value = frame.select(name, date).n_unique() / frame[name].n_unique()
    days = frame[date].n_unique()
    return days_per_value >= (min(2, days) if _is_text(frame[name]) else 0.4 * days)


def _filled_down(table: Table, likely: list[str], date: str) -> list[pl.Series]:
    """The columns that are written only on the first row of each group."""
    found = []
    for name in likely:
        column = table[name]
        if column[0] is None or column.null_count() < 0.3 * len(column) or matches(column, names.TOTAL).any():
            continue
        written = (column.filter(table[ROW].is_first_distinct()) if table.period_column else column).drop_nulls()
        if (written != written.shift()).fill_null(True).all() and written.n_unique() > 1:
            found.append(column.forward_fill())
    is_unique = table.with_columns(*found).frame.select(*likely, date).n_unique() == table.frame.height
    return found if is_unique else []


def _with_file_key(table: Table, likely: list[str], proposal: Proposal) -> tuple[Table, list[str]]:
    """Files that cover the same series and dates with other figures are each a store, named only by the file."""
    options = proposal.options
    if options.from_filename not in (None, options.date):
        return table, [options.from_filename] if options.from_filename else []
    if len(table.sheets) < 2 or options.from_filename or _best_named(table, likely, names.STORE):
        return table, []
    labels = [name for name in likely if _is_text(table[name]) or _is_named(name, names.ITEM)]
    frame = table.frame.select(*labels, options.date, options.target, table.sheet_of_rows().alias("\x00file"))
    cells = frame.group_by(*labels, options.date).agg(pl.col("\x00file", options.target).n_unique())
    if cells.filter(pl.col("\x00file") > 1, pl.col(options.target) > 1).height < 0.3 * cells.height:
        return table, []
    name = next(name for name in ("store", "file", "source_file") if not names.candidates(name, table.frame.columns))
    proposal.choose("from_filename", name, "the files cover the same dates, and only their names tell them apart")
    values = pl.Series(name, filename_values(table.sheets, is_date=False), dtype=pl.Categorical)
    return table.with_columns(values.gather(table.sheet_of_rows())), [name]
