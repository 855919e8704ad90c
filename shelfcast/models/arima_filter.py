"""ARIMA forecasts from stored coefficients: a Kalman filter that passes over gaps and serves many origins at once."""

from collections.abc import Mapping, Sequence

import numpy as np

from shelfcast.runtime.compiled import compiled


def polynomials(coefficients: Mapping[str, float], arma: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """statsforecast's fit as `y[t] = Σ ar[k]·y[t-1-k] + e[t] + Σ ma[k]·e[t-1-k]`, differences included."""
    p, q, seasonal_p, seasonal_q, season, d, seasonal_d = arma

    def polynomial(terms: list[float], spacing: int) -> np.ndarray:
        by_lag = np.zeros(len(terms) * spacing + 1)
        by_lag[::spacing] = [1, *terms]
        return by_lag

    def named(prefix: str, count: int, sign: int) -> list[float]:
        return [sign * coefficients[f"{prefix}{k + 1}"] for k in range(count)]

    ar = np.convolve(polynomial(named("ar", p, -1), 1), polynomial(named("sar", seasonal_p, -1), season))
    for spacing in [1] * d + [season] * seasonal_d:
        ar = np.convolve(ar, polynomial([-1], spacing))
    ma = np.convolve(polynomial(named("ma", q, 1), 1), polynomial(named("sma", seasonal_q, 1), season))
    return -ar[1:], ma[1:]


def error_growth(ar: Sequence[float], ma: Sequence[float], horizon: int) -> np.ndarray:
    """The variance of each step's error over that of the first."""
    from scipy.signal import lfilter

    return np.cumsum(lfilter([1, *ma], np.r_[1, np.negative(ar)], np.eye(1, horizon)[0]) ** 2)


def forecast_arima(
    y: np.ndarray, ar: Sequence[float], ma: Sequence[float], origins: np.ndarray, horizon: int
) -> np.ndarray:
    """Origin × step, for ascending origins."""
    size = max(len(ar), len(ma) + 1)
    transition = np.zeros(size)
    shock = np.zeros(size)
    transition[: len(ar)], shock[: len(ma) + 1] = ar, [1, *ma]
    return _filter(np.ascontiguousarray(y), transition, shock, origins.astype(np.int64), horizon)


@compiled
def _filter(y: np.ndarray, ar: np.ndarray, shock: np.ndarray, origins: np.ndarray, horizon: int) -> np.ndarray:
    # One spare row and column of zeros spares the shift its edge cases.
    size, t = len(ar), 0
    state, ahead, gain = np.zeros(size + 1), np.zeros(size + 1), np.zeros(size + 1)
    cover, forecasts = np.zeros((size + 1, size + 1)), np.empty((len(origins), horizon))
    for a in range(size):
        cover[a, a] = 1e6
    for row in range(len(origins)):
        while t < origins[row]:
            if not np.isnan(y[t]):
                variance, error = cover[0, 0], y[t] - state[0]
                for a in range(size):
                    gain[a] = cover[a, 0]
                for a in range(size):
                    state[a] += gain[a] * error / variance
                    for b in range(size):
                        cover[a, b] -= gain[a] * gain[b] / variance
            for a in range(size + 1):
                gain[a] = cover[a, 0]
            first = state[0]
            for a in range(size):
                state[a] = ar[a] * first + state[a + 1]
                for b in range(size):
                    carried = ar[a] * (ar[b] * gain[0] + gain[b + 1]) + gain[a + 1] * ar[b] + cover[a + 1, b + 1]
                    cover[a, b] = carried + shock[a] * shock[b]
            t += 1
        for a in range(size):
            ahead[a] = state[a]
        for step in range(horizon):
            forecasts[row, step] = first = ahead[0]
            for a in range(size):
                ahead[a] = ar[a] * first + ahead[a + 1]
    return forecasts
