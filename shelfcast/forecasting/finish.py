"""From the members' forecasts to the published one. A backtest's origins and a night take the same steps."""

from dataclasses import dataclass

import numpy as np

from shelfcast.ensemble.combiner import Combiner
from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.ensemble.intervals import Intervals
from shelfcast.ensemble.out_of_sample import AtOrigin, OutOfSample
from shelfcast.ensemble.quantiles import Cells
from shelfcast.ensemble.reconcile import reconcile
from shelfcast.forecasting.job import Job
from shelfcast.forecasting.member_forecasts import MemberForecasts


@dataclass
class Finishing:
    """What a fit learned about the last steps."""

    hierarchy: Hierarchy | None = None
    reconciliation_weight: float = 0.0
    intervals: Intervals | None = None
    whole: bool = False
    """Whether sales are whole numbers."""
    is_limited: bool = True
    """Whether `reconcile.limit` applies. It does not to a fit from before state format 3, which knew no limit."""


@dataclass
class Finished:
    """Arrays are origin × series × step. A series with no history is NaN in a backtest."""

    forecast: np.ndarray
    before_totals: np.ndarray
    """The forecast before it was moved towards the totals."""
    spread: np.ndarray | None = None
    """The expected size of the error."""
    quantiles: np.ndarray | None = None
    """× level."""


def combine(
    members: MemberForecasts, combiner: Combiner, sales: np.ndarray, at_origin: AtOrigin | None = None
) -> np.ndarray:
    """The combiner learns from the sales after each origin, as far as there are any."""
    combined = OutOfSample(members.origins, members.values, sales, members.scales).replay(combiner, at_origin)
    return np.where(np.isnan(combined), members.fallback, combined)


def finish(job: Job, members: MemberForecasts, combined: np.ndarray, learned: Finishing) -> Finished:
    """Reconcile what `combine` gave, add the launches, end what is off sale, and add quantiles."""
    selling, forecast = ~(members.closed | members.off_sale), combined
    if learned.hierarchy and members.totals is not None and learned.reconciliation_weight:
        limit = job.config.reconcile.limit if learned.is_limited else np.inf
        settings = learned.hierarchy.summing, learned.reconciliation_weight, limit
        pairs = zip(combined / members.peaks, members.totals, strict=True)
        forecast = np.array([reconcile(*pair, *settings) for pair in pairs]) * members.peaks
    finished = Finished(_with_launches(members, forecast) * selling, _with_launches(members, combined) * selling)
    if learned.intervals:
        forecast, shape = finished.forecast, learned.intervals.shape
        spread = learned.intervals.spread.of(cells_of(members, np.nan_to_num(forecast)), job.task.threads) * selling
        quantiles = shape.quantiles(forecast, spread, whole=False)
        for k, (likely, launches) in enumerate(zip(members.likely, members.launches, strict=True)):
            if likely:
                quantiles[k] = likely.widened(quantiles[k], forecast[k], shape.levels)
            launches.blend(quantiles[k], launches.quantiles(forecast[k], shape.levels))
        finished.spread = with_unknowns(members, forecast, spread)
        finished.quantiles = np.round(quantiles) if learned.whole else quantiles
    return finished


def with_unknowns(members: MemberForecasts, forecast: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The spread, changed in place for what no backtest has met: launches, and promotions beyond the plan."""
    for k, (likely, launches) in enumerate(zip(members.likely, members.launches, strict=True)):
        if likely:
            spread[k] = np.hypot(spread[k], likely.spread(forecast[k]))
        launches.blend(spread[k], launches.spread(forecast[k]))
    return spread


def _with_launches(members: MemberForecasts, forecast: np.ndarray) -> np.ndarray:
    forecast = forecast.copy()
    for at_origin, launches in zip(forecast, members.launches, strict=True):
        launches.blend(at_origin, launches.forecast)
    return forecast


def cells_of(members: MemberForecasts, forecast: np.ndarray) -> Cells:
    return Cells(forecast, members.values, members.scales, members.doubt)
