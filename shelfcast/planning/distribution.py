"""Sample paths of demand, for orders. Each cell has the distribution that its published quantiles come from.

A Gaussian copula joins the steps.
"""

from functools import cache

import numpy as np
import scipy  # Loads `linalg` when it is first used.
from pydantic import BaseModel

from shelfcast.data.panel import Panel
from shelfcast.ensemble.intervals import PATHS, Outlook
from shelfcast.ensemble.quantiles import ResidualQuantiles
from shelfcast.runtime.threads import across_cores, spans

# Errors that count as much as the assumption does. More is steadier on small jobs, and slower to see their real noise.
_PRIOR_ERRORS = 30
_ASSUMED_CORRELATION = 0.2
_TINY = 1e-6
SERIES_AT_ONCE = 500
"""Few enough for their paths to stay in the processor's cache."""


class DemandDistribution(BaseModel):
    shape: ResidualQuantiles
    """At as many levels as there are paths."""
    is_mean: bool = True
    """Whether the forecast is the mean, and not the median or less."""
    correlation: list[float] = [_ASSUMED_CORRELATION]
    """Between the errors of steps that are 1, 2, … apart. The last holds for all further ones."""

    def correlated_as(self, backtest: Outlook, actuals: np.ndarray) -> "DemandDistribution":
        """The arrays are origin × series × step."""
        expected = np.array([self.expected(backtest[origin]) for origin in range(len(actuals))])
        errors = (actuals - expected) / np.where(backtest.spread > _TINY, backtest.spread, np.nan)
        return self.model_copy(update={"correlation": _by_lag(errors)})

    def outlook(self, panel: Panel, origin: int, published: Outlook) -> Outlook:
        """The published one. Only the distribution of state format 2 has its own."""
        return published

    def expected(self, outlook: Outlook) -> np.ndarray:
        """Series × step."""
        if self.is_mean:
            return outlook.forecast

        def mean(series: slice) -> np.ndarray:
            return self.shape.quantiles(outlook.forecast[series], outlook.spread[series], whole=False).mean(axis=2)

        return np.concatenate(across_cores(mean, spans(len(outlook.forecast), SERIES_AT_ONCE)))

    def paths(self, outlook: Outlook, whole: bool) -> np.ndarray:
        """Series × step × path. All series share the random numbers, so no order depends on which others there are."""
        demand = self.shape.quantiles(outlook.forecast, outlook.spread, whole).astype(np.float32, copy=False)
        for step, order in enumerate(draws(tuple(self.correlation), demand.shape[1])[0]):
            demand[:, step] = demand[:, step].take(order, axis=1)
        return demand


def _by_lag(errors: np.ndarray) -> list[float]:
    """Not centred: a bias that all steps share is the kind of correlation that matters most to stock."""
    errors, correlation = np.clip(errors, -5, 5), [_ASSUMED_CORRELATION]
    for lag in range(1, errors.shape[2]):
        early, late = errors[:, :, :-lag], errors[:, :, lag:]
        both = ~np.isnan(early + late)
        early = early[both].astype(np.float64)
        late = late[both].astype(np.float64)
        measured = early @ late / (np.sqrt((early @ early) * (late @ late)) + _TINY)
        correlation.append(
            float((len(early) * measured + _PRIOR_ERRORS * correlation[-1]) / (len(early) + _PRIOR_ERRORS))
        )
    return correlation[1:] or correlation


@cache
def draws(correlation: tuple[float, ...], steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Step × path: a Latin hypercube with this rank correlation (Iman and Conover), and a second one for rounding."""
    random = np.random.default_rng(0)
    by_lag = np.array([1.0, *correlation])[np.minimum(np.arange(steps), len(correlation))]
    values, vectors = np.linalg.eigh(scipy.linalg.toeplitz(by_lag))
    normal = random.standard_normal((steps, PATHS))
    if steps < PATHS:  # So few paths are correlated by chance, unless they are made orthogonal.
        normal = np.linalg.qr((normal - normal.mean(axis=1, keepdims=True)).T)[0].T
    scores = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T @ normal
    dither = random.permuted(np.tile((np.arange(PATHS) + 0.5) / PATHS, (steps, 1)), axis=1)
    return scores.argsort(axis=1).argsort(axis=1), dither.astype(np.float32)
