"""The damped local trend model (Ng et al. 2020, arXiv 2004.08492): recursions, posterior mode and simulation.

    y[t]   = x[t]·β + (l[t-1] + φ·b[t-1]) + s[t] + u[t]
    l[t]   = α·(y[t] - x[t]·β - s[t]) + (1 - α)·(l[t-1] + φ·b[t-1])
    b[t]   = ρb·(l[t] - l[t-1]) + (1 - ρb)·φ·b[t-1]
    s[t+m] = ρs·(y[t] - x[t]·β - l[t]) + (1 - ρs)·s[t]

The global trend is one of the columns of x. It needs no constant, which the first level would cancel.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from shelfcast.runtime.compiled import compiled

_FREEDOMS = np.array([3.0, 4.0, 5.0, 7.0, 10.0, 15.0, 25.0, 40.0])
_START, _DAMPING_BOUNDS = (0.2, 0.05, 0.05), (0.1, 0.98)
_MOST_ROUNDS, _SETTLED = 12, 0.01
_LEAST_NOISE = 1e-4


@dataclass(frozen=True)
class Priors:
    means: np.ndarray
    deviations: np.ndarray
    """Normal, for each column of x."""
    season: float = 1.0
    """The standard deviation of the first season's terms."""
    noise: float = 1.0
    """The scale of the half-Cauchy on the noise scale."""


@dataclass(frozen=True)
class Mode:
    smoothing: np.ndarray
    """α, ρb, ρs and φ."""
    coefficients: np.ndarray
    first_season: np.ndarray
    noise: float
    freedom: float


@compiled
def recursions(
    values: np.ndarray, seen: np.ndarray, first_season: np.ndarray, smoothing: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Run each column of `values` (period × column): its errors, and its last level, slope and season.

    The season is indexed by period modulo its length. An unseen period has no error, so that the states coast.
    """
    alpha, slope_rate, season_rate, damping = smoothing
    periods, columns = values.shape
    errors, season = np.zeros((periods, columns)), first_season.copy()
    first = seen.argmax()
    level, slope = values[first] - season[first % len(season)], np.zeros(columns)
    for period in range(first + 1, periods):
        place = period % len(season)
        for column in range(columns):
            expected = level[column] + damping * slope[column]
            error = values[period, column] - expected - season[place, column] if seen[period] else 0.0
            errors[period, column] = error
            level[column] = expected + alpha * error
            slope[column] = damping * slope[column] + slope_rate * alpha * error
            season[place, column] += season_rate * (1 - alpha) * error
    return errors, level, slope, season


def posterior_mode(
    y: np.ndarray, x: np.ndarray, season: int, priors: Priors, damping: float | None, freedom: float | None
) -> Mode:
    """A `damping` or `freedom` of None is fitted.

    The errors are linear in β and the first season, so those are solved exactly inside a search over the smoothing
    rates. Student's t is a normal with a weight for each period, and the weights are renewed each round (ECME).
    """
    seen, regressors = ~np.isnan(y), x.shape[1]
    rows = np.flatnonzero(seen)[1:]
    sum_to_zero = np.vstack([np.eye(season - 1), -np.ones((1, season - 1))])
    values = np.column_stack([np.nan_to_num(y), x, np.zeros((len(y), season - 1))])
    starts = np.column_stack([np.zeros((season, 1 + regressors)), -sum_to_zero])
    centre = np.r_[priors.means, np.zeros(season - 1)]
    precision = np.diag(np.r_[priors.deviations**-2.0, np.zeros(season - 1)])
    precision[regressors:, regressors:] = sum_to_zero.T @ sum_to_zero / priors.season**2

    def solve(smoothing: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        filtered = recursions(values, seen, starts, smoothing)[0][rows]
        left, design = filtered[:, 0] - filtered[:, 1:] @ centre, filtered[:, 1:]
        weighted = design.T * weights
        away = np.linalg.solve(weighted @ design + precision, weighted @ left)
        return centre + away, left - design @ away, float(away @ precision @ away)

    def cost(smoothing: np.ndarray, weights: np.ndarray) -> float:
        _, errors, penalty = solve(smoothing, weights)
        return float(np.log(weights @ errors**2 + penalty + 1e-12))

    bounds = [(0, 1), (0, 1), (0, int(season > 1)), _DAMPING_BOUNDS if damping is None else (damping, damping)]
    smoothing = np.clip([*_START, 0.8], *np.transpose(bounds))
    noise, weights, best = 1.0, np.ones(len(rows)), -np.inf
    freedoms = _FREEDOMS if freedom is None else np.array([freedom])
    for round_ in range(_MOST_ROUNDS):
        # The first round only weighs the periods, so that an outlier cannot send the search astray.
        if round_:
            smoothing = optimize.minimize(cost, smoothing, (weights,), "L-BFGS-B", bounds=bounds, tol=1e-6).x
        linear, errors, penalty = solve(smoothing, weights)
        noise, chosen, density = _noise_mode(errors, freedoms, priors.noise)
        weights = (chosen + 1) / (chosen * noise**2 + errors**2)
        if density - penalty / 2 < best + _SETTLED:
            break
        best = density - penalty / 2
    return Mode(smoothing, linear[:regressors], sum_to_zero @ linear[regressors:], noise, chosen)


def paths(mode: Mode, y: np.ndarray, x: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """Step × path: what follows `y` when these are the errors. `x` covers the steps too. Zeros give the forecast."""
    regression = x @ mode.coefficients
    adjusted = np.nan_to_num(y - regression[: len(y)])[:, None]
    _, level, slope, season = recursions(adjusted, ~np.isnan(y), mode.first_season[:, None], mode.smoothing)
    alpha, slope_rate, season_rate, damping = mode.smoothing
    season = np.repeat(season, shocks.shape[1], axis=1)
    simulated = np.empty(shocks.shape)
    for step, error in enumerate(shocks):
        place = (len(y) + step) % len(season)
        expected = level + damping * slope
        simulated[step] = regression[len(y) + step] + expected + season[place] + error
        level = expected + alpha * error
        slope = damping * slope + slope_rate * alpha * error
        season[place] += season_rate * (1 - alpha) * error
    return simulated


def _noise_mode(errors: np.ndarray, freedoms: np.ndarray, prior_scale: float) -> tuple[float, float, float]:
    """The likeliest scale and degrees of freedom of Student's t, and the log density there."""
    squares, nu = errors**2, freedoms[:, None]
    variance = np.full(nu.shape, max(squares.mean(), _LEAST_NOISE**2))
    for _ in range(20):
        weighted = ((nu + 1) * squares / (nu + squares / variance)).sum(axis=1, keepdims=True)
        variance = np.maximum(weighted / (len(errors) + 2 * variance / (prior_scale**2 + variance)), _LEAST_NOISE**2)
    each = -special.betaln(nu / 2, 0.5) - np.log(nu * variance) / 2 - (nu + 1) / 2 * np.log1p(squares / (nu * variance))
    density = each.sum(axis=1) - np.log1p(variance[:, 0] / prior_scale**2)
    best = int(density.argmax())
    return float(np.sqrt(variance[best, 0])), float(freedoms[best]), float(density[best])
