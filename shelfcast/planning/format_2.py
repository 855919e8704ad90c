"""The distribution of demand that state format 2 stored for orders: a gamma in each cell. It serves until a refit."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from pydantic import BaseModel
from scipy import special

from shelfcast.data.panel import Panel, since_first_sale
from shelfcast.ensemble.intervals import PATHS, Outlook
from shelfcast.ensemble.scales import naive_lag
from shelfcast.planning.distribution import draws

# The squared coefficients of variation that are tabulated, 4% apart.
_VARIATIONS = np.geomspace(1e-8, 400, 600)
# Sales count up to this multiple of a series' third largest.
_FREAK = 3
_TINY = 1e-6


@dataclass
class SalesProfile:
    """What each series' last year says about its demand. NaN where it has not sold."""

    level: np.ndarray
    dispersion: np.ndarray
    """Variance over mean."""
    skew: np.ndarray
    """How far the mean of the last quarter lies above its median, in units."""

    @classmethod
    def at(cls, panel: Panel, origin: int) -> "SalesProfile":
        lag = naive_lag(panel)
        year = max(panel.calendar.year, 24)
        sales = panel.sales[:, max(0, origin - year) : origin]
        sales = np.where(since_first_sale(sales), sales, np.float32(np.nan))
        # One freak sale must not set a year's safety stock.
        third_largest = np.sort(np.nan_to_num(sales), axis=1)[:, -3:][:, :1]
        sales = np.where(third_largest > 0, np.minimum(sales, _FREAK * third_largest), sales)
        level, _ = _mean(sales)
        squared_change, count = _mean((sales[:, lag:] - sales[:, :-lag]) ** 2)
        # Until a series has shown its own noise, assume that half of its level is unpredictable.
        dispersion = (count * np.nan_to_num(squared_change / (2 * level)) + 3 * (1 + level / 4)) / (count + 3)
        recent = np.sort(sales[:, -max(12, panel.calendar.periods_in(91)) :], axis=1)
        mean, count = _mean(recent)
        median = recent[np.arange(len(recent)), np.maximum(count - 1, 0) // 2]
        return cls(level, dispersion, np.nan_to_num(np.maximum(mean - median, 0)))


class GammaDistribution(BaseModel):
    """It has the methods of `DemandDistribution`. Its outlook is the mean and the variance."""

    forecast_weight: float
    skew_weight: float
    """These two turn a median, or a forecast below it, into expected demand."""
    log_variance: list[float]
    """Coefficients of `_variance_features`, which correct the variance that a series' history suggests."""
    feature_range: list[list[float]] | None
    correlation: list[float]

    def outlook(self, panel: Panel, origin: int, published: Outlook) -> Outlook:
        profile = SalesProfile.at(panel, origin)
        is_on_sale = published.spread > 0
        expected = self.forecast_weight * published.forecast + self.skew_weight * profile.skew[:, None] * is_on_sale
        suggested, features = _variance_features(expected, profile)
        if self.feature_range:
            features = [np.clip(x, low, high) for x, (low, high) in zip(features, self.feature_range, strict=True)]
        correction = np.exp(sum(weight * x for weight, x in zip(self.log_variance, features, strict=True)))
        return Outlook(expected.astype(np.float32), suggested * correction)

    def expected(self, outlook: Outlook) -> np.ndarray:
        return outlook.forecast

    def paths(self, outlook: Outlook, whole: bool) -> np.ndarray:
        expected, variance = outlook.forecast, outlook.spread
        ranks, dither = draws(tuple(self.correlation), expected.shape[1])
        if whole:  # Rounding at random keeps the mean, and brings this much variance of its own.
            variance = variance - np.minimum(expected * np.maximum(1 - expected, 0.5), 1 / 6)
        rows = np.searchsorted(_VARIATIONS, variance / np.maximum(expected, _TINY) ** 2)
        strata = _gamma_strata()[np.minimum(rows, len(_VARIATIONS) - 1)]
        demand = np.take_along_axis(strata, ranks[None], axis=2) * expected[:, :, None]
        return np.floor(demand + dither) if whole else demand


def _mean(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    count = (~np.isnan(values)).sum(axis=1)
    return np.where(count > 0, np.nansum(values, axis=1) / np.maximum(count, 1), np.nan), count


def _variance_features(expected: np.ndarray, profile: SalesProfile) -> tuple[np.ndarray, list[np.ndarray]]:
    """The variance that history suggests, and what may correct it. Each broadcasts to series × step."""
    expected = np.maximum(np.nan_to_num(expected), _TINY)
    level = np.where(profile.level > 0, profile.level, expected.mean(axis=1))[:, None]
    dispersion = np.where(profile.level[:, None] > 0, profile.dispersion[:, None], 1 + level / 2)
    steps = np.arange(1, expected.shape[1] + 1)
    features = [np.ones(1), np.log(expected / level), np.log(dispersion / level), np.log(level), np.log(steps)]
    return dispersion * expected * np.maximum(expected / level, 1), features


@cache
def _gamma_strata() -> np.ndarray:
    """Variation × stratum: the mean of each equally likely slice of a gamma distribution whose mean is one."""
    shape = 1 / _VARIATIONS[:, None]
    below = special.gammainc(shape + 1, special.gammaincinv(shape, np.linspace(0, 1, PATHS + 1)))
    return (np.diff(below, axis=1) * PATHS).astype(np.float32)
