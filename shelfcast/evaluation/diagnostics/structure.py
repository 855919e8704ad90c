"""What is in a series: smoothers, seasons, outliers and autocorrelation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from arch.bootstrap import StationaryBootstrap, optimal_block_length
from statsmodels.nonparametric.smoothers_lowess import lowess
from statsmodels.tsa.seasonal import MSTL, STL
from statsmodels.tsa.stattools import acf, pacf

_NORMAL_95 = 1.959964
_SEASONAL_WINDOW = 11
"""In seasons. A shorter window follows a changing season, and takes more noise for it."""
_OUTLIER_QUARTILE_RANGES = 3
"""Tukey's far fence. At 1.5, the ordinary peaks of skewed sales would count."""


@dataclass(frozen=True)
class Decomposition:
    trend: np.ndarray
    seasons: dict[int, np.ndarray]
    remainder: np.ndarray

    def strength(self, part: np.ndarray) -> float:
        """From 0 to 1: how much of the variance of `part + remainder` is the part's (Wang, Smith and Hyndman)."""
        together = np.var(part + self.remainder)
        return float(max(0, 1 - np.var(self.remainder) / together)) if together > 1e-12 * np.mean(self.trend**2) else 0


@dataclass(frozen=True)
class Correlogram:
    """From lag 1. A value beyond its band differs from zero at the 5% level."""

    acf: np.ndarray
    acf_band: np.ndarray
    pacf: np.ndarray
    pacf_band: np.ndarray


def moving_average(values: np.ndarray, window: int) -> np.ndarray:
    """Centred; an even window gives half weight to its two ends. NaN where the window does not fit."""
    weights = np.ones(window) if window % 2 else np.r_[0.5, np.ones(window - 1), 0.5]
    smooth = np.full(len(values), np.nan)
    half = len(weights) // 2
    if len(values) >= len(weights):
        smooth[half : len(values) - half] = np.convolve(values, weights / window, "valid")
    return smooth


def loess(values: np.ndarray, window: int) -> np.ndarray:
    """A local straight line through the nearest `window` periods."""
    share = min(1.0, window / len(values))
    return lowess(values, np.arange(len(values)), frac=share, it=0, return_sorted=False)


def decompose(values: np.ndarray, seasons: list[int], robust: bool = False) -> Decomposition:
    """STL for one season, MSTL for several, LOESS for none. A season that is not seen over twice is left out."""
    seasons = sorted({season for season in seasons if season > 1 and len(values) > 2 * season})
    if not seasons:
        trend = loess(values, max(7, len(values) // 3))
        return Decomposition(trend, {}, values - trend)
    # As R's stl does, fit the smoothers at intervals and interpolate.
    jump = -(-seasons[0] // 5)
    settings = {"robust": robust, "seasonal_deg": 0, "trend_jump": jump, "low_pass_jump": jump}
    if len(seasons) == 1:
        fit = STL(values, seasons[0], seasonal=_SEASONAL_WINDOW, **settings).fit(inner_iter=2)
    else:
        iterations = {"inner_iter": 2, "outer_iter": 3 if robust else 0}
        fit = MSTL(values, periods=seasons, stl_kwargs=settings | iterations).fit()
    parts = np.reshape(fit.seasonal, (len(values), -1)).T
    return Decomposition(fit.trend, dict(zip(seasons, parts, strict=True)), fit.resid)


def outliers(remainder: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Which observed periods lie over three interquartile ranges beyond the quartiles of the remainder."""
    low, high = np.quantile(remainder[observed], [0.25, 0.75])
    # In a series that is mostly zeros the quartiles touch, and every sale would be an outlier.
    reach = _OUTLIER_QUARTILE_RANGES * max(high - low, remainder[observed].std())
    return observed & ((remainder < low - reach) | (remainder > high + reach)) & (np.abs(remainder) > 1e-6)


def correlogram(values: np.ndarray, lags: int) -> Correlogram:
    """The ACF with Bartlett's bands, and the PACF with those of white noise."""
    lags = min(lags, len(values) // 2 - 1)
    plain = acf(values, nlags=lags, result_object=False)[1:]
    partial = pacf(values, lags, method="ldb", result_object=False)[1:]
    noise = _NORMAL_95 / np.sqrt(len(values))
    widening = np.sqrt(1 + 2 * np.r_[0, np.cumsum(plain[:-1] ** 2)])
    return Correlogram(plain, noise * widening, partial, np.full(lags, noise))


def bootstrap_interval(
    values: np.ndarray, statistic: Callable[[np.ndarray], Any] = np.mean, level: float = 0.95, seed: int = 0
) -> tuple[float, float]:
    """A stationary-bootstrap interval for any statistic, with the block length of Politis and White."""
    with np.errstate(all="ignore"):
        best = np.nan_to_num(optimal_block_length(values)["stationary"].iloc[0], nan=1)
    block = int(np.clip(np.ceil(best), 1, max(1, len(values) // 4)))
    low, high = StationaryBootstrap(block, values, seed=seed).conf_int(statistic, 1000, "percentile", level).ravel()
    return float(low), float(high)
