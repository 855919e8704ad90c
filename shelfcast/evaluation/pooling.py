"""Scores of several partitions as one. Their tables keep the sums behind each metric, which add up exactly."""

import numpy as np
import polars as pl

from shelfcast.evaluation.leaderboard import GAIN_COUNTS, GAIN_TOTALS, empty_leaderboard, frame_of, ranked
from shelfcast.evaluation.metrics import NAIVE_SUM, SUM, against, scores_from


def pooled(tables: list[pl.DataFrame], by: list[str], metric: str) -> pl.DataFrame:
    """One row for each value of `by`, with the tables' own columns."""
    shown = [name for name in tables[0].columns if not name.startswith((SUM, NAIVE_SUM, GAIN_TOTALS, GAIN_COUNTS))]
    stacked = pl.concat(tables, how="diagonal_relaxed")
    if stacked.is_empty():
        return stacked.select(shown)
    sums = pl.selectors.starts_with(SUM, NAIVE_SUM).sum()
    rows = []
    for row in stacked.group_by(by, maintain_order=True).agg(sums).iter_rows(named=True):
        scores = scores_from(_named(row, SUM))
        if naive := _named(row, NAIVE_SUM):
            scores = against(scores, scores_from(naive), metric)
        rows.append({name: row[name] for name in by} | scores)
    return frame_of(rows).select(pl.selectors.by_name(shown, require_all=False))


def pooled_leaderboard(boards: list[tuple[int, pl.DataFrame]], metric: str, horizon: int) -> pl.DataFrame:
    """Each board comes with its first scored period, as partitions may have been fitted on different nights."""
    if not (boards := [(first, board) for first, board in boards if board.height]):
        return empty_leaderboard()
    start, gains = min(first for first, _ in boards), dict[str, np.ndarray]()
    length = max(first + board[GAIN_TOTALS].list.len().fill_null(0).to_numpy().max() for first, board in boards) - start
    for first, board in boards:
        for name, *sums in board.select("model", GAIN_TOTALS, GAIN_COUNTS).drop_nulls().iter_rows():
            gains.setdefault(name, np.zeros((2, length)))[:, first - start :][:, : len(sums[0])] += sums
    rows = pooled([board for _, board in boards], ["model"], metric).to_dicts()
    return ranked(rows, gains, horizon, metric)


def _named(row: dict[str, float], prefix: str) -> dict[str, float]:
    return {name.removeprefix(prefix): value for name, value in row.items() if name.startswith(prefix)}
