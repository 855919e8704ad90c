import numpy as np
import polars as pl
import pytest

from tests.shop import CONFIG, Shop, day, steady_sales

DATE = pl.col("date")
WEEK = np.array([0.8, 0.8, 0.9, 1.0, 1.2, 1.4, 0.9])


def test_each_part_is_what_the_sales_were_made_of_and_they_add_up(tmp_path):
    """Sales are 100 times the weekday's factor, and twice that on promotion."""
    is_promoted = (DATE.dt.ordinal_day() + pl.col("item").rank("dense") * 3) % 11 == 0
    sales = steady_sales().with_columns(promo=is_promoted.cast(pl.Int8))
    usual = 100 * pl.lit(pl.Series(WEEK)).gather(DATE.dt.weekday() - 1)
    sales = sales.with_columns(usual=usual, sales=usual * (1 + pl.col("promo")))
    data = CONFIG["data"] | {"known": ["promo"], "future": "plan.parquet"}
    shop = Shop(tmp_path, sales, data=data, horizon=14, models=["linear"], overrides="overrides.csv")
    sales.filter(day(0) < DATE).select("store", "item", "date", "promo").write_parquet(tmp_path / "plan.parquet")
    (tmp_path / "overrides.csv").write_text(f"store,from,to,factor\nS1,{day(2)},{day(3)},1.5")
    plain, result = shop.night(0), shop.night(0, "breakdown=true")
    assert "breakdown" not in plain.tables and result.forecast.equals(plain.forecast)

    parts = pl.read_parquet(result.folder / "breakdown.parquet").join(sales, ["store", "item", "date"])
    total = parts.select("base", "calendar", "plan", "override").sum_horizontal()
    assert total.to_list() == pytest.approx(result.forecast["forecast"].to_list(), rel=1e-9)
    assert parts["base"].to_numpy() == pytest.approx(100, abs=4)
    assert parts["calendar"].to_numpy() == pytest.approx(parts["usual"].to_numpy() - 100, abs=8)
    assert parts["plan"].to_numpy() == pytest.approx((parts["usual"] * parts["promo"]).to_numpy(), abs=15)
    assert parts.filter(promo=0)["plan"].abs().max() < 3
    overridden = parts.filter(pl.col("override") != 0)
    assert overridden.height == 8 and overridden["override"].to_list() == pytest.approx(overridden["forecast"] / 3)
