"""Outside forecasts in the backtest. The ensemble forecasts from their cutoffs, and learns nothing from them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.data.outside import OutsideForecast, read_outside
from shelfcast.data.panel import Panel
from shelfcast.evaluation.head_to_head import HeadToHead
from shelfcast.evaluation.leaderboard import BENCHMARK, BEST_SIMPLE, ENSEMBLE, in_order, leaderboard, own_row
from shelfcast.evaluation.origins import Splits
from shelfcast.forecasting.backtest_limits import first_unseen
from shelfcast.forecasting.cross_validation import backtest_members
from shelfcast.forecasting.evaluation import Evaluation, evaluate
from shelfcast.forecasting.job import Job
from shelfcast.runtime.notices import Notice

_CELLS, _FEWEST_CUTOFFS, _MOST_CUTOFFS = 5_000_000, 6, 60
"""Cutoffs × series × steps. More scores more of a large job's cutoffs, and each costs a forecast."""


def read_outside_forecasts(job: Job, panel: Panel) -> list[OutsideForecast]:
    config, is_whole = job.config, not job.config.partition_by
    return [read_outside(name, path, config.data, panel, is_whole) for name, path in config.outside_forecasts.items()]


def affordable(origins: list[int], panel: Panel) -> list[int]:
    """All of them, or as many as the job's size allows, evenly spread."""
    most = int(np.clip(_CELLS // (panel.n_series * panel.horizon), _FEWEST_CUTOFFS, _MOST_CUTOFFS))
    return [origins[k] for k in np.linspace(0, len(origins) - 1, min(most, len(origins))).round().astype(int)]


def with_outside(
    job: Job, panel: Panel, splits: Splits, evaluation: Evaluation, forecasts: Sequence[OutsideForecast]
) -> Evaluation:
    """With a row on the leaderboard for each. Cutoffs that the backtest lacks take a second backtest."""
    if not forecasts:
        return evaluation
    metric, rows, duels, notices = job.config.metric, [], [], []
    earliest, evaluations = _earliest(job, panel, splits), [evaluation]
    for outside in forecasts:
        origins = affordable([origin for origin in outside.origins(panel) if origin >= earliest], panel)
        ours = next((one for one in evaluations if set(origins) <= set(one.origins)), None)
        if ours is None:
            evaluations.append(ours := evaluate(job, backtest_members(job, panel, _splits(job, splits, origins))))
        theirs = outside.at(ours.origins, panel)
        theirs[np.isnan(ours.forecasts[ENSEMBLE])] = np.nan
        pair = ours.forecasts[ENSEMBLE], theirs
        if duel := HeadToHead.of(outside, "backtest", pair, ours.scorer, ours.origins, panel.calendar, metric):
            duels.append(duel)
            rows.append(_row(job, ours, outside.name, theirs))
        else:
            span = f"from {panel.calendar.date(earliest - 1)} to {panel.calendar.date(panel.n_periods - 2)}"
            message = f"The backtest cannot score {outside.name}: it has no forecast of these sales made {span}."
            notices.append(Notice("outside_unscored", 1, message))
    board = in_order(pl.concat([evaluation.leaderboard, *rows], how="diagonal_relaxed"), metric)
    return replace(evaluation, leaderboard=board, outside=duels, notices=evaluation.notices + notices)


def _earliest(job: Job, panel: Panel, splits: Splits) -> int:
    """Within the last year, with at least half of the backtest's history to fit on, and unseen by `tune`."""
    by_history = splits.scored_from - splits.origins[0] // 2
    within_a_year = min(panel.n_periods - panel.calendar.year, splits.scored_from)
    return max(by_history, within_a_year, first_unseen(job.config, panel))


def _splits(job: Job, splits: Splits, origins: list[int]) -> Splits:
    """The origins that choose the weights are the backtest's own, moved back if need be."""
    shift = min(0, origins[0] - splits.scored_from)
    every = [origin + shift for origin in splits.origins if origin < splits.scored_from] + origins
    folds = np.array_split(every, min(job.config.backtest.folds, len(every)))
    return Splits([fold.tolist() for fold in folds], splits.scored_from + shift)


def _row(job: Job, ours: Evaluation, name: str, theirs: np.ndarray) -> pl.DataFrame:
    simple = own_row(BEST_SIMPLE, [spec.title for spec in job.config.members])
    forecasts = {name: theirs} | {rival: ours.forecasts[rival] for rival in (ENSEMBLE, BENCHMARK, simple)}
    scores = {model: ours.scorer.score(forecast) for model, forecast in forecasts.items()}
    board = leaderboard(scores, forecasts, ours.scorer, ours.origins, job.config.metric, simple)
    # Its gains by period need not be for the periods of the other rows, so partitions cannot pool them.
    return board.filter(pl.col("model") == name).drop(pl.selectors.list())
