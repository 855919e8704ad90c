"""One simulated series as a panel, and what a model makes of it."""

from datetime import date

import numpy as np
import polars as pl

from shelfcast.data.calendar import Calendar
from shelfcast.data.panel import Panel
from shelfcast.models.base import Task
from shelfcast.models.registry import ModelSpec


def panel_of(sales, horizon=6, frequency="monthly", **known):
    sales = np.atleast_2d(sales).astype(np.float32)
    keys = pl.DataFrame({"item": [f"{number:03}" for number in range(len(sales))]})
    known = {name: np.atleast_2d(values).astype(np.float32) for name, values in known.items()}
    return Panel(Calendar(frequency, date(2001, 1, 1)), keys, sales, horizon, known)


def fitted(name, panel, point="mean", **options):
    """The model, fitted on all of the panel's history, and its forecast of the first series."""
    model = ModelSpec(name=name, **{"history": max(4, panel.n_periods)} | options).build(Task(point))
    model.fit(panel)
    forecast = model.predict(panel, panel.n_periods)
    assert not forecast.failed, forecast.failed
    return model, forecast.values[0]
