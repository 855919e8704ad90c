"""Everything that the ensemble learns from a trial: weights, constants, trust in totals, and intervals."""

from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel

from shelfcast.data.panel import Panel
from shelfcast.ensemble.choosing import pool, settle
from shelfcast.ensemble.combiner import Combiner, Pooled
from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.ensemble.intervals import Intervals, first_total, over_lead_time
from shelfcast.ensemble.options import EnsembleOptions
from shelfcast.ensemble.quantiles import Cells
from shelfcast.ensemble.reconcile import reconcile
from shelfcast.ensemble.record import actuals_after
from shelfcast.ensemble.traits import traits_at
from shelfcast.evaluation.metrics import Scorer
from shelfcast.pipeline.job import Job
from shelfcast.pipeline.presets import PRIOR_WEIGHTS
from shelfcast.pipeline.trial import Trial

_TRUSTS = (0.25, 0.5, 0.75)
_LEAST_GAIN = 0.003
_MOST_HARM = 0.005


class Uncertainty(BaseModel):
    """Each is absent where no quantiles are asked for."""

    series: Intervals | None = None
    totals: Intervals | None = None
    lead_time: Intervals | None = None


@dataclass
class Calibration:
    combiner: Combiner
    """As it stands after the trial's last actual."""
    trust: float
    uncertainty: Uncertainty


def calibrate(job: Job, trial: Trial) -> Calibration:
    combiner = start_combiner(job, trial, job.config.ensemble, pooled_weights(job, trial))
    combined = replay(trial, combiner)
    trust = choose_trust(job, trial, combined)
    return Calibration(combiner, trust, _uncertainty(job, trial, reconciled(trial, combined, trust)))


def prior_weights(job: Job) -> np.ndarray:
    prior = np.array([PRIOR_WEIGHTS.get(spec.name, 1.0) for spec in job.config.members])
    return prior / prior.sum()


def pooled_weights(job: Job, trial: Trial) -> Pooled:
    return pool(trial.record, job.config.ensemble, job.config.metric, prior_weights(job))


def start_combiner(job: Job, trial: Trial, options: EnsembleOptions, pooled: Pooled) -> Combiner:
    settled = settle(trial.record, options, job.config.metric, pooled)
    return Combiner.start(settled, job.task.point, pooled, trial.panel.n_series, trial.panel.horizon)


def replay(trial: Trial, combiner: Combiner) -> np.ndarray:
    combined = trial.record.replay(combiner)
    return np.where(np.isnan(combined), trial.fallback, combined)


def reconciled(trial: Trial, combined: np.ndarray, trust: float) -> np.ndarray:
    if trial.hierarchy is None or trial.totals is None or trust == 0:
        return combined
    pairs = zip(combined, trial.totals, strict=True)
    return np.array([reconcile(bottom, totals, trial.hierarchy.summing, trust) for bottom, totals in pairs])


def choose_trust(job: Job, trial: Trial, combined: np.ndarray) -> float:
    """Totals are used where they help the levels together, and do not harm the series."""
    if job.config.reconcile.trust is not None or trial.totals is None:
        return job.config.reconcile.trust or 0.0
    scorer, metric = Scorer.at(trial.panel, trial.record.origins, trial.hierarchy), job.config.metric
    plain = scorer.score(combined)
    best, least = 0.0, plain["wrmsse"] * (1 - _LEAST_GAIN)
    for trust in _TRUSTS:
        scores = scorer.score(reconciled(trial, combined, trust))
        if scores["wrmsse"] < least and scores[metric] <= plain[metric] * (1 + _MOST_HARM):
            best, least = trust, scores["wrmsse"]
    return best


def total_cells(hierarchy: Hierarchy, totals: Panel, origins: list[int], forecast: np.ndarray) -> Cells:
    summed = hierarchy.total(forecast)
    return Cells(summed, summed[:, None], traits_at(totals, origins))


def _uncertainty(job: Job, trial: Trial, forecast: np.ndarray) -> Uncertainty:
    config, record, found = job.config, trial.record, Uncertainty()
    if not config.quantiles:
        return found

    def fit(cells: Cells, actuals: np.ndarray) -> Intervals:
        return Intervals.fit(cells, actuals, config.quantiles, job.task.threads)

    cells = Cells(forecast, record.forecasts, record.traits)
    found.series = fit(cells, record.actuals)
    if config.lead_time:
        actuals = first_total(np.where(trial.closed, 0, record.actuals), config.lead_time)
        found.lead_time = fit(over_lead_time(cells, config.lead_time), actuals)
    if trial.hierarchy:
        totals = trial.hierarchy.panel(trial.panel)
        actuals = actuals_after(totals.sales, record.origins, record.horizon)
        observed = ~np.isnan(actuals_after(trial.panel.sales, record.origins, record.horizon))
        found.totals = fit(total_cells(trial.hierarchy, totals, record.origins, forecast * observed), actuals)
    return found
