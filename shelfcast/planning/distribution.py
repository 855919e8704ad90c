"""Demand around a forecast: its mean, its spread and its correlation from step to step, as sample paths.

Each cell is a gamma distribution, and a Gaussian copula joins the steps.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy  # Loads `optimize` and `linalg` when they are first used.
from pydantic import BaseModel
from scipy import special

from shelfcast.data.panel import Panel, since_first_sale
from shelfcast.ensemble.scales import naive_lag

# More paths resolve rarer events, and cost time in proportion.
PATHS = 128
# The squared coefficients of variation that are tabulated, 4% apart.
_VARIATIONS = np.geomspace(1e-8, 400, 600)
# Errors that count as much as the assumptions do. More is steadier on small jobs, and slower to see their real noise.
_PRIOR_ERRORS = 30
# Lower keeps a few freak errors from widening every order, but understates heavy tails.
_WINSORISED = 0.99
# Sales count up to this multiple of a series' third largest. Lower also trims real peaks.
_FREAK = 3
_ASSUMED_CORRELATION = 0.2
_TINY = 1e-6


@dataclass
class SalesProfile:
    """What each series' last year says about its demand. NaN where it has not sold."""

    level: np.ndarray
    dispersion: np.ndarray
    """Variance over mean."""
    skew: np.ndarray
    """How far the mean of the last quarter lies above its median, in units."""

    def __getitem__(self, series: np.ndarray | slice) -> "SalesProfile":
        return SalesProfile(self.level[series], self.dispersion[series], self.skew[series])

    @classmethod
    def at(cls, panel: Panel, origin: int) -> "SalesProfile":
        lag, year = naive_lag(panel), max(panel.calendar.year, 24)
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


class DemandDistribution(BaseModel):
    """Learned from a backtest's errors. Its defaults serve where there is none."""

    forecast_weight: float = 1.0
    skew_weight: float = 0.0
    """These two turn a median, or a forecast below it, into expected demand."""
    log_variance: list[float] = [0.0, 0.0, 0.0, 0.0, 0.2]
    """Coefficients of `_variance_features`, which correct the variance that a series' history suggests."""
    feature_range: list[list[float]] | None = None
    correlation: list[float] = [_ASSUMED_CORRELATION]
    """Between the errors of steps that are 1, 2, … apart. The last holds for all further ones."""

    @classmethod
    def assumed(cls, is_mean: bool) -> "DemandDistribution":
        return cls(skew_weight=0.0 if is_mean else 1.0)

    @classmethod
    def fit(
        cls, forecast: np.ndarray, actuals: np.ndarray, profiles: list[SalesProfile], is_mean: bool
    ) -> "DemandDistribution":
        """The arrays are origin × series × step, with one profile per origin."""
        model, known = cls.assumed(is_mean), ~np.isnan(forecast + actuals)
        # Origins overlap, so one period's sales appear in up to this many errors.
        prior = _PRIOR_ERRORS * min(len(forecast), forecast.shape[2])
        if not is_mean:
            skew = np.broadcast_to(np.array([profile.skew for profile in profiles])[:, :, None], forecast.shape)
            model.forecast_weight, model.skew_weight = _mean_weights(
                forecast[known], skew[known], actuals[known], prior
            )
        expected = np.array([model.expected(*pair) for pair in zip(forecast, profiles, strict=True)])
        known &= expected > _TINY
        if known.any():
            model._fit_variance(expected, np.where(known, actuals - expected, np.nan), profiles, prior)
            variance = np.array([model.variance(*pair) for pair in zip(expected, profiles, strict=True)])
            model.correlation = _by_lag(np.where(known, (actuals - expected) / np.sqrt(variance + _TINY**2), np.nan))
        return model

    def expected(self, forecast: np.ndarray, profile: SalesProfile) -> np.ndarray:
        """Series × step."""
        return (self.forecast_weight * forecast + self.skew_weight * profile.skew[:, None]).astype(np.float32)

    def variance(self, expected: np.ndarray, profile: SalesProfile) -> np.ndarray:
        """Series × step."""
        suggested, features = _variance_features(expected, profile)
        if self.feature_range:
            features = [np.clip(x, low, high) for x, (low, high) in zip(features, self.feature_range, strict=True)]
        return suggested * np.exp(sum(weight * x for weight, x in zip(self.log_variance, features, strict=True)))

    def paths(self, expected: np.ndarray, variance: np.ndarray, whole: bool) -> np.ndarray:
        """Series × step × path. All series share the random numbers, so no order depends on which others there are."""
        ranks, dither = _draws(tuple(self.correlation), expected.shape[1])
        if whole:  # Rounding at random keeps the mean, and brings this much variance of its own.
            variance = variance - np.minimum(expected * np.maximum(1 - expected, 0.5), 1 / 6)
        variation = variance / np.maximum(expected, _TINY) ** 2
        rows = np.minimum(np.searchsorted(_VARIATIONS, variation), len(_VARIATIONS) - 1)
        demand = np.empty((*expected.shape, PATHS), dtype=np.float32)
        for step, order in enumerate(ranks):
            demand[:, step] = _gamma_strata()[rows[:, step]].take(order, axis=1)
        demand *= expected[:, :, None]
        if whole:
            demand += dither
            np.floor(demand, out=demand)
        return demand

    def _fit_variance(self, expected: np.ndarray, errors: np.ndarray, profiles: list[SalesProfile], prior: int) -> None:
        from sklearn.linear_model import PoissonRegressor

        known = ~np.isnan(errors)
        parts = [_variance_features(*pair) for pair in zip(expected, profiles, strict=True)]
        ratio = errors[known].astype(np.float64) ** 2 / np.array([suggested for suggested, _ in parts])[known]
        ratio = np.minimum(ratio, np.quantile(ratio, _WINSORISED))
        features = np.array([np.stack(np.broadcast_arrays(*columns), axis=-1) for _, columns in parts])[known]
        ends = np.quantile(features, [0.005, 0.995], axis=0)
        scale = ratio.mean() + _TINY
        regression = PoissonRegressor(alpha=prior / len(ratio), solver="newton-cholesky")
        regression.fit(np.clip(features, *ends)[:, 1:].astype(np.float64), ratio / scale + _TINY)
        # A handful of errors may be small by luck, so they cannot shrink the variance to nothing.
        intercept = regression.intercept_ + np.log((scale * len(ratio) + 1) / (len(ratio) + 1))
        self.log_variance, self.feature_range = [float(intercept), *regression.coef_.tolist()], ends.T.tolist()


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


def _mean_weights(forecast: np.ndarray, skew: np.ndarray, actuals: np.ndarray, prior: int) -> tuple[float, float]:
    """Least squares with Poisson weights, so that expected demand adds up to what was sold. Both start at one."""
    size = (forecast + skew).astype(np.float64)
    if not (usable := size > _TINY).any():
        return 1.0, 1.0
    root = np.sqrt(size[usable])
    pull = np.sqrt(prior * np.median(size[usable]))
    design = np.vstack([np.column_stack([forecast[usable], skew[usable]]) / root[:, None], pull * np.eye(2)])
    weights, _ = scipy.optimize.nnls(design, np.concatenate([actuals[usable] / root, [pull, pull]]))
    return float(weights[0]), float(weights[1])


def _by_lag(errors: np.ndarray) -> list[float]:
    """Not centred: a bias that all steps share is the kind of correlation that matters most to stock."""
    errors, correlation = np.clip(errors, -4, 4), [_ASSUMED_CORRELATION]
    for lag in range(1, errors.shape[2]):
        early, late = errors[:, :, :-lag], errors[:, :, lag:]
        both = ~np.isnan(early + late)
        early, late = early[both].astype(np.float64), late[both].astype(np.float64)
        measured = early @ late / (np.sqrt((early @ early) * (late @ late)) + _TINY)
        correlation.append(
            float((len(early) * measured + _PRIOR_ERRORS * correlation[-1]) / (len(early) + _PRIOR_ERRORS))
        )
    return correlation[1:] or correlation


@cache
def _gamma_strata() -> np.ndarray:
    """Variation × stratum: the mean of each equally likely slice of a gamma distribution whose mean is one."""
    shape = 1 / _VARIATIONS[:, None]
    below = special.gammainc(shape + 1, special.gammaincinv(shape, np.linspace(0, 1, PATHS + 1)))
    return (np.diff(below, axis=1) * PATHS).astype(np.float32)


@cache
def _draws(correlation: tuple[float, ...], steps: int) -> tuple[np.ndarray, np.ndarray]:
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
