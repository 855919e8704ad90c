"""Baselines, computed for all series at once. Unobserved periods are passed over."""

from abc import abstractmethod
from pathlib import Path

import numpy as np
from pydantic import Field, PositiveInt

from shelfcast.data.panel import Panel
from shelfcast.models.base import Forecast, Model
from shelfcast.runtime.section import Options


class Baseline(Model):
    """Learns nothing, so it has nothing to store."""

    @abstractmethod
    def levels(self, history: np.ndarray, panel: Panel) -> np.ndarray:
        """Series × step, or series × 1 for a flat forecast."""

    def fit(self, panel: Panel) -> None:
        pass

    def predict(self, panel: Panel, origin: int) -> Forecast:
        with np.errstate(invalid="ignore"):
            levels = self.levels(panel.sales[:, :origin], panel)
        return Forecast(np.broadcast_to(levels, (panel.n_series, panel.horizon)).astype(np.float32))

    def save(self, folder: Path) -> None:
        pass

    def load(self, folder: Path) -> None:
        pass


def last_observed(history: np.ndarray) -> np.ndarray:
    if not history.shape[1]:
        return np.full(len(history), np.nan, dtype=np.float32)
    last = history[:, -1].copy()
    if len(gaps := np.flatnonzero(np.isnan(last))):
        backwards = history[gaps, ::-1]
        last[gaps] = backwards[np.arange(len(gaps)), (~np.isnan(backwards)).argmax(axis=1)]
    return last


def recent_mean(history: np.ndarray, length: int) -> np.ndarray:
    """The mean of each series' last `length` observed periods."""
    means = history[:, -length:].mean(axis=1, dtype=np.float64)
    gaps = np.flatnonzero(np.isnan(means))
    # Most gaps are short, so only few series need their whole history searched.
    for reach in (length + length // 2, history.shape[1]):
        backwards = history[gaps, : -reach - 1 : -1]
        seen = ~np.isnan(backwards)
        taken = seen & (seen.cumsum(axis=1, dtype=np.int32) <= length)
        count = taken.sum(axis=1)
        means[gaps] = backwards.sum(axis=1, where=taken, dtype=np.float64) / count
        gaps = gaps[count < length]
    return means


class Naive(Baseline):
    """The last observed value."""

    def levels(self, history: np.ndarray, panel: Panel) -> np.ndarray:
        return last_observed(history)[:, None]


class SeasonalNaive(Baseline):
    """The last value in the same phase of the season; the last value of all where there is none."""

    class Options(Options):
        season: PositiveInt | None = None
        """By default 7 days, 52 weeks, 12 months or 4 quarters."""

    def levels(self, history: np.ndarray, panel: Panel) -> np.ndarray:
        season = self.options.season or panel.calendar.season
        phases = [(history.shape[1] + step) % season for step in range(min(season, panel.horizon))]
        cycle = np.stack([last_observed(history[:, phase::season]) for phase in phases], axis=1)
        cycle = np.where(np.isnan(cycle), last_observed(history)[:, None], cycle)
        return cycle[:, np.arange(panel.horizon) % season]


class Mean(Baseline):
    """The mean of the whole history."""

    def levels(self, history: np.ndarray, panel: Panel) -> np.ndarray:
        return (np.nansum(history, axis=1, dtype=np.float64) / (~np.isnan(history)).sum(axis=1))[:, None]


class MovingAverage(Baseline):
    """The mean of the last observed periods."""

    class Options(Options):
        window: PositiveInt | None = None
        """By default 28 days, 13 weeks, 12 months or 4 quarters."""

    def levels(self, history: np.ndarray, panel: Panel) -> np.ndarray:
        usual = {"daily": 28, "weekly": 13, "monthly": 12, "quarterly": 4}[panel.calendar.frequency]
        return recent_mean(history, self.options.window or usual)[:, None]


class Smoothing(Baseline):
    """Simple exponential smoothing. The weights are normalised, so the first value has no special pull."""

    class Options(Options):
        alpha: float = Field(0.1, gt=0, lt=1)
        """The weight of the latest period."""

    def levels(self, history: np.ndarray, panel: Panel) -> np.ndarray:
        from shelfcast.features.sums import smoothed

        return smoothed(history, np.log(0.5) / np.log1p(-self.options.alpha))[:, -1:]
