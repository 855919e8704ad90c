"""Scores of several partitions as one. Their tables keep the sums behind each metric, which add up exactly."""

import numpy as np
import polars as pl

from shelfcast.evaluation.leaderboard import (
    BEST_SIMPLE,
    FIXED_WEIGHTS,
    GAIN_COLUMNS,
    Gains,
    empty_leaderboard,
    frame_of,
    ranked,
)
from shelfcast.evaluation.metrics import OVER_SIMPLE, REFERENCES, SUM, Reference, against, scores_from, sums_in

_SUMS = (SUM, *(reference.prefix for reference in REFERENCES))
_GAINS = tuple(column for columns in GAIN_COLUMNS.values() for column in columns)


def pooled(tables: list[pl.DataFrame], by: list[str], metric: str) -> pl.DataFrame:
    """One row for each value of `by`, with the tables' own columns."""
    shown = [name for name in tables[0].columns if not name.startswith(_SUMS + _GAINS)]
    stacked = pl.concat(tables, how="diagonal_relaxed")
    if stacked.is_empty():
        return stacked.select(shown)
    sums = pl.selectors.starts_with(*_SUMS).sum()
    rows = []
    for row in stacked.group_by(by, maintain_order=True).agg(sums).iter_rows(named=True):
        scores = scores_from(sums_in(row))
        for reference in REFERENCES:
            if theirs := sums_in(row, reference.prefix):
                scores = against(scores, scores_from(theirs), metric, reference)
        rows.append({name: row[name] for name in by} | scores)
    return frame_of(rows).select(pl.selectors.by_name(shown, require_all=False))


def pooled_leaderboard(boards: list[tuple[int, pl.DataFrame]], metric: str, horizon: int) -> pl.DataFrame:
    """Each board comes with its first scored period, as partitions may have been fitted on different nights."""
    if not (boards := [(first, board) for first, board in boards if board.height]):
        return empty_leaderboard()
    tables = [board for _, board in boards]
    gains = {reference: Gains() for reference in REFERENCES}
    for reference in REFERENCES:
        if all(reference.skill in table.columns for table in tables):
            gains[reference] = _summed(boards, GAIN_COLUMNS[reference])
        else:
            tables = [_without(reference, table) for table in tables]
    return ranked(pooled(tables, ["model"], metric).to_dicts(), gains, horizon, metric)


def _without(reference: Reference, board: pl.DataFrame) -> pl.DataFrame:
    """A partition that an earlier release fitted lacks this reference, and some series must not pass for all."""
    if reference == OVER_SIMPLE and reference.skill in board.columns:
        board = board.filter(~pl.col("model").is_in([BEST_SIMPLE, FIXED_WEIGHTS]))
    return board.drop(pl.selectors.starts_with(reference.prefix))


def _summed(boards: list[tuple[int, pl.DataFrame]], columns: tuple[str, str]) -> Gains:
    start = min(first for first, _ in boards)
    gains = Gains()
    length = max(first + board[columns[0]].list.len().fill_null(0).to_numpy().max() for first, board in boards) - start
    for first, board in boards:
        for name, *sums in board.select("model", *columns).drop_nulls().iter_rows():
            gains.setdefault(name, np.zeros((2, length)))[:, first - start :][:, : len(sums[0])] += sums
    return gains
