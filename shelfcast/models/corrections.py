"""Two corrections for a global model, both learned from its errors on periods that it was not fitted on."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from shelfcast.data.panel import Panel
from shelfcast.models.base import Forecast, Model
from shelfcast.models.baselines import recent_mean
from shelfcast.runtime.notices import Notice

_MOST_ORIGINS = 28


class Corrected(Model):
    """Errors are measured in units of each series' recent mean, and one correction serves all series."""

    def __init__(self, inner: Model) -> None:
        self.inner, self.task, self.options = inner, inner.task, inner.options
        self.bias = 0.0
        self.coefficients: list[float] = []

    def fit(self, panel: Panel) -> None:
        lags = self.options.residual_lags
        held_out = min(_MOST_ORIGINS, panel.n_periods // 4)
        self.bias, self.coefficients = 0.0, []
        if held_out > lags:
            self.inner.fit(panel.upto(panel.n_periods - held_out))
            errors = self._errors(panel, range(panel.n_periods - held_out, panel.n_periods))
            if "bias" in self.options.corrections and np.isfinite(errors).any():
                self.bias = float(np.nanmean(errors))
            if "autoregression" in self.options.corrections:
                self.coefficients = _autoregression(errors[:, :, 0].T - self.bias, lags)
            self.inner.refit(panel)
        else:
            self.inner.fit(panel)

    def predict(self, panel: Panel, origin: int) -> Forecast:
        panel = panel.upto(origin)
        lags = len(self.coefficients)
        path = np.zeros((panel.n_series, lags + panel.horizon))
        if 0 < lags < origin:
            path[:, :lags] = np.nan_to_num(self._errors(panel, range(origin - lags, origin))[:, :, 0].T - self.bias)
            for step in range(panel.horizon):
                path[:, lags + step] = path[:, step : step + lags] @ self.coefficients
        forecast = self.inner.predict(panel, origin)
        correction = (self.bias + path[:, lags:]) * np.nan_to_num(_unit(panel, origin))
        return replace(forecast, values=np.maximum(forecast.values + correction, 0))

    def option_notices(self) -> list[Notice]:
        return self.inner.option_notices()

    def save(self, folder: Path) -> None:
        self.inner.save(folder)
        (folder / "corrections.json").write_text(json.dumps({"bias": self.bias, "coefficients": self.coefficients}))

    def load(self, folder: Path) -> None:
        self.inner.load(folder)
        stored = json.loads((folder / "corrections.json").read_text())
        self.bias, self.coefficients = stored["bias"], stored["coefficients"]

    def _errors(self, panel: Panel, origins: Sequence[int]) -> np.ndarray:
        """Origin × series × step: actual less forecast."""
        errors = np.full((len(origins), panel.n_series, panel.horizon), np.nan, dtype=np.float32)
        for into, origin, forecast in zip(errors, origins, self.inner.predict_many(panel, origins), strict=True):
            actual = panel.sales[:, origin : origin + panel.horizon]
            into[:, : actual.shape[1]] = (actual - forecast.values[:, : actual.shape[1]]) / _unit(panel, origin)
        return np.clip(errors, -10, 10)


def _unit(panel: Panel, origin: int) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        mean = recent_mean(panel.sales[:, :origin], max(panel.calendar.season, 28))
    return np.where(mean > 0, mean, np.nan)[:, None]


def _autoregression(errors: np.ndarray, lags: int) -> list[float]:
    """Pooled least squares over series × period, oldest lag first; nothing if the result would not die out."""
    windows = np.lib.stride_tricks.sliding_window_view(errors, lags + 1, axis=1).reshape(-1, lags + 1)
    windows = windows[np.isfinite(windows).all(axis=1)].astype(np.float64)
    if len(windows) < 10 * lags:
        return []
    coefficients = np.linalg.lstsq(windows[:, :-1], windows[:, -1])[0]
    return coefficients.tolist() if (np.abs(np.roots([1, *-coefficients[::-1]])) < 1).all() else []
