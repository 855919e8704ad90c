"""Regression with seasonal ARIMA errors, in two steps: the regression first, then statsforecast on what is left.

Two steps let dozens of regressors learn from years of history while the search over orders stays short.
"""

from typing import Any

import numpy as np

from shelfcast.data.calendar import Calendar
from shelfcast.models.arima_filter import forecast_arima, polynomials
from shelfcast.models.local import LocalModel, LocalOptions, Parameters, Series, without_gaps
from shelfcast.models.regressors import independent
from shelfcast.models.targets import inverse_boxcox

_LONGEST_SEASON = 24
_ERROR_HISTORY = {"daily": 273, "weekly": 156, "monthly": 144, "quarterly": 60}
_SHORTLIST = ((0, 1, 1), (1, 1, 1), (1, 0, 1))
_PENALTY = {"known": 2.0, "event": 0.7, "year": 3.0, "month": 10.0}


class Arima(LocalModel):
    class Options(LocalOptions):
        regressors: bool = True
        """Use the known columns, events, and Fourier terms for the long seasons."""

    fewest_periods = 16

    def default_budget(self, calendar: Calendar) -> int:
        return {"daily": 100, "weekly": 150, "monthly": 200, "quarterly": 400}[calendar.frequency]

    def default_history(self, calendar: Calendar) -> int:
        return 3 * 364 if calendar.frequency == "daily" else super().default_history(calendar)

    def unsuitable(self, recent: np.ndarray) -> dict[str, np.ndarray]:
        return {
            "mostly zeros": (recent == 0).sum(axis=1) > 0.5 * (~np.isnan(recent)).sum(axis=1),
            "constant": np.fmax.reduce(recent, axis=1) == np.fmin.reduce(recent, axis=1),
        }

    def wants_regressors(self) -> bool:
        return self.options.regressors

    def fit_series(self, series: Series) -> Parameters:
        calendar, logged = series.calendar, bool(np.nanmin(series.y) > 0)
        y = np.log(series.y) if logged else series.y
        seasonal = calendar.season <= _LONGEST_SEASON and np.isfinite(y).sum() >= 3 * calendar.season
        season = calendar.season if seasonal else 1
        effects = _regress(y, series, season)
        errors = (y - _effect(effects, series)[: len(y)])[: np.flatnonzero(np.isfinite(y))[-1] + 1]
        errors = without_gaps(errors, season)[-_ERROR_HISTORY[calendar.frequency] :]
        unit = float(errors.std()) or 1.0
        fit = _best_of_shortlist(errors / unit, season, drifts=calendar.frequency in ("monthly", "quarterly"))
        ar, ma = polynomials(fit["coef"], fit["arma"])
        return {
            "logged": logged,
            "effects": effects,
            "order": list(fit["arma"]),
            "ar": ar.tolist(),
            "ma": ma.tolist(),
            "constant": unit * float(fit["coef"].get("intercept", 0.0)),
            "drift": unit * float(fit["coef"].get("drift", 0.0)),
            "variance": unit**2 * float(fit["sigma2"]),
        }

    def forecast_series(self, parameters: Parameters, series: Series, origins: np.ndarray) -> np.ndarray:
        y = np.log(np.where(series.y > 0, series.y, np.nan)) if parameters["logged"] else series.y
        explained = _effect(parameters["effects"], series) + parameters["constant"]
        explained += parameters["drift"] * np.arange(len(explained))
        errors = forecast_arima(y - explained[: len(y)], parameters["ar"], parameters["ma"], origins, series.horizon)
        forecasts = errors + explained[origins[:, None] + np.arange(series.horizon)]
        return (
            inverse_boxcox(forecasts, 0, parameters["variance"], self.task.point) if parameters["logged"] else forecasts
        )


def _best_of_shortlist(y: np.ndarray, season: int, drifts: bool) -> dict[str, Any]:
    """By AIC on the periods that all candidates explain, so that their differencing may differ.

    statsforecast's own search takes ten times as long, and rejects the steady seasons that retail sales have.
    """
    from statsforecast.models import ARIMA

    seasonal, best, least = (0, 1, 1) if season > 1 else (0, 0, 0), None, np.inf
    for order in _SHORTLIST:
        drift = drifts and order[1] + seasonal[1] == 1
        try:
            fit = ARIMA(order, season, seasonal, include_drift=drift, method="CSS").fit(y).model_
        except (ValueError, np.linalg.LinAlgError):
            continue
        residuals = fit["residuals"][season + 2 :]
        aic = len(residuals) * np.log(np.mean(residuals**2) + 1e-12) + 2 * len(fit["coef"])
        if aic < least and abs(fit["coef"].get("ar1", 0)) < 1:
            best, least = fit, aic
    if best is None:
        raise ValueError("no ARIMA could be fitted")
    return best


def _regress(y: np.ndarray, series: Series, season: int) -> dict[str, list[float]]:
    """Name → (coefficient, mean, lowest, highest). A bending trend and the short season stand in for the ARIMA."""
    seen, t, per_year = ~np.isnan(y), np.arange(len(y)), series.calendar.per_year
    # In under two years a yearly wave cannot be told from the trend.
    usable = {name: x for name, x in series.x.items() if not name.startswith("year.") or len(y) > 1.9 * per_year}
    names = independent(usable, seen)[: int(seen.sum()) // 3]
    if not names:
        return {}
    x = np.column_stack([series.x[name][: len(y)][seen] for name in names])
    centre, low, high = np.nanmean(x, axis=0), np.nanmin(x, axis=0), np.nanmax(x, axis=0)
    knots = np.linspace(0, len(y) - 1, max(2, round(len(y) / per_year * 4) + 1))
    trend = np.maximum(0, 1 - np.abs(t[:, None] - knots) / (knots[1] - knots[0]))
    phases = t[:, None] % season == np.arange(1, season)
    design = np.hstack([np.nan_to_num(x - centre) / (high - low), trend[seen], phases[seen]])
    penalty = np.diag(
        [_PENALTY[name.partition(".")[0]] / 4 for name in names] + [1e-6] * (design.shape[1] - len(names))
    )
    bends, span = np.diff(np.eye(len(knots)), 2, axis=0), slice(len(names), len(names) + len(knots))
    penalty[span, span] += per_year / 20 * bends.T @ bends
    weights = np.ones(len(design))
    for _ in range(3):
        slopes = np.linalg.solve(design.T * weights @ design + penalty, design.T * weights @ y[seen])
        misses = np.abs(y[seen] - design @ slopes)
        weights = np.minimum(1, (3 * np.median(misses) + 1e-9) / (misses + 1e-9))
    found = np.column_stack([slopes[: len(names)] / (high - low), centre, low, high])
    return dict(zip(names, found.tolist(), strict=True))


def _effect(effects: dict[str, list[float]], series: Series) -> np.ndarray:
    """What the regressors add in each period. None is followed far beyond the range that the fit saw."""
    total = np.zeros(len(series.y) + series.horizon)
    for name, (slope, centre, low, high) in effects.items():
        values = np.clip(series.x[name], 1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)
        total += slope * np.where(np.isnan(values), 0, values - centre)
    return total
