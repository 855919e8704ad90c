"""Each series' own running regression of log sales on weekday, price and promotions.

Trees learn what series have in common; this supplies what is particular to one. Sales and regressors are both
measured from their own moving averages, so a drifting level is not mistaken for an effect.
"""

import numpy as np

from shelfcast.features.holidays import event_counts
from shelfcast.features.last_year import Yearly
from shelfcast.features.view import Column, Columns, Track, View
from shelfcast.runtime.compiled import compiled

_MOST_REGRESSORS = 24
_SOLVE_EVERY = 14
_RIDGE = 1.0
_PRICE_UNITS = 5.0
_HALF_LIVES = {"daily": (7, 28, 112), "weekly": (2, 8, 26), "monthly": (1, 4, 12), "quarterly": (1, 2, 6)}


def columns(view: View) -> Columns:
    regressors = _regressors(view)[:_MOST_REGRESSORS]
    if not regressors:
        return
    sales = view.sales.values
    design = np.empty((len(sales), len(regressors), view.panel.n_periods + view.panel.horizon), dtype=np.float32)
    for position, values in enumerate(regressors):
        design[:, position] = values
    half_lives = _HALF_LIVES[view.calendar.frequency]
    keep = 0.5 ** (1 / np.array([*half_lives, 1.5 * view.calendar.year], dtype=np.float64))
    rows = (np.ascontiguousarray(part, dtype=np.int32) for part in (view.series, view.origin, view.target))
    estimates, surprises = regress(np.log1p(sales), design, *rows, keep, _RIDGE)
    for position, half_life in enumerate(half_lives):
        yield Column(f"forecast_{half_life}", "ratio", np.expm1(np.clip(estimates[position], 0, 50)) / view.scale)
    yield Column("effect", "effect", estimates[-2])
    yield Column("error", "number", estimates[-1])
    yield from _earlier_years(view, surprises)


def _earlier_years(view: View, surprises: np.ndarray) -> Columns:
    """What the regression missed at this time of earlier years: the season, with weekday and promotions taken out."""
    yearly = Yearly(view, Track(surprises), view.series)
    reach = 3 if view.calendar.frequency == "daily" else 1
    readings = {
        "on_event": yearly.on_event(),
        "on_date": yearly.on_date(),
        "near": yearly.near(reach),
        "at_origin": yearly.at_origin(yearly.short),
    }
    for name, years in readings.items():
        seen = (~np.isnan(years)).sum(axis=0, dtype=np.float32)
        yield Column(f"surprise_{name}", "effect", np.nansum(years, axis=0) / seen)


def _regressors(view: View) -> list[np.ndarray]:
    periods = np.arange(view.panel.n_periods + view.panel.horizon)
    daily = view.calendar.frequency == "daily"
    first: list[np.ndarray] = [periods % 7 == day for day in range(7)] if daily else []
    then: list[np.ndarray] = []
    for name, described in view.schema.known.items():
        values = view.covariate(name).values
        if described.kind == "text":
            then += [values == code for code in range(1, min(len(described.labels), 4))]
        elif described.kind == "flag":
            first.append(values)
            then += [] if described.inferred else [_delayed(values)]
        elif described.kind == "price":
            first.append(_PRICE_UNITS * values)
            if not daily and not described.inferred:
                then.append(0.3 * _PRICE_UNITS * _delayed(values))
                then += [
                    0.5 * _PRICE_UNITS * view.shared.group_mean(name, by).values[view.group(by)]
                    for by in view.schema.groupings
                ]
    if daily:
        days = view.calendar.dates(periods)
        left = ((days.astype("datetime64[M]") + 1).astype("datetime64[D]") - days).astype(np.int64)
        gone = (days - days.astype("datetime64[M]")).astype(np.int64)
        then += [0.5 ** (gone / 5), 0.5 ** (left - 1)]  # pay days
    if view.schema.events and daily:
        then.append(event_counts(view.panel, view.schema.events).max(axis=1))
    return first + then


def _delayed(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values[:, :1], values[:, :-1]], axis=1)


@compiled
def regress(
    y: np.ndarray,
    design: np.ndarray,
    series: np.ndarray,
    origin: np.ndarray,
    target: np.ndarray,
    keep: np.ndarray,
    ridge: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Per row: the forecast from each of three moving levels, the target's effect, and the typical error.

    Per series and period up to its last origin: the error of the forecast from the slowest level.
    """
    surprises = np.empty(y.shape, np.float32)
    surprises.fill(np.nan)
    p, estimates = design.shape[1], np.empty((5, len(series)), np.float32)
    gram, moment, beta, factor = np.zeros((p, p)), np.zeros(p), np.zeros(p), np.zeros((p, p))
    mean_x, mean_y, weight, dx = np.zeros((3, p)), np.zeros(3), np.zeros(3), np.zeros(p)
    x, slow = np.zeros(p), keep[3]
    slopes, t, solved_at, square, count = np.zeros(p), 0, -1, 0.0, 0.0
    for row in range(len(series)):
        i = series[row]
        if row == 0 or i != series[row - 1]:
            for sums in (moment, mean_y, weight, slopes):
                sums.fill(0)
            gram.fill(0)
            mean_x.fill(0)
            t, solved_at, square, count = 0, -1, 0.0, 0.0
        while t < origin[row]:
            # Zeros before the first sale say nothing about a response.
            if y[i, t] > 0 or (y[i, t] == 0 and weight[0] > 0):
                for a in range(p):
                    x[a] = np.float32(mean_x[1, a]) if np.isnan(design[i, a, t]) else design[i, a, t]
                    dx[a] = x[a] - mean_x[1, a]
                if weight[0] > 0:
                    if t % _SOLVE_EVERY == 0:
                        _solve(gram, moment, ridge, factor, slopes)
                    surprise = y[i, t] - mean_y[2]
                    for a in range(p):
                        surprise -= slopes[a] * (x[a] - mean_x[2, a])
                    surprises[i, t] = min(max(surprise, -3.0), 3.0)
                    dy = min(max(y[i, t] - mean_y[1], -3.0), 3.0)
                    square, count = slow * square + dy * dy, slow * count + 1
                    for a in range(p):
                        change = dx[a]
                        moment[a] = slow * moment[a] + change * dy
                        for b in range(a + 1):  # Cholesky reads only this half.
                            gram[a, b] = slow * gram[a, b] + change * dx[b]
                for level in range(3):
                    weight[level] = keep[level] * weight[level] + 1
                    rate = 1 / weight[level]
                    mean_y[level] += rate * (y[i, t] - mean_y[level])
                    for a in range(p):
                        mean_x[level, a] += rate * (x[a] - mean_x[level, a])
            t += 1
        if solved_at != t:
            _solve(gram, moment, ridge, factor, beta)
            solved_at = t
        for level in range(3):
            effect = 0.0
            for a in range(p):
                if not np.isnan(design[i, a, target[row]]):
                    effect += beta[a] * (design[i, a, target[row]] - mean_x[level, a])
            effect = min(max(effect, -4.0), 4.0)
            estimates[level, row] = mean_y[level] + effect if weight[0] > 0 else np.nan
            estimates[3, row] = effect
        unexplained = square
        for a in range(p):
            unexplained -= beta[a] * moment[a]
        estimates[4, row] = np.sqrt(max(unexplained, 0.0) / count)
    return estimates, surprises


@compiled
def _solve(gram: np.ndarray, moment: np.ndarray, ridge: float, factor: np.ndarray, beta: np.ndarray) -> None:
    """Cholesky in place: a LAPACK call costs more than the arithmetic at this size."""
    p = len(moment)
    for a in range(p):
        for b in range(a + 1):
            total = gram[a, b] + (ridge if a == b else 0.0)
            for c in range(b):
                total -= factor[a, c] * factor[b, c]
            factor[a, b] = np.sqrt(total) if a == b else total / factor[b, b]
        total = moment[a]
        for c in range(a):
            total -= factor[a, c] * beta[c]
        beta[a] = total / factor[a, a]
    for a in range(p - 1, -1, -1):
        total = beta[a]
        for c in range(a + 1, p):
            total -= factor[c, a] * beta[c]
        beta[a] = total / factor[a, a]
