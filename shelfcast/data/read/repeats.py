"""Several rows for one series and date: the lines of receipts, which add up, or a second export, which must not."""

from dataclasses import replace
from typing import NoReturn

import numpy as np
import polars as pl

from shelfcast.data.read.reading import Reading
from shelfcast.data.read.table import ROW, Table

LINE = "\x00line"
"""What tells a receipt's line from others of the same day: a hash of its time and receipt number."""
_COPIES, _TIMES = "\x00copies", "\x00times"
_CHANCE = 1e-4
_LEAST_DOUBLED = 4


def has_repeats(frame: pl.DataFrame, by: list[str]) -> bool:
    """Sorting hashes takes a fraction of a hash table's memory."""
    hashes = np.empty(frame.height, dtype=np.uint64)
    for start in range(0, frame.height, 1 << 21):
        part = frame.slice(start, 1 << 21).select(pl.col(by).to_physical())
        hashes[start : start + part.height] = part.hash_rows().to_numpy()
    hashes.sort()
    return bool((hashes[1:] == hashes[:-1]).any())


def settle_repeats(table: Table, reading: Reading) -> tuple[Table, bool]:
    """The rows to keep, and whether those that still repeat a series and date are to be summed."""
    options = reading.options
    cell = [*options.keys, options.date]
    if not has_repeats(table.frame, cell):
        return table, False
    table = table.numbered()
    if options.duplicates == "last":
        earlier = ~table.frame.select(pl.struct(cell).is_last_distinct()).to_series()
        message = f"{earlier.sum():,} rows give way to a later row for the same series and date (data.duplicates)."
        reading.note("replaced_rows", earlier.sum(), message)
        return table.without(earlier), False
    is_log = LINE in table and table[LINE].n_unique() > 1
    if options.duplicates != "sum_all":
        table = _without_second_export(table, reading)
    if options.duplicates == "auto" and not is_log and not _reads_as_lines(table, cell, options.target):
        return without_copies(table, cell, reading, options.target), False
    if count := table.frame.height - table.frame.select(cell).n_unique():
        identical = table.frame.height - table.frame.drop(ROW).n_unique()
        message = f"{count:,} rows repeat a series and date, and are summed as lines of receipts (data.duplicates)."
        reading.note("summed_rows", count, message + f" {identical:,} of them equal another line." * bool(identical))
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
    table.refuse(later, f"a duplicate of {table.first(same)} ({where}). {fix if is_sales else 'Keep one of them.'}")


def _reads_as_lines(table: Table, cell: list[str], target: str) -> bool:
    """Without times or receipt numbers: lines repeat all through the file, and their quantities differ."""
    cells = table.frame.group_by(cell).agg(
        (pl.len() > 1).alias(_COPIES), (pl.col(target).n_unique() > 1).alias(_TIMES), (pl.col(target) != 0).any()
    )
    repeated = cells.filter(pl.col(_COPIES) & pl.col(target))
    differing = repeated.filter(_TIMES)
    days = cells[cell[-1]].sort()
    if differing.height < max(3, 0.05 * cells.filter(target).height, 0.25 * repeated.height):
        return False
    span = differing[cell[-1]].to_physical()
    return bool(span.max() - span.min() >= 0.5 * (days[-1] - days[0]).days)  # type: ignore[operator]


def _without_second_export(table: Table, reading: Reading) -> Table:
    """Two equal lines are ordinary at a till. A whole day, or store, in which every line comes twice is not."""
    options = reading.options
    content = [name for name in table.frame.columns if name != ROW]
    lines = table.frame.group_by(content).agg(pl.len().alias(_COPIES)).with_columns(pl.lit(1).alias(_TIMES))
    if lines.height == table.frame.height:
        return table
    by_key = [[key] for key in options.keys]
    for group in [[options.date], *by_key, *([*key, options.date] for key in by_key if len(by_key) > 1), []]:
        lines = lines.with_columns(_times_exported(lines, group, options.target).alias(_TIMES))
    if (lines[_TIMES] == 1).all():
        return table
    counted = table.frame.join(lines, on=content, how="left", nulls_equal=True, maintain_order="left")
    copies = counted.select(pl.int_range(pl.len()).over(content) >= pl.col(_COPIES) // pl.col(_TIMES)).to_series()
    _note_copies(table, copies, reading)
    return replace(table, frame=table.frame.filter(~copies))


def _times_exported(lines: pl.DataFrame, group: list[str], target: str) -> pl.Series:
    """Per distinct line: the factor that all lines of its group share, where chance does not explain it."""
    over = group or pl.lit(0)
    left = pl.col(_COPIES) // pl.col(_TIMES)
    facts = lines.with_columns(left.alias(_COPIES)).select(
        left=_COPIES,
        factor=pl.col(_COPIES).min().over(over),
        evidence=(pl.col(target) != 0).sum().over(over),
        group=pl.struct(group).hash() if group else pl.lit(0),
    )
    factor = pl.col("factor")
    facts = facts.with_columns(whole=(factor > 1) & (pl.col("left") % factor == 0).all().over("group"))
    whole, others = facts.filter("whole"), facts.filter(~pl.col("whole"))
    chance_repeats = others.filter(pl.col("left") > 1).height
    rate = (chance_repeats + 1) / (others.height + 2) if others.height else 0
    # Repeats come in runs, as when a customer buys two of everything, so the rate is never taken as tiny.
    needed = np.log(_CHANCE / facts["group"].n_unique()) / np.log(max(rate, 0.25 if len(group) < 2 else 0.6))
    is_doubled = pl.col("whole") & (pl.col("evidence") >= (max(_LEAST_DOUBLED, needed) if group else _LEAST_DOUBLED))
    # Small groups are evidence together, where nearly every repeat in the file is in one of them.
    together = whole.filter(pl.col("evidence") > 1).height
    if len(group) == 1 and together >= max(needed, 4 * chance_repeats, 0.8 * whole.height):
        is_doubled = pl.col("whole")
    return lines[_TIMES] * facts.select(pl.when(is_doubled).then(factor).otherwise(1)).to_series()
