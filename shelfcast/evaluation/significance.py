"""Is the difference real? Tests over per-period losses that are already averaged over series.

Periods must be consecutive and in order; those with a missing loss are left out. The textbook forms of these tests
raise false alarms on a backtest that is a few horizons long, so each p-value is the larger of the textbook's and one
that allows for the overlap of steps (see `overlap`).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from shelfcast.evaluation.overlap import mean_error

_FEWEST_PERIODS = 6
# How many cosines are drawn jointly for rival models. More follow their correlation better, and cost time.
_JOINT_COSINES = 12
_RESAMPLES = 1000


@dataclass(frozen=True)
class Significance:
    test: str
    periods: int
    statistic: float | None = None
    p_value: float | None = None
    """None where the test cannot be made; `reason` then says why."""
    textbook_p_value: float | None = None
    """Without our allowance for overlap. For checking against other software, not for decisions."""
    reason: str | None = None

    def significant(self, level: float = 0.05) -> bool:
        return self.p_value is not None and self.p_value < level


@dataclass(frozen=True)
class Interval:
    periods: int
    mean: float
    low: float | None = None
    high: float | None = None
    reason: str | None = None


@dataclass(frozen=True)
class Winners:
    periods: int
    better: tuple[bool, ...] | None = None
    """For each model, whether it beats the benchmark. None where the test cannot be made."""
    reason: str | None = None


def p_value_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def periods_needed(horizon: int) -> int:
    return max(_FEWEST_PERIODS, 2 * horizon)


def sign_test(first: ArrayLike, second: ArrayLike, horizon: int) -> Significance:
    """Two-sided: does one forecast win more periods? The statistic counts those in which `first` loses more."""
    from scipy.stats import binomtest

    def test(gap: np.ndarray) -> tuple[float, float, float]:
        worse = int((gap > 0).sum())
        untied = np.count_nonzero(gap)
        shift = special.ndtri((worse + 0.5) / (untied + 1))
        return worse, binomtest(worse, untied).pvalue, _shift_p_value(gap, shift, horizon)

    return _paired("sign", test, first, second, horizon)


def wilcoxon_test(first: ArrayLike, second: ArrayLike, horizon: int) -> Significance:
    """Two-sided signed-rank test. The statistic is the smaller of the two rank sums."""
    from scipy.stats import rankdata, wilcoxon

    def test(gap: np.ndarray) -> tuple[float, float, float]:
        untied = gap[gap != 0]
        ranks = rankdata(np.abs(untied))
        # The rank sum counts the pairs of periods whose sum is positive.
        shift = special.ndtri((ranks[untied > 0].sum() + 0.5) / (ranks.sum() + 1)) / np.sqrt(2)
        result = wilcoxon(untied)
        return result.statistic, result.pvalue, _shift_p_value(gap, shift, horizon)

    return _paired("Wilcoxon", test, first, second, horizon)


def diebold_mariano(first: ArrayLike, second: ArrayLike, horizon: int) -> Significance:
    """Two-sided, with the Harvey-Leybourne-Newbold correction. Positive where `first` loses more."""
    from statsmodels.stats.sandwich_covariance import S_hac_simple, weights_bartlett, weights_uniform

    def test(gap: np.ndarray) -> tuple[float, float, float]:
        periods = len(gap)
        mean = gap.mean()
        if _constant(gap):
            return np.copysign(np.inf, mean), 0.0, 0.0
        # The rectangular window can give a negative variance; Bartlett's cannot.
        sums = (S_hac_simple(gap - mean, horizon - 1, window).item() for window in (weights_uniform, weights_bartlett))
        error = np.sqrt(next(total for total in sums if total > 0)) / periods
        statistic = mean / error * np.sqrt((periods + 1 - 2 * horizon + horizon * (horizon - 1) / periods) / periods)
        textbook = 2 * special.stdtr(periods - 1, -abs(statistic))
        return statistic, textbook, 2 * mean_error(gap, horizon).exceeds(abs(mean))

    return _paired("Diebold-Mariano", test, first, second, horizon)


def difference_interval(
    first: ArrayLike, second: ArrayLike, horizon: int, level: float = 0.95, seed: int = 0, resamples: int = _RESAMPLES
) -> Interval:
    """A stationary-bootstrap interval for the mean of `first - second`, widened where the overlap asks for it."""
    gap = _gains(first, second, horizon)[:, 0]
    periods = len(gap)
    mean = float(gap.mean()) if len(gap) else float("nan")
    if reason := _too_few(periods, horizon):
        return Interval(periods, mean, reason=reason)
    if _constant(gap):
        return Interval(periods, mean, mean, mean)
    from arch.bootstrap import StationaryBootstrap

    resampler = StationaryBootstrap(_block(periods, horizon), gap, seed=seed)
    low, high = resampler.conf_int(np.mean, resamples, method="percentile", size=level).ravel()
    margin = mean_error(gap, horizon).margin((1 - level) / 2)
    return Interval(periods, mean, float(min(low, mean - margin)), float(max(high, mean + margin)))


def reality_check(
    benchmark: ArrayLike, models: ArrayLike, horizon: int, seed: int = 0, resamples: int = _RESAMPLES
) -> Significance:
    """White: does any column of `models` (period × model) beat the benchmark? The statistic is the best mean gain."""
    return _any_better("Reality Check", benchmark, models, horizon, seed, resamples, studentize=False)


def superior_predictive_ability(
    benchmark: ArrayLike, models: ArrayLike, horizon: int, seed: int = 0, resamples: int = _RESAMPLES
) -> Significance:
    """Hansen: as the Reality Check, but poor or erratic models do not hide a good one. Gains are in standard errors."""
    return _any_better("SPA", benchmark, models, horizon, seed, resamples, studentize=True)


def romano_wolf(
    benchmark: ArrayLike,
    models: ArrayLike,
    horizon: int,
    level: float = 0.05,
    seed: int = 0,
    resamples: int = _RESAMPLES,
) -> Winners:
    """Which columns of `models` (period × model) beat the benchmark? The chance of any false claim is `level`."""
    gains = _gains(benchmark, models, horizon)
    periods = len(gains)
    if reason := _too_few(periods, horizon):
        return Winners(periods, reason=reason)
    varying = ~_constant(gains)
    better = ~varying & (gains[0] > 0)
    if varying.any():
        gains = gains[:, varying]
        passed = _step_down(*_null_gains(gains, horizon, seed, resamples, studentize=True), level)
        better[varying] = passed & _step_down(*_resampled_gains(gains, horizon, seed, resamples), level)
    return Winners(periods, tuple(better.tolist()))


def _paired(
    name: str, test: Callable[[np.ndarray], tuple[float, float, float]], first: Any, second: Any, horizon: int
) -> Significance:
    gap = _gains(first, second, horizon)[:, 0]
    if reason := _too_few(len(gap), horizon):
        return Significance(name, len(gap), reason=reason)
    statistic, textbook, overlap = test(gap) if gap.any() else (0.0, 1.0, 1.0)
    return Significance(name, len(gap), float(statistic), float(min(1, max(textbook, overlap))), float(textbook))


def _any_better(
    name: str, benchmark: Any, models: Any, horizon: int, seed: int, resamples: int, studentize: bool
) -> Significance:
    gains = _gains(benchmark, models, horizon)
    periods = len(gains)
    if reason := _too_few(periods, horizon):
        return Significance(name, periods, reason=reason)
    constant = _constant(gains)
    if (certain := gains[0, constant & (gains[0] > 0)]).size:
        return Significance(name, periods, np.inf if studentize else float(certain.max()), 0.0, 0.0)
    if constant.all():
        return Significance(name, periods, 0.0, 1.0, 1.0)
    from arch.bootstrap import SPA

    gains = gains[:, ~constant]
    # As losses: none for the benchmark, and each model's gain negated.
    test = SPA(np.zeros(periods), -gains, _block(periods, horizon), resamples, studentize=studentize, seed=seed)
    test.compute()
    textbook = float(test.pvalues["consistent" if studentize else "upper"])
    observed, null = _null_gains(gains, horizon, seed, resamples, studentize)
    overlap = float((null.max(axis=1) >= observed.max()).mean())
    return Significance(name, periods, float(observed.max()), max(textbook, overlap), textbook)


def _null_gains(
    gains: np.ndarray, horizon: int, seed: int, resamples: int, studentize: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each model's mean gain, and joint draws (draw × model) of what it would be if none were better."""
    random = np.random.default_rng(seed)
    draws = 10 * resamples
    errors = [mean_error(column, horizon) for column in gains.T]
    correlation = np.atleast_2d(np.corrcoef(gains.T))
    size = 2 + min(errors[0].freedom, _JOINT_COSINES), draws
    normals = random.multivariate_normal(np.zeros(len(errors)), correlation, size, method="eigh", check_valid="ignore")
    null = normals[0]
    scales = np.column_stack([error.draw_scales(normals[1:, :, k], random) for k, error in enumerate(errors)])
    if not studentize:
        # The leader's overlap stands for all: the largest of many noisy estimates would drown any raw gain.
        best = gains.mean(axis=0).argmax()
        spread = gains.std(axis=0)
        return gains.mean(axis=0), null * scales[:, [best]] * spread / spread[best]
    unit = np.array([error.margin(0.025) for error in errors]) / special.ndtri(0.975)
    observed = gains.mean(axis=0) / unit
    return observed, null * scales / unit + np.where(_hopeless(observed, len(gains)), observed, 0)


def _resampled_gains(gains: np.ndarray, horizon: int, seed: int, resamples: int) -> tuple[np.ndarray, np.ndarray]:
    """As `_null_gains`, by the bootstrap of arch's `StepM`. Every fit needs it, and arch is slow to import."""
    random = np.random.default_rng(seed)
    periods = len(gains)
    position = np.arange(periods)
    stays = 1 - 1 / _block(periods, horizon)
    opened = np.maximum.accumulate(position * (random.random((resamples, periods)) >= stays), axis=1)
    starts = np.take_along_axis(random.integers(periods, size=opened.shape), opened, axis=1)
    lag = np.abs(position[:, None] - position)
    kernel = (1 - lag / periods) * stays**lag + lag / periods * stays ** (periods - lag)

    def standard_error(samples: np.ndarray) -> np.ndarray:
        """Of the mean over the last axis (Politis and Romano 1994)."""
        errors = samples - samples.mean(axis=-1, keepdims=True)
        return np.sqrt(np.maximum(((errors @ kernel) * errors).sum(axis=-1), 0)) / periods

    samples, unit = gains.T[:, (starts + position - opened) % periods], standard_error(gains.T)
    observed = gains.mean(axis=0) / unit
    units = standard_error(samples).T
    centre = np.where(_hopeless(observed, periods), 0, gains.mean(axis=0))
    # A sample that happens to be constant has no error of its own.
    return observed, (samples.mean(axis=2).T - centre) / np.where(units > 1e-8 * unit, units, unit)


def _hopeless(observed: np.ndarray, periods: int) -> np.ndarray:
    """Hansen's recentring: a model that is clearly worse cannot be the lucky best."""
    return observed < -np.sqrt(2 * np.log(np.log(periods)))


def _step_down(observed: np.ndarray, null: np.ndarray, level: float) -> np.ndarray:
    passed = np.zeros(len(observed), dtype=bool)
    for model in np.argsort(-observed):
        if observed[model] <= 0 or (null[:, ~passed].max(axis=1) >= observed[model]).mean() >= level:
            break
        passed[model] = True
    return passed


def _shift_p_value(gap: np.ndarray, shift: float, horizon: int) -> float:
    """Two-sided, for a centre that ranks put `shift` standard deviations from zero. Reads only the ranks of `gap`."""
    from scipy.stats import rankdata

    if horizon == 1 or _constant(gap):
        return 0.0
    scores = special.ndtri(rankdata(gap) / (len(gap) + 1))
    return 2 * mean_error(scores / scores.std(), horizon).exceeds(abs(shift))


def _gains(benchmark: Any, models: Any, horizon: int) -> np.ndarray:
    """Period × model: how much less than the benchmark each model loses, where all losses are known."""
    benchmark = np.asarray(benchmark, dtype=float)
    models = np.asarray(models, dtype=float)
    if horizon < 1:
        raise ValueError(f"The horizon must be at least 1, not {horizon}.")
    if benchmark.ndim != 1 or models.ndim not in (1, 2) or len(models) != len(benchmark):
        raise ValueError(f"Losses must cover the same periods: got shapes {benchmark.shape} and {models.shape}.")
    models = models[:, None] if models.ndim == 1 else models
    known = np.isfinite(benchmark) & np.isfinite(models).all(axis=1)
    benchmark, models = benchmark[known, None], models[known]
    # Losses come from float32 forecasts: a difference in their last digit is rounding.
    return np.where(np.isclose(benchmark, models, rtol=2e-7, atol=0), 0, benchmark - models)


def _constant(values: np.ndarray) -> Any:
    return np.ptp(values, axis=0) <= 1e-12 * np.abs(values).max(axis=0)


def _block(periods: int, horizon: int) -> int:
    """The bootstrap's mean block: the horizon, unless that leaves too few blocks to shuffle."""
    return max(1, min(horizon, periods // 8))


def _too_few(periods: int, horizon: int) -> str | None:
    needed = periods_needed(horizon)
    return f"too few periods: {periods}, where a horizon of {horizon} needs {needed}" if periods < needed else None
