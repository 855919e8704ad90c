"""Why the stored models would not do tonight."""

from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from shelfcast.config.fit_settings import fit_settings
from shelfcast.config.schema import Config
from shelfcast.data.panel import Panel
from shelfcast.evaluation.leaderboard import ENSEMBLE
from shelfcast.nightly.inputs import RunInputs
from shelfcast.nightly.live import recent_errors
from shelfcast.nightly.manifest import Fit, columns_of
from shelfcast.planning.policy_fit import FittedPolicy

_CADENCE = {"daily": 28, "weekly": 4, "monthly": 3, "quarterly": 2}
_DECAY_WINDOW = {"daily": (3, 7), "weekly": (2, 4), "monthly": (1, 3), "quarterly": (1, 2)}
"""The fewest and the most periods that decay is judged on."""
_MOST_GROWTH = 1.5
"""A history that is this many times longer or shorter than the fit's is another history. Less would refit sooner."""


def reasons_to_refit(inputs: RunInputs, asked: bool) -> list[str]:
    config, panel, stored, last = inputs.job.config, inputs.panel, inputs.stored, inputs.last
    if inputs.rerun:
        return [inputs.rerun.reason]
    if stored.needs_rebuild:
        return ["the stored state is damaged"]
    if stored.manifest is None:
        return ["there are no stored models"]
    why = ["--refit asks for it"] if asked else []
    why += _changed_setup(config, panel, stored.manifest.fit)
    if last is None:
        return why or ["the periods of the data changed"]
    if config.orders and not FittedPolicy.is_stored(stored.fit_folder):
        why.append("orders were added, and they learn from a backtest")
    if set(config.outside_forecasts) != set(last.fit.outside_names):
        why.append("outside_forecasts changed, and a backtest scores them")
    if inputs.as_of < last.as_of:
        return [*why, f"the stored state has seen sales up to {last.as_of}, which the data no longer holds"]
    why += [*_aged(config, panel, last.fit), *_outgrown(config, panel, inputs.flags("fitted"))]
    if _MOST_GROWTH * panel.n_periods < last.fit.periods:
        why.append(f"the history has shrunk from {last.fit.periods} to {panel.n_periods} {panel.calendar.unit}s")
    limit, changed = config.nightly.refit_on_restated, inputs.restated
    if changed and limit is not False and changed.share > limit:
        why.append(f"{changed.share:.0%} of the earlier sales were restated (nightly.refit_on_restated)")
    if inputs.as_of > last.as_of:
        why += _decayed(inputs, last.fit)
    return why


def with_reference_error(fit: Fit, board: pl.DataFrame, inputs: RunInputs) -> Fit:
    """A refit's backtest holds the very trouble that caused it. So a higher error counts only after a whole cadence."""
    config, panel = inputs.job.config, inputs.panel
    if inputs.last is None or inputs.last.as_of > inputs.as_of or any(_changed_setup(config, panel, inputs.last.fit)):
        return fit
    before = _reference_error(inputs, inputs.last.fit)
    now = _backtest_error(board)
    since = inputs.last.fit.reference_since or inputs.as_of
    if before is None or now is None or now <= before or _age(panel, since) >= _CADENCE[panel.calendar.frequency]:
        return fit
    return fit.model_copy(update={"reference_error": before, "reference_since": since})


def _reference_error(inputs: RunInputs, fit: Fit) -> float | None:
    return _backtest_error(inputs.stored_leaderboard) if fit.reference_error is None else fit.reference_error


def _backtest_error(board: pl.DataFrame | None) -> float | None:
    error = None if board is None else board.filter(pl.col("model") == ENSEMBLE)["mae"].first()
    return error if isinstance(error, float) else None


def _age(panel: Panel, day: date) -> int:
    return panel.n_periods - 1 - panel.period_of(day)


def _changed_setup(config: Config, panel: Panel, fit: Fit) -> Iterator[str]:
    if names := _differences(fit.settings, fit_settings(config)):
        yield f"the config changed: {', '.join(names)}"
    elif names := _differences(fit.columns, columns_of(panel)):
        yield f"the data's columns changed: {', '.join(names)}"


def _aged(config: Config, panel: Panel, fit: Fit) -> Iterator[str]:
    every, calendar = config.nightly.refit_every, panel.calendar
    if every is False:
        return
    age = _age(panel, fit.as_of)
    limit = every or _CADENCE[calendar.frequency]
    if age >= limit:
        yield f"the fit is {age} {calendar.unit}s old, and the cadence is {limit} (nightly.refit_every)"
    elif every is None and panel.n_periods > _MOST_GROWTH * fit.periods:
        yield f"the history has grown from {fit.periods} to {panel.n_periods} {calendar.unit}s since the fit"


def _outgrown(config: Config, panel: Panel, fitted: np.ndarray) -> Iterator[str]:
    limit, launched = config.nightly.refit_on_new, panel.launch < panel.n_periods
    if limit is not False and (new := (launched & ~fitted).sum()) > limit * launched.sum():
        yield f"{new:,} of {launched.sum():,} series are new since the fit (nightly.refit_on_new)"


def _decayed(inputs: RunInputs, fit: Fit) -> Iterator[str]:
    """Each period is judged on its freshest forecast, which should beat the backtest's average over all steps."""
    config, panel, expected = inputs.job.config, inputs.repaired, _reference_error(inputs, fit)
    if config.nightly.refit_on_decay is False or expected is None:
        return
    fewest, most = _DECAY_WINDOW[panel.calendar.frequency]
    errors = recent_errors(inputs.pasts, panel, fit.as_of, min(most, panel.n_periods))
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
        old = before.get(key, {})
        new = now.get(key, {})
        if isinstance(old, dict) and isinstance(new, dict):
            names += _differences(old, new, f"{prefix}{key}.")
        elif old != new:
            names.append(prefix + key)
    return names
