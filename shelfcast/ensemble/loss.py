"""A metric as a weighted mean over cells. Weights are fitted to it, and tests of significance are run on it."""

from dataclasses import dataclass

import numpy as np

from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.ensemble.rules import Metric

_ROOTED_PER_SERIES = ("rmsse", "wrmsse")
_SQUARED = (*_ROOTED_PER_SERIES, "rmse", "mse")


@dataclass
class Totals:
    hierarchy: Hierarchy
    squared_scale: np.ndarray
    value: np.ndarray


@dataclass
class _Level:
    """The errors of the series, or of the aggregates, as origin × row × step."""

    errors: np.ndarray
    """Scaled; zero where a cell is not scored."""
    scored: np.ndarray
    unit: np.ndarray
    """What the errors were divided by."""
    weight: np.ndarray
    """Per row, that of each of its cells."""

    def roots(self) -> np.ndarray:
        """Each row's root mean square."""
        return np.sqrt(_per_row(self.errors**2) / np.maximum(_per_row(self.scored), 1))


@dataclass
class Loss:
    """Forecasts are origin × series × step. A cell counts where it has an actual, a forecast and a scale."""

    metric: Metric
    actuals: np.ndarray
    squared_scale: np.ndarray
    """Per series, or origin × series; and so is the absolute scale."""
    absolute_scale: np.ndarray
    value: np.ndarray | None = None
    """Each series' weight in `wrmsse`; equal where absent."""
    totals: Totals | None = None

    def __call__(self, forecast: np.ndarray) -> float:
        """The metric; NaN where it is undefined."""
        levels = self._levels(forecast)
        return self._metric_of(levels) if _mass(levels) else np.nan

    def with_gradient(self, forecast: np.ndarray) -> tuple[float, np.ndarray]:
        """The metric, and its slope in each forecast. Both are zero where it is undefined."""
        levels = self._levels(forecast)
        if not (mass := _mass(levels)):
            return 0.0, np.zeros_like(forecast)
        metric, slopes = self._metric_of(levels), []
        for level in levels:
            weight = level.weight / mass * self._factor(levels[0], metric)
            if self.metric in _ROOTED_PER_SERIES:
                weight = weight * _half_inverse(level.roots())
            slope = 2 * level.errors if self.metric in _SQUARED else np.sign(level.errors)
            slopes.append(np.where(level.scored, slope * weight.astype(np.float32)[:, None] / level.unit, 0))
        if self.totals and len(slopes) > 1:
            of_totals = np.array([self.totals.hierarchy.summing.T @ at_origin for at_origin in slopes[1]])
            slopes[0] += np.where(np.isnan(forecast + self.actuals), 0, of_totals)
        return metric, slopes[0]

    def sums_by_period(self, forecasts: list[np.ndarray], origins: list[int]) -> np.ndarray:
        """Forecast × (weighted loss, weight) × target period. These add up over partitions of the series.

        Series share shocks, so tests of significance run over periods and never over cells. Squares are divided by
        their series' roots, so that they differ as the roots do: √a - √b = (a - b) / (√a + √b). Plain squares would
        let the few worst series decide a test, which they do not in the metric.
        """
        period = (np.array(origins)[:, None] - origins[0] + np.arange(self.actuals.shape[2])).ravel()
        sums = np.zeros((len(forecasts), 2, period.max() + 1))
        for rivals in zip(*map(self._levels, forecasts), strict=True):
            rooted = self.metric in _ROOTED_PER_SERIES
            factor = _half_inverse(np.mean([level.roots() for level in rivals], axis=0)) if rooted else 1.0
            for into, level in zip(sums, rivals, strict=True):
                into[0] += np.bincount(period, ((level.weight * factor) @ self._cell_losses(level)).ravel())
                into[1] += np.bincount(period, (level.weight @ level.scored).ravel())
        return sums

    def by_period(self, forecasts: list[np.ndarray], origins: list[int]) -> np.ndarray:
        """Period × forecast. The difference between two columns' means is close to that between their metrics."""
        losses, weights = self.sums_by_period(forecasts, origins).transpose(1, 2, 0)
        factor = self._factor(self._levels(forecasts[0])[0], float(np.mean([self(one) for one in forecasts])))
        with np.errstate(invalid="ignore"):
            return factor * losses / weights

    def _cell_losses(self, level: _Level) -> np.ndarray:
        return level.errors**2 if self.metric in _SQUARED else np.abs(level.errors)

    def _metric_of(self, levels: list[_Level]) -> float:
        if self.metric in _ROOTED_PER_SERIES:
            return float(
                sum(level.weight @ (level.roots() * _per_row(level.scored)) for level in levels) / _mass(levels)
            )
        mean = float(levels[0].weight @ _per_row(self._cell_losses(levels[0])) / _mass(levels))
        return mean**0.5 if self.metric == "rmse" else mean * self._factor(levels[0], mean)

    def _factor(self, series: _Level, metric: float) -> float:
        """How much the metric moves with the mean loss of a cell."""
        if self.metric == "rmse":
            return 0.5 / metric if metric > 0 else 1.0
        if self.metric == "wape":
            sold = self.actuals.sum(where=series.scored, dtype=np.float64)
            return float(series.scored.sum() / sold) if sold > 0 else 1.0
        return 1.0

    def _levels(self, forecast: np.ndarray) -> list[_Level]:
        errors = forecast - self.actuals
        if self.metric == "mape":
            return [_level(errors, self.actuals / 100)]
        if self.metric not in (*_ROOTED_PER_SERIES, "mase"):
            return [_level(errors, np.ones(1))]
        unit = self.absolute_scale if self.metric == "mase" else np.sqrt(self.squared_scale)
        by_value = self.metric == "wrmsse" and self.value is not None
        series = _level(errors, unit[..., None], self.value if by_value else np.ones(errors.shape[1]))
        if self.metric != "wrmsse" or self.totals is None:
            return [series]
        hierarchy = self.totals.hierarchy
        summed = np.where(hierarchy.total((~np.isnan(errors)).astype(np.float32)) > 0, hierarchy.total(errors), np.nan)
        totals = _level(summed, np.sqrt(self.totals.squared_scale)[:, None], self.totals.value)
        # Each level of the hierarchy counts as much as the series do.
        level_of = np.repeat(np.arange(len(hierarchy.groups)), [group.max() + 1 for group in hierarchy.groups])
        masses = np.bincount(level_of, totals.weight * _per_row(totals.scored))
        totals.weight = totals.weight * _mass([series]) / np.where(masses > 0, masses, 1)[level_of]
        return [series, totals]


def _level(errors: np.ndarray, unit: np.ndarray, row_weights: np.ndarray | None = None) -> _Level:
    """With `row_weights`, a row counts the same however many cells it has."""
    unit = np.where(unit > 0, unit, np.nan).astype(errors.dtype)
    scaled = errors / unit
    scored = ~np.isnan(scaled)
    weight = np.ones(errors.shape[1]) if row_weights is None else row_weights / np.maximum(_per_row(scored), 1)
    return _Level(np.where(scored, scaled, 0), scored, unit, weight)


def _mass(levels: list[_Level]) -> float:
    return float(sum(level.weight @ _per_row(level.scored) for level in levels))


def _per_row(cells: np.ndarray) -> np.ndarray:
    return cells.sum(axis=0, dtype=np.float64).sum(axis=1)


def _half_inverse(roots: np.ndarray) -> np.ndarray:
    """The slope of the square root; zero for a row without error."""
    return np.divide(0.5, roots, where=roots > 0, out=np.zeros_like(roots))
