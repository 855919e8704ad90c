"""Each series' own running regression of log sales on weekday, price and promotions.

Trees learn what series have in common; this supplies what is particular to one. Sales and regressors are both
measured from their own moving averages, so a drifting level is not mistaken for an effect.
"""

import numpy as np

from shelfcast.features.holidays import event_counts
from shelfcast.features.last_year import Yearly
from shelfcast.features.regression import regress
from shelfcast.features.view import Column, Columns, Track, View

_MOST_REGRESSORS = 24
_PRICE_UNITS = 5.0
_HALF_LIVES = {"daily": (7, 28, 112), "weekly": (2, 8, 26), "monthly": (1, 4, 12), "quarterly": (1, 2, 6)}


def columns(view: View) -> Columns:
    regressors = _regressors(view)[:_MOST_REGRESSORS]
    if not regressors:
        return
    half_lives = _HALF_LIVES[view.calendar.frequency]
    keep = 0.5 ** (1 / np.array([*half_lives, 1.5 * view.calendar.year], dtype=np.float64))
    estimates, surprises = regress(np.log1p(view.sales.values), regressors, view.series, view.origin, view.target, keep)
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
