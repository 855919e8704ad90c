"""Weekly shops whose true demand is known, with some series new or young."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.demand.effects import Effects
from shelfcast.launches.forecast import forecast_launches
from tests.panels import panel_from

NOW, HORIZON = 80, 4
STORE, ITEM = np.divmod(np.arange(120), 20)
KEYS = pl.DataFrame({"store": STORE, "item": ITEM}).cast(pl.String)


def rates(spread=0.5, seed=0):
    """Series × week: store k is k + 1 times as large as the first."""
    sizes = 100 * np.random.default_rng(seed).lognormal(0, spread, 20)
    return ((1 + STORE) * sizes[ITEM])[:, None] * np.ones(NOW + HORIZON)


def launched(truth, age, keys=KEYS, seed=0, **fields):
    """The forecast of every series, and the launches. The members are right about all that have sold."""
    sales = np.random.default_rng(seed).poisson(truth[:, :NOW]).astype(np.float32)
    sales[np.arange(NOW) < NOW - age[:, None]] = np.nan
    fields.setdefault("first_planned", np.full(len(sales), NOW))
    panel = replace(panel_from(sales, HORIZON, "weekly", **fields), keys=keys)
    forecast = np.where(age[:, None] > 0, truth[:, NOW:], np.nan).astype(np.float32)
    launches = forecast_launches(panel, forecast, np.ones_like(forecast), Effects.learn(panel), True, age == 0)
    forecast[launches.rows] = launches.forecast
    return forecast, launches


def aged(chosen, age=0):
    return np.where(chosen, age, NOW)
