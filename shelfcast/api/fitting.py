"""Frames → fitted pipelines and their backtest, in memory."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from shelfcast.config import Config
from shelfcast.data.inputs import Inputs
from shelfcast.data.panel import Panel
from shelfcast.data.partitions import split
from shelfcast.evaluation.head_to_head import added_up
from shelfcast.evaluation.leaderboard import empty_leaderboard
from shelfcast.evaluation.pooling import pooled_leaderboard
from shelfcast.forecasting.bundle import Bundle
from shelfcast.forecasting.evaluation import Evaluation, breakdown_columns
from shelfcast.forecasting.frames import cross_validation_frame
from shelfcast.forecasting.job import SharedLevels, started
from shelfcast.forecasting.outside import read_outside_forecasts
from shelfcast.forecasting.totals import choose_levels
from shelfcast.forecasting.training import train
from shelfcast.nightly.metadata import too_short_notice
from shelfcast.runtime.notices import Notice


def fit_bundle(config: Config, history: Inputs, panel: Panel) -> tuple[Bundle, dict[str, pl.DataFrame], list[Notice]]:
    """Also returns the backtest's tables by name."""
    bundle, evaluations = Bundle(config, {}, history), []
    with started(config) as job:
        notices = list(job.notices)
        for name, part in split(panel, config.partition_by).items():
            own = job
            if config.partition_by:  # A partition's scores keep the sums from which they are pooled.
                own = replace(job, common=SharedLevels(choose_levels(job, part), breakdown_columns(job, part)))
            outside = read_outside_forecasts(job, part)
            bundle.parts[name], evaluation = train(own, part, outside=outside)
            notices += [notice for one in outside for notice in one.notices]
            notices += evaluation.notices if evaluation else [too_short_notice(part)]
            evaluations += [evaluation] if evaluation else []
    if config.engine != "local":  # Its models would go on sending work to a cluster that is closed.
        with TemporaryDirectory() as folder:
            bundle.save(Path(folder))
            bundle.parts = Bundle.load(Path(folder)).parts
    return bundle, _tables(evaluations, config), notices


def _tables(evaluations: list[Evaluation], config: Config) -> dict[str, pl.DataFrame]:
    if not evaluations:
        return {"leaderboard": empty_leaderboard(), "cross_validation": pl.DataFrame(), "outside": pl.DataFrame()}
    boards = [(evaluation.origins[0], evaluation.leaderboard) for evaluation in evaluations]
    duels = added_up(duel for evaluation in evaluations for duel in evaluation.outside)
    return {
        "leaderboard": pooled_leaderboard(boards, config.metric, config.horizon)
        if config.partition_by
        else boards[0][1],
        "cross_validation": pl.concat(cross_validation_frame(evaluation, config) for evaluation in evaluations),
        "outside": pl.DataFrame([duel.summary(config.metric) for duel in duels]),
    }
