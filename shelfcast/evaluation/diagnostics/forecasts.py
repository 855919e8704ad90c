"""The forecasts and fits whose residuals are tested."""

import warnings

import numpy as np

from shelfcast.data.panel import Panel
from shelfcast.evaluation.diagnostics.finding import FEWEST_PERIODS, TOO_FLAT, untestable
from shelfcast.evaluation.diagnostics.residuals import check_residuals
from shelfcast.evaluation.diagnostics.study import ChosenModel
from shelfcast.models.arima import Arima
from shelfcast.models.base import Forecast, Model
from shelfcast.models.ets import Ets
from shelfcast.models.guard import checked, highest_sales
from shelfcast.models.local import Series
from shelfcast.models.regressors import Regressors

_WINDOW = {"daily": 182, "weekly": 52, "monthly": 24, "quarterly": 16}
"""A longer window gives the tests more errors, and leaves the fit further behind."""


def window_of(panel: Panel, asked: int | None) -> int:
    """How many of the latest periods to forecast. At least half of the history is left to fit on."""
    usual = min(_WINDOW[panel.calendar.frequency], max(FEWEST_PERIODS, panel.n_periods // 3))
    return min(asked or usual, panel.n_periods // 2)


def one_step(model: Model, panel: Panel, window: int) -> Forecast:
    """Series × the last `window` periods, each forecast one step ahead by a model that was fitted before them all."""
    cutoff = panel.n_periods - window
    panel = panel.with_horizon(1)
    values = np.full((panel.n_series, window), np.nan, dtype=np.float32)
    if not window:
        return Forecast(values, dict.fromkeys(range(panel.n_series), "too short"))
    model.fit(panel.upto(cutoff))
    highest = highest_sales(panel, cutoff)
    failed: dict[int, str] = {}
    for step, forecast in enumerate(model.predict_many(panel, range(cutoff, panel.n_periods))):
        forecast = checked(forecast, highest, 1)
        values[:, step] = forecast.values[:, 0]
        highest = np.fmax(highest, panel.sales[:, cutoff + step])
        failed = failed | forecast.failed
    return Forecast(values, forecast.skipped, failed)


def pooled(member: str, model: Ets | Arima, panel: Panel, series: int, forecasts: np.ndarray) -> ChosenModel:
    """A default form has no likelihood and no fit of its own, so its forecasts of the last periods are tested."""
    if np.isnan(forecasts).all():
        return ChosenModel(member, reason="a run leaves this series to the other members")
    actuals = panel.sales[series, -len(forecasts) :].astype(float)
    check = check_residuals(forecasts - actuals, actuals, panel.calendar.season)
    form = f"Average of {len(model.candidates(panel.calendar))} {type(model).__name__.upper()} settings"
    return ChosenModel(member, form, periods=check.periods, check=check)


def choose(member: str, model: Ets | Arima, panel: Panel, series: int) -> ChosenModel:
    """Fit the member to one series as it would its most valuable one, whatever its budget and routing say."""
    alone = panel.select(np.array([series]))
    alone = alone.since(alone.n_periods - (model.options.history or model.default_history(alone.calendar)))
    alone = alone.since(int((alone.sales[0] > 0).argmax()))
    y = alone.sales[0].astype(float)
    if reason := untestable(y, max(FEWEST_PERIODS, model.fewest_periods)):
        since = "" if reason == TOO_FLAT else " since its first sale"
        return ChosenModel(member, reason=f"the series is {reason}{since}")
    x = Regressors.learn(alone).reader(alone)(0) if model.wants_regressors() else {}
    try:
        with warnings.catch_warnings(action="ignore"):
            fit = model.summarise(Series(y, {name: x[name].astype(float) for name in x}, alone.calendar, alone.horizon))
    except Exception as error:  # statsforecast raises plain Exceptions
        return ChosenModel(member, reason=f"{type(error).__name__}: {error}")
    check = check_residuals(fit.residuals, fit.residuals, alone.calendar.season, fit.fitted_terms)
    return ChosenModel(member, fit.form, fit.criteria, len(fit.residuals), check)
