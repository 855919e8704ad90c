"""Seeded, believable daily retail data at any size, with the true demand behind it."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from shelfcast.data.events import collect_events, public_holidays

LAST_DAY = date(2025, 6, 29)
_DEPARTMENTS = {
    "bakery": "food",
    "dairy": "food",
    "snacks": "food",
    "juice": "drinks",
    "water": "drinks",
    "cleaning": "home",
    "garden": "home",
}
_PRODUCTS = {
    "bakery": ("Rye loaf", "Bagels", "Croissant"),
    "dairy": ("Whole milk", "Yoghurt", "Cheddar"),
    "snacks": ("Crisps", "Pretzels", "Salted almonds"),
    "juice": ("Orange juice", "Apple juice", "Lemonade"),
    "water": ("Still water", "Sparkling water", "Tonic"),
    "cleaning": ("Dish soap", "Sponges", "Laundry powder"),
    "garden": ("Potting soil", "Plant food", "Grass seed"),
}
_SIZES = ("small", "medium", "large")


@dataclass
class Shop:
    sales: pl.DataFrame
    """store, item, date, sales, price, promo, in_stock. A series has rows only while it is listed."""
    plan: pl.DataFrame
    """store, item, date, price, promo, for the horizon."""
    items: pl.DataFrame
    """item, department, category."""
    truth: pl.DataFrame
    """store, item, date, and the `expected` and realised `demand` of the horizon."""


def generate(stores: int, items: int, days: int, horizon: int = 28, seed: int = 0, first_store: int = 0) -> Shop:
    """A store's data depends only on the seed and its number, so a large chain can be made a few stores at a time."""
    dates = np.datetime64(LAST_DAY) + np.arange(1 - days, horizon + 1)
    catalogue = _Catalogue(np.random.default_rng(seed), items, dates, days)
    parts = [_store(catalogue, number, seed) for number in range(first_store, first_store + stores)]
    sales, ahead = (pl.concat(tables) for tables in zip(*parts, strict=True))
    keys = ["store", "item", "date"]
    return Shop(
        sales, ahead.select(*keys, "price", "promo"), catalogue.table, ahead.select(*keys, "expected", "demand")
    )


def with_names(items: pl.DataFrame) -> pl.DataFrame:
    turns = np.arange(items.height) // len(_DEPARTMENTS)
    pairs = zip(items["department"], turns, strict=True)
    return items.with_columns(name=pl.Series([f"{_PRODUCTS[d][n % 3]}, {_SIZES[n // 3 % 3]}" for d, n in pairs]))


def generate_stock(shop: Shop, seed: int = 0) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The stock and open orders of a shop that orders by feel: mostly a few days' worth, and now and then months'."""
    random = np.random.default_rng(seed)
    listed = shop.truth.group_by("store", "item").agg(pl.col("expected").mean())
    series = pl.concat([shop.sales.select("store", "item"), listed.drop("expected")]).unique()
    series = series.join(listed, ["store", "item"], how="left").sort("store", "item")
    pace = series["expected"].fill_null(0.05).to_numpy()
    keys = series.drop("expected")
    pack = np.where(pace > 3, 6, 1)
    stock = keys.with_columns(on_hand=random.poisson(pace * random.lognormal(1.8, 1.1, len(pace))), pack=pack)
    coming = keys.with_columns(date=LAST_DAY + timedelta(2), quantity=random.poisson(2 * pace / pack) * pack)
    return stock, coming.filter((random.random(len(pace)) < 0.4) & (coming["quantity"] > 0).to_numpy())


class _Catalogue:
    """What all stores share: items, their seasons, prices, promotions and lifetimes. Matrices are item × day."""

    def __init__(self, random: np.random.Generator, items: int, dates: np.ndarray, days: int) -> None:
        self.dates, self.days, t = dates, days, np.arange(len(dates))
        department = np.arange(items) % len(_DEPARTMENTS)
        names = np.array(list(_DEPARTMENTS))[department]
        self.table = pl.DataFrame(
            {
                "item": [f"{name}-{number + 1:04d}" for number, name in enumerate(names)],
                "department": names,
                "category": [_DEPARTMENTS[name] for name in names],
            }
        )
        regular = random.lognormal(1.2, 0.6, (items, 1))
        changes = (random.random((items, len(t))) < 1 / 200) * random.normal(0.03, 0.05, (items, len(t)))
        week = (dates.astype(np.int64) + 3) // 7
        weeks = random.random((items, week[-1] - week[0] + 1)) < random.uniform(0, 0.16, (items, 1))
        self.promo = weeks[:, week - week[0]]
        relative = np.exp(changes.cumsum(axis=1)) * np.where(self.promo, random.uniform(0.7, 0.9, (items, 1)), 1)
        self.price = np.maximum(regular * relative, 0.1).round(2)
        # Cheap items sell faster; about a third sell less than once a day.
        pace = random.lognormal(0.6, 1.1, (items, 1)) * (regular / 3.3) ** -0.8
        drift = random.normal(0, 0.006, (items, len(t))).cumsum(axis=1)
        response = relative ** -random.uniform(0.8, 2.2, (items, 1)) * np.where(self.promo, 1.3, 1)
        self.rate = pace * np.exp(drift) * response * _seasons(random, dates)[department]
        launch = np.where(random.random(items) < 0.15, random.integers(0, days + 7, items), 0)
        end = np.where((random.random(items) < 0.06) & (launch == 0), random.integers(days // 2, days, items), len(t))
        launch[0], end[0] = 0, len(t)
        self.listed = (t >= launch[:, None]) & (t < end[:, None])


def _seasons(random: np.random.Generator, dates: np.ndarray) -> np.ndarray:
    """Department × day: weekday, time of year and public holidays."""
    count = len(_DEPARTMENTS)
    day = dates.astype(np.int64)
    weekday = np.array([0.88, 0.84, 0.88, 0.95, 1.12, 1.3, 1.03]) ** random.uniform(0.6, 1.5, (count, 1))
    phase = 2 * np.pi * (day / 365.25 - random.random((count, 1)))
    seasons = weekday[:, (day + 3) % 7] * np.exp(random.uniform(0.05, 0.4, (count, 1)) * np.cos(phase))
    years = range(dates[0].item().year, dates[-1].item().year + 2)
    for name, held in collect_events(None, public_holidays("US", years)).items():
        rush = random.uniform(0.3, 0.9, (count, 1)) if name in ("Christmas Day", "Thanksgiving Day") else 0.12
        for before in (1, 2, 3):
            seasons[:, np.isin(dates + before, held)] *= 1 + rush / before
        seasons[:, np.isin(dates, held)] *= 0 if name == "Christmas Day" else 0.85
    return seasons


def _store(catalogue: _Catalogue, number: int, seed: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    random, (items, length) = np.random.default_rng([seed, number + 1]), catalogue.rate.shape
    expected = catalogue.rate * random.lognormal(0, 0.35) * random.lognormal(0, 0.25, (items, 1))
    demand = random.poisson(expected * random.gamma(12, 1 / 12, expected.shape) * random.gamma(300, 1 / 300, length))
    in_stock = np.ones(expected.shape, dtype=bool)
    for item, start in np.argwhere(random.random(expected.shape) < 0.006):
        in_stock[item, start : start + random.geometric(0.2)] = False
    past = np.arange(length) < catalogue.days

    def rows(cells: np.ndarray, **columns: np.ndarray) -> pl.DataFrame:
        item, day = np.nonzero(cells)
        keys = {"item": catalogue.table["item"].gather(item), "date": catalogue.dates[day]}
        table = pl.DataFrame({**keys, **{name: values[cells] for name, values in columns.items()}})
        return table.insert_column(0, pl.lit(f"S{number + 1:02d}").alias("store"))

    known = {"price": catalogue.price, "promo": catalogue.promo.astype(np.int8)}
    return (
        rows(catalogue.listed & past, sales=(demand * in_stock).astype(np.int32), **known, in_stock=in_stock),
        rows(catalogue.listed & ~past, **known, expected=expected, demand=demand),
    )
