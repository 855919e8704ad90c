"""Small shops whose true demand is known, and the demand stage on them."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl

from shelfcast.demand.estimate import demand_of
from shelfcast.demand.switches import DemandOptions
from tests.panels import panel_from

START = date(2021, 1, 4)
WEEK = np.array([0.8, 0.9, 0.9, 1, 1.2, 1.4, 0.8])


def daily_rates(series=4, days=400, level=30.0):
    return np.full((series, 1), level) * WEEK[np.arange(days) % 7]


def drawn(rates, seed=0):
    return np.random.default_rng(seed).poisson(rates).astype(np.float32)


def on(rule, days):
    return np.array([rule(START + timedelta(k)) for k in range(days)])


def period(*ymd):
    return (date(*ymd) - START).days


def demand(sales, horizon=14, frequency="daily", options=None, keys=None, **fields):
    panel = panel_from(sales, horizon, frequency, START.replace(day=1) if frequency == "monthly" else START, **fields)
    return demand_of(panel if keys is None else replace(panel, keys=keys), DemandOptions(**options or {}))


def kinds(estimate):
    return sorted((alert.kind, alert.series) for alert in estimate.alerts)


def untouched(estimate, sales):
    same = np.array_equal(estimate.panel.sales, sales, equal_nan=True)
    return same and not estimate.alerts and (estimate.view.factor == 1).all()


def found(estimate, kind):
    """The findings of a kind that lie in the history."""
    return estimate.findings.filter(pl.col("start") < estimate.panel.n_periods, kind=kind)
