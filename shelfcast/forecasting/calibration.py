"""What the ensemble learns from a cross-validation: weights, constants, the reconciliation weight and intervals."""

from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel, Field

from shelfcast.config.presets import prior_weight
from shelfcast.data.panel import Panel
from shelfcast.ensemble.combiner import Combiner, Pooled
from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.ensemble.hyperparameters import ByValue, pool, select_hyperparameters
from shelfcast.ensemble.intervals import PATH_LEVELS, Intervals, first_total, over_lead_time
from shelfcast.ensemble.out_of_sample import AtOrigin, actuals_after
from shelfcast.ensemble.quantiles import Cells, ResidualQuantiles
from shelfcast.ensemble.rules import EnsembleOptions
from shelfcast.ensemble.scales import scales_at
from shelfcast.ensemble.shocks import Dependence
from shelfcast.forecasting.cross_validation import CrossValidation
from shelfcast.forecasting.finish import Finishing, cells_of, combine, finish
from shelfcast.forecasting.job import Job
from shelfcast.runtime.threads import across_cores

_RECONCILIATION_WEIGHTS = (0.25, 0.5, 0.75)
# Totals must cut WRMSSE by the first share, and raise the config's metric by no more than the second. Looser limits
# use them more often, also where their gain was chance.
_LEAST_GAIN = 0.003
_MOST_HARM = 0.005


class Uncertainty(BaseModel):
    """Each is absent where no quantiles are asked for."""

    series: Intervals | None = None
    totals: Intervals | None = None
    lead_time: Intervals | None = None
    paths: ResidualQuantiles | None = Field(None, exclude=True)
    """With orders, which store it: the shape of `series` at the levels that they draw on."""


@dataclass
class Calibration:
    combiner: Combiner
    """As it stands after the cross-validation's last actual."""
    reconciliation_weight: float
    uncertainty: Uncertainty


def calibrate(job: Job, validation: CrossValidation) -> Calibration:
    combiner = start_combiner(job, validation, job.config.ensemble, pooled_weights(job, validation))
    combined = replay(validation, combiner)
    reconciliation_weight = choose_reconciliation_weight(job, validation, combined)
    return Calibration(
        combiner,
        reconciliation_weight,
        _uncertainty(job, validation, reconciled(job, validation, combined, reconciliation_weight)),
    )


def prior_weights(job: Job) -> np.ndarray:
    prior = np.array([prior_weight(spec.name) for spec in job.config.members])
    return prior / prior.sum()


def pooled_weights(job: Job, validation: CrossValidation) -> Pooled:
    return pool(
        validation.out_of_sample, job.config.ensemble, job.config.metric, prior_weights(job), _by_value(job, validation)
    )


def start_combiner(job: Job, validation: CrossValidation, options: EnsembleOptions, pooled: Pooled) -> Combiner:
    # The scored ensemble needs two earlier origins to choose its constants. The published one does as it does.
    can_choose = sum(origin < validation.splits.scored_from for origin in validation.splits.origins) > 1
    settled = select_hyperparameters(
        validation.out_of_sample if can_choose else None, options, job.config.metric, pooled, _by_value(job, validation)
    )
    return Combiner.start(settled, job.task.point, pooled, validation.panel.n_series, validation.panel.horizon)


def _by_value(job: Job, validation: CrossValidation) -> ByValue | None:
    if job.config.metric != "wrmsse":
        return None
    return validation.scorer.value, validation.scorer.totals


def fixed_combiner(job: Job, validation: CrossValidation) -> Combiner:
    """The prior weights for every series, step and origin."""
    options, panel = EnsembleOptions(name="average"), validation.panel
    weights = np.tile(prior_weights(job), (len(options.bands(panel.horizon)), 1))
    combiner = Combiner.start(options, job.task.point, Pooled.equal(*weights.shape), panel.n_series, panel.horizon)
    combiner.learned[:] = weights
    return combiner


def replay(validation: CrossValidation, combiner: Combiner, at_origin: AtOrigin | None = None) -> np.ndarray:
    return combine(validation.members, combiner, validation.sales, at_origin)


def reconciled(job: Job, validation: CrossValidation, combined: np.ndarray, reconciliation_weight: float) -> np.ndarray:
    return finish(job, validation.members, combined, Finishing(validation.hierarchy, reconciliation_weight)).forecast


def ensemble_after(job: Job, validation: CrossValidation, earlier: CrossValidation) -> np.ndarray:
    """The forecast from every origin, with the weights and constants that the `earlier` ones choose."""
    combined = replay(validation, start_combiner(job, earlier, job.config.ensemble, pooled_weights(job, earlier)))
    weight = choose_reconciliation_weight(job, earlier, combined[: len(earlier.members.origins)])
    return reconciled(job, validation, combined, weight)


def choose_reconciliation_weight(job: Job, validation: CrossValidation, combined: np.ndarray) -> float:
    """Totals are used where they help the levels together, and do not harm the series."""
    if job.config.reconcile.trust is not None or validation.members.totals is None:
        return job.config.reconcile.trust or 0.0
    scorer, metric = validation.scorer, job.config.metric
    plain, *tried = across_cores(
        lambda weight: scorer.score(reconciled(job, validation, combined, weight)), (0, *_RECONCILIATION_WEIGHTS)
    )
    best, least = 0.0, plain["wrmsse"] * (1 - _LEAST_GAIN)
    for reconciliation_weight, scores in zip(_RECONCILIATION_WEIGHTS, tried, strict=True):
        if scores["wrmsse"] < least and scores[metric] <= plain[metric] * (1 + _MOST_HARM):
            best, least = reconciliation_weight, scores["wrmsse"]
    return best


def total_cells(hierarchy: Hierarchy, totals: Panel, origins: list[int], forecast: np.ndarray) -> Cells:
    summed = hierarchy.total(forecast)
    return Cells(summed, summed[:, None], scales_at(totals, origins))


def dependence_in(job: Job, validation: CrossValidation, horizon: int) -> Dependence:
    return Dependence.of(validation.out_of_sample.origins, horizon, validation.panel.n_periods, job.task.point)


def _uncertainty(job: Job, validation: CrossValidation, forecast: np.ndarray) -> Uncertainty:
    config, panel, out_of_sample = job.config, validation.panel, validation.out_of_sample
    if not (config.quantiles or config.orders):
        return Uncertainty()
    origins = out_of_sample.origins
    horizon = panel.horizon
    tested_steps = panel.n_periods - validation.splits.scored_from

    def fit(cells: Cells, actuals: np.ndarray, periods: int = horizon, usual: np.ndarray | None = None) -> Intervals:
        dependence = dependence_in(job, validation, periods)
        usual = usual if job.task.point == "median" else None
        return Intervals.fit(cells, actuals, config.quantiles, job.task.threads, tested_steps, dependence, usual)

    cells, actuals = cells_of(validation.members, forecast), out_of_sample.actuals
    uncertainty = Uncertainty(series=fit(cells, actuals))
    if config.orders and uncertainty.series:
        spread = uncertainty.series.spread.of(cells, job.task.threads)
        dependence = dependence_in(job, validation, horizon)
        uncertainty.paths = ResidualQuantiles.fit(forecast, spread, actuals, PATH_LEVELS, dependence)
    if not config.quantiles:
        return uncertainty
    # Sums of medians fall short by design. Taking the series' shocks out of the sums shows by how much.
    errors = (actuals - forecast) / np.where(cells.unit > 1e-6, cells.unit, np.nan)
    shocks = np.where(np.isnan(errors), 0, dependence_in(job, validation, horizon).shocks(errors) * cells.unit)
    if periods := config.lead_time:
        sums = first_total(np.where(validation.members.closed, 0, actuals), periods)
        uncertainty.lead_time = fit(over_lead_time(cells, periods), sums, periods, sums - first_total(shocks, periods))
    if hierarchy := validation.hierarchy:
        totals = hierarchy.panel(panel)
        sums = actuals_after(totals.sales, origins, horizon)
        observed = ~np.isnan(actuals_after(panel.sales, origins, horizon))
        summed = total_cells(hierarchy, totals, origins, forecast * observed)
        uncertainty.totals = fit(summed, sums, usual=sums - hierarchy.total(shocks))
    return uncertainty
