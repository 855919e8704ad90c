"""The default forms of ETS and ARIMA, fitted and forecast for all series at once, as arrays.

Sales are divided by their yearly profile and their effects. A weighted average of candidate recursions follows what is
left. Any other form goes series by series, as a `LocalModel`.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import ClassVar

import numpy as np
from pydantic import BaseModel

from shelfcast.data.calendar import Calendar
from shelfcast.data.panel import Panel, rows_of, since_first_sale
from shelfcast.models import state_space
from shelfcast.models.base import Forecast
from shelfcast.models.effects import LONGEST_SEASON, SeriesEffects, fit_effects
from shelfcast.models.local import LocalModel
from shelfcast.models.regressors import Regressors
from shelfcast.models.yearly import groups_and_profiles, similar_series, week_of_year
from shelfcast.runtime.threads import stacked_by_rows

# How many of the latest periods the recursions read. The regression may read more.
_MEMORY = {"daily": 364, "weekly": 156, "monthly": 144, "quarterly": 60}
_DRIFT_SHARE = 0.5
"""Of a series' long-run slope, as in the theta method. More suits steady growth, and overshoots where it ends."""
_DRIFT_DAMPING = 0.97
_SHORT_SLOPE = 24
"""A slope seen over so many periods is halved, and one seen over fewer counts for little."""
_SKEW = 1 / 3
"""A gamma distribution's median lies under its mean by about this share of the relative variance."""
_LOG_FLOOR = 0.1
"""What a later zero counts as, over the least value of the fit. Lower follows a stop sooner, and a stray zero too."""
_FULL_EXPOSURE = 0.8
"""A period with a multiplier under this one says less about the level, in proportion."""


@dataclass
class _Arrays:
    """One row for each fitted series."""

    year: np.ndarray
    """× week of the year; no columns where there is no profile."""
    floor: np.ndarray
    """The least value that logs are taken of; zero for a series that is not logged."""
    drift: np.ndarray
    variance: np.ndarray
    """Of errors, relative to the forecast."""
    weights: np.ndarray
    """× candidate."""
    candidates: np.ndarray


class _Stored(BaseModel):
    series: list[str]
    skipped: dict[str, str]
    regressors: Regressors | None
    season: int
    names: list[str]
    memory: int


class BatchModel(LocalModel):
    families: ClassVar[frozenset[str]]
    """Which of the shared regressors it uses."""
    drifts: ClassVar[bool] = False
    """Whether monthly and quarterly series get a straight trend. Over days or weeks one is mostly luck."""
    _stored: _Stored | None = None
    """None where the fit went series by series."""

    @abstractmethod
    def in_batch(self) -> bool:
        """Whether the options ask for the default form."""

    @abstractmethod
    def candidates(self, calendar: Calendar) -> list[state_space.Candidate]: ...

    @abstractmethod
    def takes_logs(self) -> bool:
        """Of the series that have no zeros."""

    def memory(self, calendar: Calendar) -> int:
        return _MEMORY[calendar.frequency]

    def fit(self, panel: Panel) -> None:
        self._stored = None
        if not self.in_batch():
            return super().fit(panel)
        calendar = panel.calendar
        chosen, reasons, recent = self._route(panel, self.options.budget or "all")
        memory = self.options.history or self.memory(calendar)
        season = self.options.season or calendar.season
        selling = (recent[chosen, -memory:] > 0).any(axis=1)
        reasons[chosen[~selling]], chosen = "no recent sales", np.sort(chosen[selling])
        stored = _Stored(
            series=[panel.ids[position] for position in chosen.tolist()],
            skipped={name: reason for name, reason in zip(panel.ids, reasons, strict=True) if reason},
            regressors=Regressors.learn(panel) if getattr(self.options, "regressors", True) else None,
            season=season if self.options.season or season <= LONGEST_SEASON else 1,
            names=[],
            memory=memory,
        )
        if len(chosen):
            self._fit_arrays(panel, chosen, recent[chosen], stored)
        self._stored = stored

    def refit(self, panel: Panel) -> None:
        if self.in_batch():
            self.fit(panel)
        else:
            super().refit(panel)

    def predict_many(self, panel: Panel, origins: Sequence[int]) -> list[Forecast]:
        if (stored := self._stored) is None:
            return super().predict_many(panel, origins)
        rows = rows_of(panel.ids, stored.series)
        positions = np.flatnonzero(rows >= 0)
        skipped = {
            position: stored.skipped.get(panel.ids[position], "new since the last fit")
            for position in np.flatnonzero(rows < 0).tolist()
        }
        return [
            self._from(panel.upto(origin), positions, rows[positions], stored.memory, skipped) for origin in origins
        ]

    def save(self, folder: Path) -> None:
        if self._stored is None:
            return super().save(folder)
        (folder / "batch.json").write_text(self._stored.model_dump_json(), encoding="utf-8")
        if self._stored.series:
            effects = self._effects
            np.savez(folder / "batch.npz", slopes=effects.slopes, ranges=effects.ranges, **vars(self._arrays))

    def load(self, folder: Path) -> None:
        self._stored = None
        if not (folder / "batch.json").exists():
            return super().load(folder)
        stored = _Stored.model_validate_json((folder / "batch.json").read_bytes())
        if stored.series:
            with np.load(folder / "batch.npz") as arrays:
                self._arrays = _Arrays(*(arrays[field.name] for field in fields(_Arrays)))
                slopes, ranges = arrays["slopes"], arrays["ranges"]
            self._effects = SeriesEffects(stored.regressors, stored.season, stored.names, slopes, ranges)
        self._stored = stored

    def _fit_arrays(self, panel: Panel, chosen: np.ndarray, sales: np.ndarray, stored: _Stored) -> None:
        calendar, rows = panel.calendar, np.arange(len(chosen))
        groups, profiles = (similar_series(panel), None) if self.options.season else groups_and_profiles(panel)
        year = np.empty((len(chosen), 0), np.float32) if profiles is None else profiles[chosen].astype(np.float32)
        yearly = _by_period(year, calendar, slice(panel.n_periods - sales.shape[1], panel.n_periods))
        groups = [group[chosen] for group in groups]
        self._effects = fit_effects(
            panel, chosen, sales / yearly, stored.regressors, stored.season, self.families, groups
        )
        stored.names = self._effects.names

        sales, yearly = sales[:, -stored.memory :], yearly[:, -stored.memory :]
        periods = slice(panel.n_periods - sales.shape[1], panel.n_periods)
        multipliers = yearly * self._effects.multipliers(panel, chosen, rows, periods)
        adjusted = sales / multipliers
        floor = np.fmin.reduce(adjusted, axis=1) * np.float32(_LOG_FLOOR if self.takes_logs() else 0)
        y = _transformed(adjusted, floor)
        exposure = _exposure(multipliers)
        drifts = self.drifts and calendar.frequency in ("monthly", "quarterly")
        drift = _DRIFT_SHARE * _slopes(y) if drifts else np.zeros(len(y), np.float32)
        candidates = np.array(self.candidates(calendar))
        weights = state_space.candidate_weights(
            y - drift[:, None] * np.arange(y.shape[1], dtype=np.float32), exposure, candidates, panel.horizon
        )
        variance = stacked_by_rows(lambda part: _variance(y[part], floor[part] > 0), y)
        self._arrays = _Arrays(year, floor, drift, variance, weights, candidates)

    def _from(
        self, panel: Panel, positions: np.ndarray, rows: np.ndarray, memory: int, skipped: dict[int, str]
    ) -> Forecast:
        values = np.full((panel.n_series, panel.horizon), np.nan, np.float32)
        selling = (panel.sales[positions, -memory:] > 0).any(axis=1)
        if selling.any():
            values[positions[selling]] = self._forecast(panel, positions[selling], rows[selling], memory)
        return Forecast(values, skipped | dict.fromkeys(positions[~selling].tolist(), "no recent sales"))

    def _forecast(self, panel: Panel, positions: np.ndarray, rows: np.ndarray, memory: int) -> np.ndarray:
        arrays, origin, horizon = self._arrays, panel.n_periods, panel.horizon
        periods = slice(max(0, origin - memory), origin + horizon)
        multipliers = self._effects.multipliers(panel, positions, rows, periods)
        multipliers *= _by_period(arrays.year[rows], panel.calendar, periods)
        past, future = multipliers[:, :-horizon], multipliers[:, -horizon:]
        sales = panel.sales[positions, periods]
        floor, drift, variance = arrays.floor[rows], arrays.drift[rows, None], arrays.variance[rows, None]
        y = _transformed(np.where(since_first_sale(sales), sales, np.float32(np.nan)) / past, floor)
        y -= drift * np.arange(1 - y.shape[1], 1, dtype=np.float32)
        level = state_space.forecast(y, _exposure(past), arrays.candidates, arrays.weights[rows], horizon)
        level += drift * np.cumsum(_DRIFT_DAMPING ** np.arange(horizon))
        logged, shift = floor > 0, {"mean": 0.5, "median": 0.0, "mape": -1.0}[self.task.point]
        level[logged] = np.exp(level[logged] + shift * variance[logged])
        level[~logged] *= np.maximum(0, 1 - _SKEW * (1 - 2 * shift) * variance[~logged])
        return np.maximum(level, 0) * future


def _by_period(year: np.ndarray, calendar: Calendar, periods: slice) -> np.ndarray:
    if not year.shape[1]:
        return np.ones((1, periods.stop - periods.start), np.float32)
    return year[:, week_of_year(calendar, np.arange(periods.start, periods.stop))]


def _transformed(adjusted: np.ndarray, floor: np.ndarray) -> np.ndarray:
    logged = floor > 0
    adjusted[logged] = np.log(np.maximum(adjusted[logged], floor[logged, None]))
    return adjusted


def _exposure(multipliers: np.ndarray) -> np.ndarray:
    return np.minimum(multipliers / _FULL_EXPOSURE, 1)


def _slopes(y: np.ndarray) -> np.ndarray:
    seen = ~np.isnan(y)
    t = np.arange(y.shape[1], dtype=np.float32)
    centred = seen * (t - (seen @ t / seen.sum(axis=1))[:, None])
    return ((centred * np.nan_to_num(y)).sum(axis=1) / (np.square(centred).sum(axis=1) + _SHORT_SLOPE**3 / 12)).astype(
        np.float32
    )


def _variance(y: np.ndarray, logged: np.ndarray) -> np.ndarray:
    """Of the noise, relative to the level: half that of the changes from one period to the next."""
    changes = np.diff(y, axis=1)
    sums = y[:, 1:] + y[:, :-1]
    pairs = np.maximum((~np.isnan(changes)).sum(axis=1), 1)
    level = np.where(logged, 1, np.nansum(sums, axis=1) / pairs / 2)
    variance = np.nansum(np.square(changes), axis=1) / pairs / 2 / (np.square(level) + 1e-12)
    return np.minimum(variance, np.where(logged, 1, 10)).astype(np.float32)
