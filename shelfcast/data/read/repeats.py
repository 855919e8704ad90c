"""Several rows for one series and date: the lines of receipts, which add up, or a second export, which must not."""

import math
from typing import NoReturn

import numpy as np
import polars as pl

from shelfcast.data.distinct import BLOCK, distinct_codes
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.table import ROW, Table
from shelfcast.runtime.threads import across_cores

LINE = "\x00line"
"""What tells a receipt's line from others of the same day: a hash of its time and receipt number."""
_COPIES, _DIFFER = "\x00copies", "\x00differ"
_CHANCE = 1e-4
_LEAST_DOUBLED = 4


def has_repeats(frame: pl.DataFrame, by: list[str]) -> bool:
    """For keys and dates with no empty cell. Ticking off a grid is far quicker and smaller than a hash table."""
    codes = frame.select(pl.col(by).to_physical())
    distinct = [distinct_codes(column) for column in codes]
    size = math.prod(map(len, distinct))
    if frame.is_empty() or size > 8 * frame.height:
        return codes.n_unique() < frame.height
    ranks = [np.cumsum(np.bincount(values - values[0])) - 1 for values in distinct]
    seen = np.zeros(size, dtype=bool)

    def tick_off(block: pl.DataFrame) -> None:
        cells = np.zeros(block.height, dtype=np.int64)
        for column, values, rank in zip(block, distinct, ranks, strict=True):
            cells *= len(values)
            cells += rank[column.to_numpy() - values[0]]
        seen[cells] = True

    across_cores(tick_off, codes.iter_slices(BLOCK))
    return bool(np.count_nonzero(seen) < frame.height)


def settle_repeats(table: Table, reading: Reading) -> tuple[Table, bool]:
    """The rows to keep, and whether those that still repeat a series and date are to be summed."""
    options = reading.options
    cell = [*options.keys, options.date]
    if not has_repeats(table.frame, cell):
        return table, False
    table = table.numbered()
    if options.duplicates in ("first", "last"):
        row = pl.struct(cell)
        stands = row.is_first_distinct() if options.duplicates == "first" else row.is_last_distinct()
        others = ~table.frame.select(stands).to_series()
        message = f"{others.sum():,} rows give way to the {options.duplicates} of a series and date (data.duplicates)."
        reading.note("replaced_rows", others.sum(), message)
        return table.without(others), False
    if options.duplicates == "error":
        return without_copies(table, cell, reading, options.target), False
    is_log = options.count_rows or (LINE in table and table[LINE].n_unique() > 1)
    if options.duplicates != "sum_all":
        table = _without_second_export(table, reading)
    if options.duplicates == "auto" and not is_log and not reads_as_lines(table, cell, options.target):
        return without_copies(table, cell, reading, options.target), False
    if count := table.frame.height - table.frame.select(cell).n_unique():
        identical = table.frame.height - table.frame.drop(ROW).n_unique()
        message = f"{count:,} rows repeat a series and date, and are summed as lines of receipts (data.duplicates)."
        if identical:
            message += f" {identical:,} of them equal another line."
        reading.note("summed_rows", count, message)
    return table, bool(count)


def without_copies(table: Table, cell: list[str], reading: Reading, target: str | None = None) -> Table:
    """For a table with one row per cell: a copy of a row is dropped, and a rival to it is an error."""
    copies = ~table.frame.select(pl.struct(pl.exclude(ROW)).is_first_distinct()).to_series()
    # A log in which every line is one unit has nothing but copies.
    is_tally = target is not None and copies.any() and (table[target].abs() == 1).all()
    kept = table if is_tally else table.without(copies)
    if kept.frame.select(cell).is_duplicated().any():
        _refuse_rivals(kept, cell, target is not None)
    _note_copies(table, copies, reading)
    return kept


def _note_copies(table: Table, copies: pl.Series, reading: Reading) -> None:
    if count := copies.sum():
        message = (
            f"{count:,} rows are duplicates of others, as when a file is exported twice, and are left out "
            f"(data.duplicates). The first: {table.first(copies)}."
        )
        reading.note("duplicate_rows", count, message)


def _refuse_rivals(table: Table, cell: list[str], is_sales: bool) -> NoReturn:
    later = ~table.frame.select(pl.struct(cell).is_first_distinct()).to_series()
    values = table.frame.filter(later).select(cell).row(0, named=True)
    same = table.frame.select(pl.all_horizontal(pl.col(name) == value for name, value in values.items())).to_series()
    where = ", ".join(f"{name}={value}" for name, value in values.items())
    fix = (
        "Add the column that tells them apart to data.keys, or set data.duplicates to sum (lines of receipts) "
        "or last (corrections)."
    )
    table.refuse(
        later,
        f"a duplicate of {table.first(same)} ({where}). {fix if is_sales else 'Keep one of them.'}",
        "duplicates" if is_sales else "",
        ["sum", "last"],
    )


def reads_as_lines(table: Table, cell: list[str], target: str) -> bool:
    """Without times or receipt numbers: lines repeat all through the file, and their quantities differ."""
    cells = table.frame.group_by(cell).agg(
        (pl.len() > 1).alias(_COPIES), (pl.col(target).n_unique() > 1).alias(_DIFFER), (pl.col(target) != 0).any()
    )
    repeated = cells.filter(pl.col(_COPIES) & pl.col(target))
    differing = repeated.filter(_DIFFER)
    days = cells[cell[-1]].sort()
    if differing.height < max(3, 0.05 * cells.filter(target).height, 0.25 * repeated.height):
        return False
    span = differing[cell[-1]].to_physical()
    return bool(span.max() - span.min() >= 0.5 * (days[-1] - days[0]).days)  # type: ignore[operator]


def _without_second_export(table: Table, reading: Reading) -> Table:
    """Two equal lines are ordinary at a till. A whole day, or store, in which every line comes twice is not."""
    options = reading.options
    content = [name for name in table.frame.columns if name != ROW]
    lines = table.frame.group_by(content).agg(pl.len().alias(_COPIES))
    if lines.height == table.frame.height:
        return table
    copies = lines[_COPIES].to_numpy()
    has_sale = (lines[options.target] != 0).fill_null(False).to_numpy()
    whole_file = np.gcd.reduce(copies) if has_sale.sum() >= _LEAST_DOUBLED else 1
    by_key = [[key] for key in options.keys]
    groups = [[options.date], *by_key, *([*key, options.date] for key in by_key if len(by_key) > 1)]
    factors = [_times_exported(lines.select(group), copies // whole_file, has_sale) for group in groups]
    times = whole_file * np.max(factors, axis=0)
    if (times == 1).all():
        return table
    lines = lines.with_columns(pl.Series(_COPIES, copies // times))
    counted = table.frame.join(lines, on=content, how="left", nulls_equal=True, maintain_order="left")
    surplus = counted.select(pl.int_range(pl.len()).over(content) >= pl.col(_COPIES)).to_series()
    _note_copies(table, surplus, reading)
    return table.without(surplus)


def _times_exported(by: pl.DataFrame, copies: np.ndarray, has_sale: np.ndarray) -> np.ndarray:
    """Per distinct line: the factor that all counts in its group share, where chance does not explain that."""
    group = by.select(pl.struct(pl.all().to_physical()).rank("dense") - 1).to_series().to_numpy()
    factor = np.zeros(group.max() + 1, dtype=copies.dtype)
    np.gcd.at(factor, group, copies)
    evidence = np.bincount(group, weights=has_sale)
    if by.dtypes == [pl.Date]:
        # Two exports overlap by a run of days, whose evidence counts together.
        run = np.cumsum(np.diff(factor, prepend=0) != 0)
        evidence = np.bincount(run, weights=evidence)[run]
    others = copies[factor[group] == 1]
    # Equal lines come in runs, as when a customer buys two of everything, so their chance is never taken as tiny.
    chance = max((np.count_nonzero(others % 2 == 0) + 1) / (len(others) + 2), 0.25 if by.width == 1 else 0.6)
    return np.where(evidence * np.log(chance) < np.log(_CHANCE / len(factor)), factor, 1)[group]
