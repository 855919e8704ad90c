"""Scores as tables: one row per model, or per model and part of the data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from shelfcast.evaluation.metrics import METRICS, Scorer, losses_by_period
from shelfcast.evaluation.significance import romano_wolf

BENCHMARK = "seasonal_naive"
ENSEMBLE = "ensemble"
"""The configured combiner after reconciliation: what a run publishes."""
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
    most = max(found["series"] for found in scores.values())
    rows, gains = [], {}
    for name, forecast in forecasts.items():
        benchmark = np.where(np.isnan(forecast), np.nan, forecasts[BENCHMARK])
        same_cells = scores[name]["series"] == scores[BENCHMARK]["series"]
        reference = (scores[BENCHMARK] if same_cells else scorer.score(benchmark))[metric]
        rows.append(
            {"model": name, **scores[name], "skill": 1 - scores[name][metric] / reference if reference else None}
        )
        gain = scorer.cell_losses(benchmark, metric) - scorer.cell_losses(forecast, metric)
        if name != BENCHMARK and scores[name]["series"]:
            gains[name] = losses_by_period(gain, origins)
    better = None
    if gains:
        table = np.column_stack(list(gains.values()))
        better = romano_wolf(np.zeros(len(table)), -table, scorer.actuals.shape[2]).better
    verdicts = dict(zip(gains, better or (), strict=False))
    board = _frame([{**row, "beats_benchmark": verdicts.get(str(row["model"]))} for row in rows])
    order = pl.col("series") < _FULL_COVERAGE * most, metric, pl.col("model") != ENSEMBLE
    return board.cast({"beats_benchmark": pl.Int8}).sort(order, nulls_last=True, maintain_order=True)


def empty_leaderboard() -> pl.DataFrame:
    return pl.DataFrame(schema={"model": pl.String, **dict.fromkeys(METRICS, pl.Float64)})


def score_table(scorer: Scorer, forecasts: dict[str, np.ndarray], parts: Sequence[Part]) -> pl.DataFrame:
    """Point metrics for each (labels, series, steps) part."""
    rows = []
    for labels, series, steps in parts:
        part = scorer.only(series, steps)
        rows += [{"model": name, **labels, **part.score(found[:, series, steps])} for name, found in forecasts.items()]
    return _frame(rows).filter(pl.col("series") > 0).drop("pinball", "scaled_pinball", "coverage")


def _frame(rows: list[dict[str, Any]]) -> pl.DataFrame:
    return pl.DataFrame(rows, infer_schema_length=None).with_columns(pl.col(pl.Float64).fill_nan(None))
