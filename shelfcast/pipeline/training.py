"""The order of a full fit: backtest, learn the ensemble from it, then refit the members on all the history."""

import numpy as np

from shelfcast.data.panel import Panel
from shelfcast.ensemble.choosing import settle
from shelfcast.ensemble.combiner import Combiner, Pooled
from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.ensemble.intervals import Intervals
from shelfcast.ensemble.quantiles import Shape, Spread
from shelfcast.evaluation.origins import plan_backtest
from shelfcast.pipeline.calibration import Calibration, Uncertainty, calibrate, prior_weights
from shelfcast.pipeline.evaluation import Evaluation, breakdown_columns, evaluate
from shelfcast.pipeline.forecaster import Forecaster
from shelfcast.pipeline.job import Job
from shelfcast.pipeline.members import Members
from shelfcast.pipeline.totals import choose_levels, total_members
from shelfcast.pipeline.trial import fitting_panel, run_trial


def train(job: Job, panel: Panel) -> tuple[Forecaster, Evaluation | None]:
    """There is no evaluation where the history is too short to hold anything out."""
    config, levels = job.config, choose_levels(job, panel)
    breakdown_columns(job, panel)  # A misspelt name should stop the run before the fits, not after.
    hierarchy = Hierarchy.of(panel, levels) if levels else None
    members, of_totals = Members(config.members, job.task, job.watch), total_members(job, levels)
    plan, evaluation = plan_backtest(panel, config.backtest, job.task.effort), None
    if plan.origins:
        trial = run_trial(job, panel, plan, members, hierarchy, of_totals)
        with job.watch.stage("score"):
            evaluation = evaluate(job, trial)
        with job.watch.stage("calibrate"):
            calibration = calibrate(job, trial)
        del trial
    else:
        calibration = _uncalibrated(job, panel)
    history = fitting_panel(panel, panel.n_periods, config.backtest.window)
    of_totals = of_totals if calibration.trust else None
    if of_totals and hierarchy:
        of_totals.fit(hierarchy.panel(history))
    members.fit(history)
    as_of = panel.calendar.date(panel.n_periods - 1)
    learned = calibration.trust, calibration.uncertainty, calibration.combiner
    return Forecaster(job, members, of_totals, levels, *learned, panel.ids, as_of), evaluation


def _uncalibrated(job: Job, panel: Panel) -> Calibration:
    options, levels, nothing = job.config.ensemble, job.config.quantiles, np.empty(0)
    weights = np.tile(prior_weights(job), (len(options.bands(panel.horizon)), 1))
    pooled = Pooled(weights, np.full(weights.shape, np.nan))
    assumed = Intervals(spread=Spread(), shape=Shape.fit(nothing, nothing, nothing, levels)) if levels else None
    return Calibration(
        Combiner.start(
            settle(None, options, job.config.metric, pooled), job.task.point, pooled, panel.n_series, panel.horizon
        ),
        job.config.reconcile.trust or 0.0,
        Uncertainty(series=assumed, totals=assumed, lead_time=assumed),
    )
