"""Why the stored models would not do tonight."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from shelfcast.config.fit_settings import fit_settings
from shelfcast.config.schema import Config
from shelfcast.data.panel import Panel
from shelfcast.evaluation.leaderboard import ENSEMBLE
from shelfcast.nightly.live import PastForecast, recent_errors
from shelfcast.nightly.manifest import Fit, columns_of

_CADENCE = {"daily": 28, "weekly": 4, "monthly": 3, "quarterly": 2}
_DECAY_WINDOW = {"daily": (3, 7), "weekly": (2, 4), "monthly": (1, 3), "quarterly": (1, 2)}
"""The fewest and the most periods that decay is judged on."""
_MOST_GROWTH = 1.5


def changed_setup(config: Config, panel: Panel, fit: Fit) -> Iterator[str]:
    if names := _differences(fit.settings, fit_settings(config)):
        yield f"the config changed: {', '.join(names)}"
    elif names := _differences(fit.columns, columns_of(panel)):
        yield f"the data's columns changed: {', '.join(names)}"


def aged(config: Config, panel: Panel, fit: Fit) -> Iterator[str]:
    every, calendar = config.nightly.refit_every, panel.calendar
    if every is False:
        return
    age, limit = panel.n_periods - 1 - panel.period_of(fit.as_of), every or _CADENCE[calendar.frequency]
    if age >= limit:
        yield f"the fit is {age} {calendar.unit}s old, and the cadence is {limit} (nightly.refit_every)"
    elif every is None and panel.n_periods > _MOST_GROWTH * fit.periods:
        yield f"the history has grown from {fit.periods} to {panel.n_periods} {calendar.unit}s since the fit"


def outgrown(config: Config, panel: Panel, fitted: np.ndarray) -> Iterator[str]:
    limit, launched = config.nightly.refit_on_new, panel.launch < panel.n_periods
    if limit is not False and (new := (launched & ~fitted).sum()) > limit * launched.sum():
        yield f"{new:,} of {launched.sum():,} series are new since the fit (nightly.refit_on_new)"


def decayed(config: Config, panel: Panel, fit: Fit, board: pl.DataFrame, pasts: list[PastForecast]) -> Iterator[str]:
    """Each period is judged on its freshest forecast, which should beat the backtest's average over all steps."""
    expected = board.filter(pl.col("model") == ENSEMBLE)["mae"].first()
    if config.nightly.refit_on_decay is False or not isinstance(expected, float):
        return
    fewest, most = _DECAY_WINDOW[panel.calendar.frequency]
    errors = recent_errors(pasts, panel, fit.as_of, min(most, panel.n_periods))
    scored = ~np.isnan(errors)
    if (periods := scored.any(axis=0).sum()) < fewest:
        return
    live = float(errors[scored].mean())
    # Two standard errors of allowance, so that a few noisy series do not refit every night.
    if live - 2 * errors[scored].std() / np.sqrt(scored.sum()) > (1 + config.nightly.refit_on_decay) * expected + 1e-6:
        yield (
            f"live accuracy decayed: the mean absolute error of the last {periods} {panel.calendar.unit}s is "
            f"{live:.4g}, against {expected:.4g} in the backtest (nightly.refit_on_decay)"
        )


def _differences(before: dict[str, Any], now: dict[str, Any], prefix: str = "") -> list[str]:
    names = []
    for key in sorted({*before, *now}):
        old, new = before.get(key, {}), now.get(key, {})
        if isinstance(old, dict) and isinstance(new, dict):
            names += _differences(old, new, f"{prefix}{key}.")
        elif old != new:
            names.append(prefix + key)
    return names
