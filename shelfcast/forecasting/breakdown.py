"""Why is it this figure? Each published forecast as the sum of base, calendar, plan and override."""

from dataclasses import replace

import numpy as np
import polars as pl
import scipy  # Loads `ndimage` when it is first used.

from shelfcast.data.panel import Panel
from shelfcast.data.plans import without_plan
from shelfcast.demand.effects import Effects, weekdays
from shelfcast.demand.expectation import Level
from shelfcast.demand.findings import CALENDAR_KINDS, put_back
from shelfcast.demand.groupings import groupings_of
from shelfcast.demand.season import Season
from shelfcast.demand.successors import replaced
from shelfcast.forecasting.forecaster import EnsembleForecast, FittedPipeline
from shelfcast.models.yearly import week_of_year, yearly_profiles

PARTS = ("base", "calendar", "plan", "override")


def break_down(forecaster: FittedPipeline, model: EnsembleForecast, published: np.ndarray) -> dict[str, np.ndarray]:
    """Each part is series × step. The plan's is what the whole pipeline loses when it forecasts without one."""
    members, panel, plain = forecaster.members, model.panel, model
    if panel.known:
        plain = forecaster.predict_again(without_plan(panel, keep={name for name, _ in members.closures.values}))
    unplanned = plain.series.forecast.astype(np.float64)
    planned = model.series.forecast.astype(np.float64)
    base = _base(plain, members.demand_model.effects if members.demand_model else Effects())
    return dict(zip(PARTS, (base, unplanned - base, planned - unplanned, published - planned), strict=True))


def _base(plain: EnsembleForecast, effects: Effects) -> np.ndarray:
    """The level at which the calendar's known pattern gives this forecast, over a year around each step.

    It keeps what is no matter of the calendar: a change that fades, a silence, a launch date and a delisting.
    """
    panel, members = plain.panel, plain.members
    assert plain.demand is not None
    groupings = groupings_of(panel)
    is_calendar = pl.col("kind").is_in(CALENDAR_KINDS)
    on_sale = (~members.off_sale[0] & ~replaced(panel)).astype(np.float32)
    course = put_back(plain.findings.filter(~is_calendar), groupings, panel.n_periods, on_sale)
    lift = effects.lift(panel)
    history = replace(panel, sales=plain.demand if lift is None else plain.demand / lift)
    pattern = (_weekday(history) * _season(history) * ~members.closed[0]).astype(np.float32)
    pattern = put_back(plain.findings.filter(is_calendar), groupings, panel.n_periods, pattern)
    sold, weight = (
        scipy.ndimage.uniform_filter1d(values.astype(np.float64), panel.calendar.year + 1, mode="constant")
        for values in (plain.series.forecast, course * pattern)
    )
    return course * np.divide(np.maximum(sold, 0), weight, where=weight > 1e-12, out=np.zeros_like(sold))


def _weekday(history: Panel) -> np.ndarray:
    last_week = weekdays(history)[:, -7:]
    return last_week[:, np.arange(history.horizon) % last_week.shape[1]]


def _season(history: Panel) -> np.ndarray | float:
    calendar, ahead = history.calendar, history.n_periods + np.arange(history.horizon)
    if calendar.frequency in ("daily", "weekly"):
        profiles = yearly_profiles(history)
        return 1.0 if profiles is None else profiles[:, week_of_year(calendar, ahead)]
    sales = np.pad(history.sales, ((0, 0), (0, history.horizon)), constant_values=np.nan)
    even = np.ones_like(sales)
    return Season.of(sales, even, Level.of(sales, even, calendar).dispersion, calendar, None).index[:, ahead]
