"""Rows that are the sum of other rows: the groups of a pivot table, or a store called "All stores"."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from shelfcast.data.description import Frequency
from shelfcast.data.read import names, sums
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.table import ROW, Table, matches

_UNIT, _BUCKET, GROUP = "\x00unit", "\x00bucket", "\x00group"
# Periods are folded into this many sums, which keeps every sum of rows true. More would cost memory and prove no more.
_BUCKETS = 64
# A warning looks at the latest rows only, so that a large file is not read much slower for it.
_WARNING_ROWS, _WARNING_PERIODS = 100_000, 10
_TELLING_PERIODS = 5
_DAYS = {"daily": 1, "weekly": 7, "monthly": 31, "quarterly": 92}


@dataclass(frozen=True)
class Subtotals:
    rows: pl.Series
    """Which rows of the table are sums."""
    groups: pl.Series
    """For each other row, the labels of the subtotals that it belongs to, without a grand total."""

    def describe(self, table: Table, keys: list[str]) -> tuple[int, str]:
        """Their number, and the first of them."""
        rows = table.frame.filter(self.rows)
        label = " / ".join(str(cell).strip() for cell in rows.sort(ROW).select(keys).row(0) if cell is not None)
        first = table.first(table[ROW] == rows[ROW].min())
        return rows.select(ROW, *keys).n_unique(), f"'{label}' ({first})" if label else first


def find_subtotals(table: Table, keys: list[str], date: str, target: str) -> Subtotals:
    """The table is numbered, and has its dates and target typed. Keys may be blank."""
    period = pl.col(date).rank("dense") % _BUCKETS
    frame = table.frame.select(ROW, *keys, pl.col(target).cast(pl.Float64).fill_nan(None), period.alias(_BUCKET))
    # A wide table's rows are compared as they stand, since one label may come back under each group.
    units = [ROW] if table.period_column else keys
    groups = pl.repeat(None, frame.height, dtype=pl.String, eager=True)
    is_sum = _sums_of_a_key(frame, keys, target)
    if keys:
        unit, values, firsts = _matrix(frame, units, keys, target)
        parents = sums.outline(values, _is_labelled(firsts, keys))
        if _are_telling(values, firsts, np.unique(parents[parents >= 0])):
            groups = _paths(parents, firsts, keys).gather(unit)
            is_parent = np.isin(unit, parents)
            is_sum |= is_parent
            is_sum[~is_parent] |= _sums_of_a_key(frame.filter(~is_parent), keys, target)
    return Subtotals(pl.Series(is_sum), groups.alias(GROUP))


def _sums_of_a_key(frame: pl.DataFrame, keys: list[str], target: str) -> np.ndarray:
    """The rows of each store, or each item, whose sales are those of others together."""
    is_sum = np.zeros(frame.height, dtype=bool)
    for key in keys:
        unit, values, firsts = _matrix(frame, [key], [key], target)
        is_labelled = _is_labelled(firsts, [key])
        wholes = sums.scattered_sums(values, is_labelled)
        total = sums.total_row(values, is_labelled)
        found = np.array(wholes if total is None else [*wholes, total], dtype=np.int64)
        rows = np.isin(unit, found) & _are_telling(values, firsts, found)
        # A key that is blank in most rows is written once above them: they are the parts, and not the sum.
        is_sum |= rows & frame[key].is_not_null().to_numpy() if frame[key].null_count() > frame.height / 2 else rows
    return is_sum


def _are_telling(values: np.ndarray, firsts: pl.DataFrame, found: np.ndarray) -> bool:
    """Among order lines, a few small figures add up by chance. Some real subtotal fills its periods, or says Total."""
    is_full = np.count_nonzero(values[found], axis=1) >= min(_TELLING_PERIODS, values.shape[1] / 2)
    return bool(is_full.any()) or any(matches(column, names.TOTAL_OR_ALL).to_numpy()[found].any() for column in firsts)


def warn_of_subtotals(table: Table, rows_are: Frequency, reading: Reading) -> None:
    options = reading.options
    if options.subtotals != "warn" or not options.keys or table.frame.is_empty():
        return
    if is_cut := table.frame.height > _WARNING_ROWS:
        days = table[options.date].to_physical()
        first, last = np.array([days.min(), days.max()], dtype=np.int64).tolist()
        window = max(_WARNING_PERIODS * _DAYS[rows_are], (last - first) * _WARNING_ROWS // table.frame.height)
        latest = (days > last - window).arg_true()
        columns = [name for name in (ROW, *options.keys, options.date, options.target) if name in table]
        frame = table.frame.select(columns)[latest]
        table = replace(table, frame=frame if ROW in table else frame.with_columns(latest.alias(ROW)))
    table = table.numbered()
    subtotals = find_subtotals(table, options.keys, options.date, options.target)
    if subtotals.rows.any():
        count, first = subtotals.describe(table, options.keys)
        message = (
            f"{count:,} rows{' or more' if is_cut else ''} are subtotals of other rows, such as {first}, so their "
            "sales are counted twice. Set data.subtotals to drop, or to keep if they are meant."
        )
        reading.note("subtotals_kept", count, message)


def _matrix(
    frame: pl.DataFrame, by: list[str], keys: list[str], target: str
) -> tuple[np.ndarray, np.ndarray, pl.DataFrame]:
    """Each row's unit, the units' sales (units × buckets), and their keys. Units are in the order of the file."""
    place = pl.col(ROW).cast(pl.Int64) * 2**30 + pl.int_range(pl.len())
    unit = frame.select(place.alias(_UNIT), *by).select(pl.col(_UNIT).min().over(by).rank("dense") - 1)
    units = unit.to_series().to_numpy().astype(np.int64)
    buckets = frame[_BUCKET].to_numpy().astype(np.int64)
    width = int(buckets.max()) + 1
    totals = np.bincount(units * width + buckets, frame[target].fill_null(0).to_numpy(), (units.max() + 1) * width)
    firsts = np.empty(units.max() + 1, dtype=np.int64)
    firsts[units] = np.arange(len(units))
    return units, totals.reshape(-1, width), frame.select(keys)[firsts]


def _is_labelled(firsts: pl.DataFrame, keys: list[str]) -> np.ndarray:
    marks = [matches(firsts[key], names.TOTAL_OR_ALL) | firsts[key].is_null() for key in keys]
    # What most rows have marks none of them.
    return np.any([mark.to_numpy() & (mark.sum() <= 0.5 * len(mark)) for mark in marks], axis=0)


def _paths(parents: np.ndarray, firsts: pl.DataFrame, keys: list[str]) -> pl.Series:
    labels = firsts.select(pl.concat_str(pl.col(keys).cast(pl.String), separator=" ", ignore_nulls=True)).to_series()
    has_grand_total = (parents < 0).sum() == 1
    paths = []
    for parent in parents.tolist():
        path: list[str] = []
        while parent >= 0 and not (has_grand_total and parents[parent] < 0):
            path.insert(0, labels[parent])
            parent = int(parents[parent])
        paths.append(" / ".join(path) or None)
    return pl.Series(paths, dtype=pl.String)
