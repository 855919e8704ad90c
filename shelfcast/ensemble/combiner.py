"""Weights per series that follow the errors of issued forecasts. Stepping night by night equals a replay."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from shelfcast.ensemble.rules import EnsembleOptions
from shelfcast.ensemble.solver import adapt
from shelfcast.models.base import Point

STATE = ("learned", "memory", "pending", "scale", "signal")
_SIGNAL_SMOOTHING = 0.2
_SIGNAL_LIMIT = 0.7
"""Noise alone passes this in about one period of twenty-five. Lower reacts sooner, and chases more noise."""
_MOST_LOOSENING = 30.0
_USUAL_ERROR, _LARGEST_ERROR = 0.5, 4.0


@dataclass
class Pooled:
    """What all series together say about the members, as band × member."""

    weights: np.ndarray
    errors: np.ndarray
    """Mean absolute scaled error; NaN where there is no evidence."""

    @classmethod
    def equal(cls, bands: int, members: int) -> Self:
        return cls(np.full((bands, members), 1 / members), np.full((bands, members), np.nan))


@dataclass
class Combiner:
    """Call `predict` at each origin and `observe` as actuals arrive. The first axis of every state is the series."""

    options: EnsembleOptions
    """With `gamma`, `beta` and `lambda` settled."""
    point: Point
    pooled: Pooled
    learned: np.ndarray
    """Series × band × member: weights, or smoothed errors under `selection` and `composition`."""
    memory: np.ndarray
    """Series × band × member × member; empty unless the rule is `least_squares`."""
    pending: np.ndarray
    """Series × band × period ahead × member: the latest forecasts that still wait for their actual."""
    scale: np.ndarray
    signal: np.ndarray
    """Series × band × 2: the smoothed error of the combined forecast, and its smoothed size."""

    @classmethod
    def start(cls, options: EnsembleOptions, point: Point, pooled: Pooled, n_series: int, horizon: int) -> Self:
        bands, members = pooled.weights.shape
        if options.start == "equal" or options.name == "average":
            pooled = Pooled.equal(bands, members)
        learned = pooled.errors if options.name in ("selection", "composition") else pooled.weights
        remembered = members if options.name == "least_squares" else 0
        return cls(
            options,
            point,
            pooled,
            learned=np.tile(learned, (n_series, 1, 1)),
            memory=np.zeros((n_series, bands, remembered, remembered)),
            pending=np.full((n_series, bands, horizon, members), np.nan, dtype=np.float32),
            scale=np.full(n_series, np.nan, dtype=np.float32),
            signal=np.tile(np.array([0, _USUAL_ERROR], dtype=np.float32), (n_series, bands, 1)),
        )

    def for_series(self, earlier: np.ndarray) -> Self:
        """The state of another list of series, given each one's position in this list, or -1 for a new one."""
        fresh = self.start(self.options, self.point, self.pooled, len(earlier), self.pending.shape[2])
        for name in STATE:
            getattr(fresh, name)[earlier >= 0] = getattr(self, name)[earlier[earlier >= 0]]
        return fresh

    def copy(self) -> Self:
        return replace(self, **{name: getattr(self, name).copy() for name in STATE})

    def predict(self, members: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Member × series × step → series × step. Errors will be divided by `scale`, one per series."""
        self.scale = np.where(scale > 0, scale, np.nan).astype(np.float32)
        weights = self.weights(~np.isnan(members).all(axis=2).T)
        combined = np.empty_like(members[0])
        for band, steps in enumerate(self.options.bands(members.shape[2])):
            self.pending[:, band, steps] = members[:, :, steps].transpose(1, 2, 0)
            combined[:, steps] = np.einsum("nk,knh->nh", weights[:, band], np.nan_to_num(members[:, :, steps]))
        return np.maximum(combined, 0)

    def observe(self, actuals: np.ndarray) -> None:
        """Take in the series × period actuals that follow the last ones taken in. NaN teaches nothing."""
        arrived = min(actuals.shape[1], self.pending.shape[2])
        for period in range(arrived if self.options.name != "average" else 0):
            for band in range(self.pending.shape[1]):
                self._learn(band, self.pending[:, band, period], actuals[:, period])
        self.pending = np.roll(self.pending, -arrived, axis=2)
        self.pending[:, :, self.pending.shape[2] - arrived :] = np.nan

    def weights(self, present: np.ndarray, bands: slice = slice(None)) -> np.ndarray:
        """Series × band × member, summing to one over the members that are present; NaN where none is."""
        present, weights = present[:, None], self.learned[:, bands]
        with np.errstate(invalid="ignore", divide="ignore"):
            if self.options.name in ("selection", "composition"):
                errors = np.where(present & ~np.isnan(weights), weights, np.inf)
                best = errors == errors.min(axis=2, keepdims=True)
                weights = best if self.options.name == "selection" else 1 / np.maximum(errors, 1e-9)
            weights = weights * present
            weights = np.where(np.abs(_over_members(weights)) < 1e-9, present, weights)
            return weights / _over_members(weights)

    def _learn(self, band: int, forecasts: np.ndarray, actual: np.ndarray) -> None:
        options = self.options
        errors = scaled_errors(forecasts, actual[:, None], self.scale[:, None], self.point)
        if options.name in ("selection", "composition"):
            gamma, before = options.gamma or 1.0, self.learned[:, band]
            smoothed = gamma * np.abs(errors) + (1 - gamma) * before
            self.learned[:, band] = np.where(np.isnan(smoothed), np.fmax(before, np.abs(errors)), smoothed)
            return
        present = ~np.isnan(errors)
        combined = _over_members(np.where(present, errors * self.weights(present, slice(band, band + 1))[:, 0], 0))
        # A median keeps one sign of error for as long as nothing sells, so there the signal would chase noise.
        if options.name == "lavr" and options.tracking and self.point == "mean":
            # Scaling a series' errors up by √k is the same as dividing its λ by k.
            loosening = self._track(band, np.where(_over_members(present), combined, np.nan)[:, 0])
            errors = (
                errors * np.sqrt(loosening)[:, None] * _LARGEST_ERROR / np.maximum(np.abs(combined), _LARGEST_ERROR)
            )
        if self.point != "mean":
            # A square over the size of the combined error is an absolute error, which the median minimises.
            errors = errors / np.sqrt(np.maximum(np.abs(combined), 0.05))
        weights, memory = (np.ascontiguousarray(state[:, band]) for state in (self.learned, self.memory))
        beta = float(options.beta or 0) if options.name == "least_squares" else 0.0
        errors = np.ascontiguousarray(errors, dtype=np.float64)
        adapt(weights, memory, errors, beta, float(options.penalty or 0), options.monotone)
        self.learned[:, band], self.memory[:, band] = weights, memory

    def _track(self, band: int, errors: np.ndarray) -> np.ndarray:
        """Take in each series' combined error, and return by how much to divide its λ.

        The tracking signal (Trigg and Leach 1967) is the smoothed error over its smoothed size: near zero for noise,
        and near one while errors keep one sign.
        """
        errors = np.clip(errors, -_LARGEST_ERROR, _LARGEST_ERROR)
        signal = self.signal[:, band]
        signal += _SIGNAL_SMOOTHING * np.nan_to_num(np.column_stack([errors, np.abs(errors)]) - signal)
        strength = np.abs(signal[:, 0]) / np.maximum(signal[:, 1], 1e-6)
        return _MOST_LOOSENING ** np.maximum((strength - _SIGNAL_LIMIT) / (1 - _SIGNAL_LIMIT), 0)


def _over_members(values: np.ndarray) -> np.ndarray:
    """The sum over the last axis, which stays. NumPy's own is slow for so short an axis."""
    return sum((values[..., k : k + 1] for k in range(1, values.shape[-1])), start=1 * values[..., :1])


def scaled_errors(forecasts: np.ndarray, actual: np.ndarray, scale: np.ndarray, point: Point) -> np.ndarray:
    """Over the series' scale; over the actual where percentage error is the aim."""
    unit = actual if point == "mape" else scale
    return (forecasts - actual) / np.where(unit > 0, unit, np.float32(np.nan))
