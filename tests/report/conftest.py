from datetime import date

import polars as pl
import pytest

from shelfcast.data.generate import generate
from tests.report.shops import HOSTILE, run_in, write_shop


@pytest.fixture(autouse=True)
def faults_are_raised(monkeypatch):
    monkeypatch.setenv("SHELFCAST_DEBUG", "1")


@pytest.fixture(scope="session")
def shop(tmp_path_factory):
    """The config of 2 stores × 16 items, some with names that could be taken for markup."""
    made, renamed = generate(2, 16, 150, horizon=7, seed=3), pl.col("item").replace(HOSTILE)
    stocked = pl.col("in_stock") & ~pl.col("date").is_between(date(2025, 5, 5), date(2025, 5, 7)).and_(
        pl.col("item") == "bakery-0001"
    )
    promoted = pl.col("promo") | (pl.col("date").dt.week() % 9 == 0).cast(pl.Int8)
    sales, plan = made.sales.with_columns(stocked, promoted), made.plan.with_columns(promoted)
    tables = {
        "sales": sales.with_columns(renamed).rename({"promo": "<i>promo</i>"}),
        "plan": plan.with_columns(renamed).rename({"promo": "<i>promo</i>"}),
        "items": made.items.with_columns(renamed, pl.col("category").replace({"food": "<u>food & more</u>"})),
    }
    data = {"keys": ["store", "item"], "known": ["price", "<i>promo</i>"], "in_stock": "in_stock"}
    data |= {"future": "plan.parquet", "attributes": "items.parquet"}
    models = [{"name": "lightgbm", "rows": 2000, "trees": 10}, "moving_average"]
    settings = {"horizon": 7, "models": models, "hierarchy": [[], ["category"]], "reconcile": {"trust": 0}}
    return write_shop(tmp_path_factory.mktemp("shop"), tables, data, **settings)


@pytest.fixture(scope="session")
def first_night(shop):
    return run_in(shop, "first")
