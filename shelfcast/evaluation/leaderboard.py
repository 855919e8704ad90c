"""Scores as tables: one row per model, or per model and part of the data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from shelfcast.evaluation.metrics import METRICS, Scorer, against, sums_by_period
from shelfcast.evaluation.significance import romano_wolf

BENCHMARK = "seasonal_naive"
ENSEMBLE = "ensemble"
"""The configured combiner after reconciliation: what a run publishes."""
GAIN_TOTALS, GAIN_COUNTS = "gain totals", "gain counts"
_NUMBERS = pl.List(pl.Float64)
_FULL_COVERAGE = 0.95
Part = tuple[dict[str, Any], np.ndarray | slice, slice]


def leaderboard(
    scores: dict[str, dict[str, float]],
    forecasts: dict[str, np.ndarray],
    scorer: Scorer,
    origins: list[int],
    metric: str,
) -> pl.DataFrame:
    """Best first, with models that cover only some series last.

    `skill` is the share of the benchmark's error that a model removes, on the cells that the model covers.
    """
    rows, gains = list[dict[str, Any]](), {}
    for name, forecast in forecasts.items():
        benchmark = np.where(np.isnan(forecast), np.nan, forecasts[BENCHMARK])
        same_cells = scores[name]["series"] == scores[BENCHMARK]["series"]
        naive = scores[BENCHMARK] if same_cells else scorer.score(benchmark)
        rows.append({"model": name, **against(scores[name], naive, metric)})
        gain = scorer.cell_losses(benchmark, metric) - scorer.cell_losses(forecast, metric)
        if name != BENCHMARK and scores[name]["series"]:
            gains[name] = sums_by_period(gain, origins)
    board = ranked(rows, gains, scorer.actuals.shape[2], metric)
    if not scorer.keeps_sums:
        return board
    return board.with_columns(
        pl.Series(column, [gains[name][k].tolist() if name in gains else None for name in board["model"]], _NUMBERS)
        for k, column in enumerate((GAIN_TOTALS, GAIN_COUNTS))
    )


def ranked(rows: list[dict[str, Any]], gains: dict[str, np.ndarray], horizon: int, metric: str) -> pl.DataFrame:
    """`gains` are each model's over the benchmark, as `sums_by_period` gives them."""
    better = None
    if gains:
        with np.errstate(invalid="ignore"):
            table = np.column_stack([totals / counts for totals, counts in gains.values()])
        better = romano_wolf(np.zeros(len(table)), -table, horizon).better
    verdicts = dict(zip(gains, better or (), strict=False))
    board = frame_of([{**row, "beats_benchmark": verdicts.get(str(row["model"]))} for row in rows])
    order = pl.col("series") < _FULL_COVERAGE * pl.col("series").max(), metric, pl.col("model") != ENSEMBLE
    kinds = {pl.Null: pl.Float64}
    return board.cast({"beats_benchmark": pl.Int8}).cast(kinds).sort(order, nulls_last=True, maintain_order=True)  # type: ignore[arg-type]


def empty_leaderboard() -> pl.DataFrame:
    return pl.DataFrame(schema={"model": pl.String, **dict.fromkeys(METRICS, pl.Float64)})


def score_table(scorer: Scorer, forecasts: dict[str, np.ndarray], parts: Sequence[Part]) -> pl.DataFrame:
    """Point metrics for each (labels, series, steps) part."""
    rows = []
    for labels, series, steps in parts:
        part = scorer.only(series, steps)
        rows += [{"model": name, **labels, **part.score(found[:, series, steps])} for name, found in forecasts.items()]
    return frame_of(rows).filter(pl.col("series") > 0).drop("pinball", "scaled_pinball", "coverage")


def frame_of(rows: list[dict[str, Any]]) -> pl.DataFrame:
    return pl.DataFrame(rows, infer_schema_length=None).with_columns(pl.col(pl.Float64).fill_nan(None))
