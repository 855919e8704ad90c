"""Small panels and cheap configs that many tests share."""

from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import polars as pl

from shelfcast.config import load_config
from shelfcast.data.calendar import Calendar
from shelfcast.data.generate import generate
from shelfcast.data.load import panel_from_frames
from shelfcast.data.panel import Panel
from shelfcast.forecasting.job import started
from shelfcast.forecasting.training import train

SMALL_BOOSTER = {"name": "lightgbm", "rows": 4000, "trees": 25}
SHOP = {
    "sales": "shop",
    "keys": ["store", "item"],
    "known": ["price", "promo"],
    "in_stock": "in_stock",
    "holidays": "US",
}


def panel_from(sales, horizon=4, frequency="daily", start=date(2022, 1, 3), **fields):
    sales = np.atleast_2d(sales).astype(np.float32)
    keys = pl.DataFrame({"item": [f"{number:04}" for number in range(len(sales))]})
    return Panel(Calendar(frequency, start), keys, sales, horizon, **fields)


def config_with(horizon=7, data=SHOP, **settings):
    return load_config({"data": data, "horizon": horizon, "mlflow": {"enabled": False}, **settings})


@cache
def shop_panel(stores=2, items=14, days=500, horizon=7):
    """With every kind of column: a price, a flag, text, a number, and one known only afterwards."""
    shop, random = generate(stores, items, days, horizon), np.random.default_rng(0)

    def extended(table):
        return table.with_columns(
            display=pl.Series(random.choice(["none", "end cap", "window"], table.height, p=[0.8, 0.1, 0.1])),
            warmth=pl.Series(random.normal(15, 5, table.height)),
        )

    sales = extended(shop.sales).with_columns(visits=pl.col("sales") * 3 + 1)
    data = SHOP | {"known": ["price", "promo", "display", "warmth"], "past": ["visits"]}
    return panel_from_frames(config_with(horizon, data).data, horizon, sales, extended(shop.plan), [shop.items])


def with_other_future(panel, origin, seed=0):
    """Everything that cannot be known at the origin is replaced by noise."""
    random = np.random.default_rng(seed)

    def changed(values, start):
        values = values.copy()
        noise = random.poisson(50, values[:, start:].shape).astype(np.float32)
        values[:, start:] = np.where(random.random(noise.shape) < 0.1, np.nan, noise)
        return values

    stock = None if panel.out_of_stock is None else panel.out_of_stock ^ (np.arange(panel.n_periods) >= origin)
    known = {n: v if n in panel.labels else changed(v, origin + panel.horizon) for n, v in panel.known.items()}
    past = {name: changed(values, origin) for name, values in panel.past.items()}
    return replace(panel, sales=changed(panel.sales, origin), past=past, known=known, out_of_stock=stock)


def issue(panel, **settings):
    """The whole pipeline in memory: the forecaster, its evaluation and its forecast."""
    with started(config_with(panel.horizon, **settings)) as job:
        forecaster, evaluation = train(job, panel)
        return forecaster, evaluation, forecaster.predict(panel)
