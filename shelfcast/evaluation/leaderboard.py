"""Scores as tables: one row per model, or per model and part of the data."""

from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from shelfcast.evaluation.metrics import METRICS, OVER_BENCHMARK, OVER_ENSEMBLE, OVER_SIMPLE, Reference, Scorer, against
from shelfcast.evaluation.significance import romano_wolf
from shelfcast.runtime.threads import across_cores

BENCHMARK = "seasonal_naive"
ENSEMBLE = "ensemble"
"""The configured combiner after reconciliation: what a run publishes."""
BEST_SIMPLE = "best_simple"
"""The simple method that did best on the earlier origins."""
FIXED_WEIGHTS = "fixed_weights"
"""The members at their prior weights, reconciled as the ensemble is."""
WITHOUT_DEMAND = "without_demand_stage"
"""The ensemble of a second backtest, with `demand: false`."""
OWN_ROWS = (ENSEMBLE, BENCHMARK, BEST_SIMPLE, FIXED_WEIGHTS, WITHOUT_DEMAND)
TRAILS = "trails_ensemble"
"""The column that says whether the ensemble really beats a row."""
GAIN_COLUMNS = {
    OVER_BENCHMARK: ("gain totals", "gain counts"),
    OVER_SIMPLE: ("simple gain totals", "simple gain counts"),
    OVER_ENSEMBLE: ("ensemble gain totals", "ensemble gain counts"),
}
"""Where a partition's leaderboard keeps each model's gains over a reference, by period."""
Gains = dict[str, np.ndarray]
"""Model → (weighted gain, weight) × period."""
_NUMBERS = pl.List(pl.Float64)
# A model that covers a smaller share of the series may owe its score to which ones they are.
FULL_COVERAGE = 0.95
Part = tuple[dict[str, Any], np.ndarray | slice, slice]


def own_row(name: str, members: Collection[str]) -> str:
    """The label of one of the leaderboard's own rows. A user's model of that name keeps it."""
    while name in members:
        name += " (built in)"
    return name


def leaderboard(
    scores: dict[str, dict[str, float]],
    forecasts: dict[str, np.ndarray],
    scorer: Scorer,
    origins: list[int],
    metric: str,
    simple: str = BEST_SIMPLE,
) -> pl.DataFrame:
    """Best first, with models that cover only some series last. `simple` is the row of the best simple method.

    A skill is the share of a reference's error that a model removes, on the cells that the model covers.
    """
    rows = dict(scores)
    gains = dict[Reference, Gains]()
    loss = scorer.loss(metric)

    def compared(rival: str, name: str) -> tuple[dict[str, float], np.ndarray | None]:
        """The rival's scores on the cells that both cover, and the gains over it."""
        absent = np.isnan(forecasts[name] + forecasts[rival])
        ours = np.where(absent, np.nan, forecasts[name])
        theirs = np.where(absent, np.nan, forecasts[rival])
        same_cells = np.array_equal(absent, np.isnan(forecasts[rival]))
        their_scores = scores[rival] if same_cells else scorer.score(theirs)
        if name == rival or not scores[name]["series"]:
            return their_scores, None
        (lost, weight), (lost_by_them, _) = loss.sums_by_period([ours, theirs], origins)
        return their_scores, np.array([lost_by_them - lost, weight])

    for reference, rival in ((OVER_BENCHMARK, BENCHMARK), (OVER_SIMPLE, simple), (OVER_ENSEMBLE, ENSEMBLE)):
        gains[reference] = {}
        names = list(forecasts) if rival in forecasts else []
        for name, (their_scores, gain) in zip(names, across_cores(partial(compared, rival), names), strict=True):
            rows[name] = against(rows[name], their_scores, metric, reference)
            if gain is not None:
                gains[reference][name] = gain
    board = ranked([{"model": name, **row} for name, row in rows.items()], gains, scorer.actuals.shape[2], metric)
    if not scorer.keeps_sums:
        return board
    return board.with_columns(
        pl.Series(column, [sums[name][k].tolist() if name in sums else None for name in board["model"]], _NUMBERS)
        for reference, sums in gains.items()
        for k, column in enumerate(GAIN_COLUMNS[reference])
    )


def ranked(rows: list[dict[str, Any]], gains: dict[Reference, Gains], horizon: int, metric: str) -> pl.DataFrame:
    board = frame_of(rows)
    for reference, sums in gains.items():
        verdicts = _really_better(sums, horizon)
        skill = board.get_column(reference.skill, default=pl.Series(reference.skill, [None] * board.height))
        beats = pl.Series(reference.beats, [verdicts.get(name) for name in board["model"]]).cast(pl.Int8)
        board = board.drop(reference.skill, reference.beats, strict=False).with_columns(skill, beats)
    losses = {name: sums * [[-1], [1]] for name, sums in gains.get(OVER_ENSEMBLE, {}).items()}
    verdicts = _really_better(losses, horizon)
    board = board.with_columns(pl.Series(TRAILS, [verdicts.get(name) for name in board["model"]]).cast(pl.Int8))
    return in_order(board.cast({pl.Null: pl.Float64}), metric)


def in_order(board: pl.DataFrame, metric: str) -> pl.DataFrame:
    """By each row's error over the ensemble's on the same cells: its own score depends on which cells it has."""
    is_partial = pl.col("series") < FULL_COVERAGE * pl.col("series").max()
    order = is_partial, -pl.col(OVER_ENSEMBLE.skill), metric, pl.col("model") != ENSEMBLE
    return board.sort(order, nulls_last=True, maintain_order=True)


def _really_better(gains: Gains, horizon: int) -> dict[str, bool]:
    """Empty with too few periods."""
    if not gains:
        return {}
    with np.errstate(invalid="ignore"):
        table = np.column_stack([totals / weights for totals, weights in gains.values()])
    return dict(zip(gains, romano_wolf(np.zeros(len(table)), -table, horizon).better or (), strict=False))


def empty_leaderboard() -> pl.DataFrame:
    return pl.DataFrame(schema={"model": pl.String, **dict.fromkeys(METRICS, pl.Float64)})


def score_table(scorer: Scorer, forecasts: dict[str, np.ndarray], parts: Sequence[Part]) -> pl.DataFrame:
    """Point metrics for each (labels, series, steps) part."""

    def rows_of(part: Part) -> list[dict[str, Any]]:
        labels, series, steps = part
        score = scorer.only(series, steps).score
        return [{"model": name, **labels, **score(cube[:, series, steps].copy())} for name, cube in forecasts.items()]

    rows = [row for found in across_cores(rows_of, parts) for row in found]
    return frame_of(rows).filter(pl.col("series") > 0).drop("pinball", "scaled_pinball", "coverage")


def frame_of(rows: list[dict[str, Any]]) -> pl.DataFrame:
    return pl.DataFrame(rows, infer_schema_length=None).with_columns(pl.col(pl.Float64).fill_nan(None))
