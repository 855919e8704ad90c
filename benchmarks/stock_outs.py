"""Bias against true expected demand, on generated data in which a fifth of the days are out of stock."""

import numpy as np
import polars as pl

import shelfcast
from shelfcast.data.generate import generate


def bias(seed: int, flagged: bool) -> float:
    shop = generate(stores=1, items=500, days=800, horizon=14, seed=seed)
    out = pl.Series(np.random.default_rng(seed).random(shop.sales.height) < 0.17)
    sales = shop.sales.with_columns(sales=pl.col("sales") * ~out, in_stock=pl.col("in_stock") & ~out)
    found = shelfcast.forecast(
        sales,
        horizon=14,
        keys=["store", "item"],
        known=["price", "promo"],
        in_stock="in_stock" if flagged else None,
        holidays="US",
        future=shop.plan,
        attributes=shop.items,
    ).join(shop.truth, on=["store", "item", "date"])
    return found["forecast"].sum() / found["expected"].sum() - 1


if __name__ == "__main__":
    for seed, flagged in ((1, True), (2, True), (3, True), (4, True), (1, False)):
        print(f"seed {seed}, {'with' if flagged else 'without'} in_stock: bias {bias(seed, flagged):+.1%}", flush=True)
