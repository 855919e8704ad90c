"""The order of a full fit: backtest, learn the ensemble from it, then refit the members on all the history."""

from collections.abc import Sequence

import numpy as np

from shelfcast.data.outside import OutsideForecast
from shelfcast.data.panel import Panel
from shelfcast.ensemble.combiner import Combiner, Pooled
from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.ensemble.hyperparameters import select_hyperparameters
from shelfcast.ensemble.intervals import PATH_LEVELS, Intervals
from shelfcast.ensemble.quantiles import ErrorScale, ResidualQuantiles
from shelfcast.evaluation.origins import backtest_splits
from shelfcast.forecasting.calibration import Calibration, Uncertainty, calibrate, prior_weights
from shelfcast.forecasting.checkpoints import Checkpoints
from shelfcast.forecasting.cross_validation import cross_validate, fit_members, fitting_panel
from shelfcast.forecasting.evaluation import Evaluation, breakdown_columns, evaluate
from shelfcast.forecasting.forecaster import FittedPipeline
from shelfcast.forecasting.job import Job
from shelfcast.forecasting.members import Members
from shelfcast.forecasting.outside import with_outside
from shelfcast.forecasting.totals import choose_levels, total_members
from shelfcast.runtime.threads import serial_if_few


def train(
    job: Job, panel: Panel, checkpoints: Checkpoints | None = None, outside: Sequence[OutsideForecast] = ()
) -> tuple[FittedPipeline, Evaluation | None]:
    """There is no evaluation where the history is too short to hold anything out."""
    config, levels = job.config, choose_levels(job, panel)
    breakdown_columns(job, panel)  # A misspelt name should stop the run before the fits, not after.
    hierarchy = Hierarchy.of(panel, levels) if levels else None
    members = Members(config.members, job.task, job.watch, checkpoints=checkpoints)
    of_totals = total_members(job, levels, checkpoints)
    splits, evaluation = backtest_splits(panel, config.backtest, job.task.effort), None
    if splits.origins:
        validation = cross_validate(job, panel, splits, members, hierarchy, of_totals)
        with job.watch.stage("score"), serial_if_few(panel.n_series):
            evaluation = evaluate(job, validation)
        with job.watch.stage("calibrate"), serial_if_few(panel.n_series):
            calibration = calibrate(job, validation)
        del validation
        evaluation = with_outside(job, panel, splits, evaluation, outside)
    else:
        calibration = _uncalibrated(job, panel)
    history = fitting_panel(panel, panel.n_periods, config.backtest.window)
    of_totals = of_totals if calibration.reconciliation_weight else None
    fit_members(history, members, hierarchy, of_totals)
    as_of = panel.calendar.date(panel.n_periods - 1)
    learned = calibration.reconciliation_weight, calibration.uncertainty, calibration.combiner
    return FittedPipeline(job, members, of_totals, levels, *learned, panel.ids, as_of), evaluation


def _uncalibrated(job: Job, panel: Panel) -> Calibration:
    options = job.config.ensemble
    weights = np.tile(prior_weights(job), (len(options.bands(panel.horizon)), 1))
    pooled = Pooled(weights, np.full(weights.shape, np.nan))
    assumed = Intervals(spread=ErrorScale(), shape=ResidualQuantiles.assumed(job.config.quantiles))
    return Calibration(
        Combiner.start(
            select_hyperparameters(None, options, job.config.metric, pooled),
            job.task.point,
            pooled,
            panel.n_series,
            panel.horizon,
        ),
        job.config.reconcile.trust or 0.0,
        Uncertainty(series=assumed, totals=assumed, lead_time=assumed, paths=ResidualQuantiles.assumed(PATH_LEVELS)),
    )
