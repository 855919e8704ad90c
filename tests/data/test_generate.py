import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

from shelfcast.data.generate import generate
from shelfcast.data.kinds import classify
from shelfcast.demand.closures import Closures
from tests.panels import panel_from


def test_a_store_depends_only_on_the_seed_and_its_number():
    whole, part = generate(3, 10, 60, seed=4).sales, generate(1, 10, 60, seed=4, first_store=2).sales
    assert_frame_equal(whole.filter(store="S03"), part)
    assert not generate(1, 10, 60, seed=5, first_store=2).sales.equals(part)


def test_the_generated_shop_has_what_real_ones_have():
    sales = generate(1, 150, 730).sales
    day, item = (
        pl.col("date").dt,
        sales.group_by("item").agg(pl.col("sales").mean(), first=pl.min("date"), last=pl.max("date")),
    )
    lift = sales.with_columns(pl.col("sales") / pl.mean("sales").over("item")).drop_nans()
    assert lift.filter(day.weekday() == 6)["sales"].mean() > 1.3 * lift.filter(day.weekday() == 2)["sales"].mean()
    assert lift.filter(promo=1)["sales"].mean() > 1.4
    assert sales.filter(day.month() == 12, day.day() == 25)["sales"].sum() == 0
    assert 0.01 < (~sales["in_stock"]).mean() < 0.06
    assert sales.filter(~pl.col("in_stock"))["sales"].sum() == 0
    assert 0.15 < (item["sales"] < 1).mean() < 0.5
    assert item["first"].n_unique() > 5 and item["last"].n_unique() > 3


def test_a_flag_that_has_always_meant_no_sales_is_a_closure():
    t = np.arange(144)
    flags = {"open": np.tile(t % 7 != 6, (2, 1)), "rare": np.tile(t == 6, (2, 1)), "promo": np.tile(t % 2, (2, 1))}
    sales = np.random.default_rng(0).poisson(20, (2, 140)) * flags["open"][:, :140]
    panel = panel_from(sales, known={name: values.astype(np.float32) for name, values in flags.items()})
    closures = Closures.learn(panel)
    assert closures.describe() == ["open=0"]
    assert (np.isnan(closures.hide(panel).sales) == (sales == 0)).all()


def test_kinds_of_demand():
    cycles = {"smooth": [5, 6, 4, 5], "erratic": [1, 30, 1, 2], "intermittent": [2, 0, 0, 0], "lumpy": [1, 0, 40, 0]}
    cycles |= {"no_sales": [0] * 4, "new": [np.nan] * 4}
    assert classify(panel_from(np.tile(list(cycles.values()), 10))).tolist() == list(cycles)
