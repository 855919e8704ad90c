"""The simple methods that a planner could run in a spreadsheet. The ensemble has to beat the best of them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from shelfcast.data.panel import Panel
from shelfcast.models.base import Model
from shelfcast.models.baselines import MovingAverage, Naive, SeasonalNaive, Smoothing, recent_mean

Method = Callable[[Panel, int], np.ndarray]
"""A panel and an origin → series × step."""
# More seasons average out more noise, and follow a change of level later.
_SEASONS_AVERAGED = 4


def _of_model(model: Model) -> Method:
    return lambda panel, origin: model.predict(panel, origin).values


def _yearly_average(panel: Panel, origin: int) -> np.ndarray:
    return MovingAverage(window=panel.calendar.year).predict(panel, origin).values


def _seasonal_average(panel: Panel, origin: int) -> np.ndarray:
    """The mean of the last values in the same phase of the season; the moving average where there is none."""
    season, history = panel.calendar.season, panel.sales[:, :origin]
    cycle = np.full((panel.n_series, min(season, panel.horizon)), np.nan)
    for step in range(cycle.shape[1]):
        if (same_phase := history[:, (origin + step) % season :: season]).size:
            cycle[:, step] = recent_mean(same_phase, _SEASONS_AVERAGED)
    forecast = cycle[:, np.arange(panel.horizon) % season]
    return np.where(np.isnan(forecast), MovingAverage().predict(panel, origin).values, forecast)


def _moving_median(panel: Panel, origin: int) -> np.ndarray:
    """Of the last quarter, and at least twelve periods. Under absolute errors it is hard to beat on slow sellers."""
    recent = panel.sales[:, :origin][:, -max(12, panel.calendar.periods_in(91)) :]
    ordered = np.sort(recent, axis=1)
    count = (~np.isnan(recent)).sum(axis=1)
    rows = np.arange(len(recent))
    median = (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2])[:, None] / 2
    return np.where(np.isnan(median), Naive().predict(panel, origin).values, median)


def _smoothing(panel: Panel, origin: int) -> np.ndarray:
    # Periods before the last hundred have no weight to speak of, and cost time.
    recent = panel.sales[:, :origin][:, -100:]
    smoothed = Smoothing().predict(replace(panel, sales=recent), recent.shape[1]).values
    return np.where(np.isnan(smoothed), Naive().predict(panel, origin).values, smoothed)


SIMPLE_METHODS: dict[str, Method] = {
    "moving_average": _of_model(MovingAverage()),
    "seasonal_naive": _of_model(SeasonalNaive()),
    "seasonal_average": _seasonal_average,
    "yearly_average": _yearly_average,
    "moving_median": _moving_median,
    "smoothing": _smoothing,
    "naive": _of_model(Naive()),
}
"""The first wins a tie."""


def simple_forecasts(method: str, panel: Panel, origins: list[int]) -> np.ndarray:
    """Origin × series × step."""
    with np.errstate(invalid="ignore"):
        return np.array([SIMPLE_METHODS[method](panel, origin) for origin in origins], dtype=np.float32)
