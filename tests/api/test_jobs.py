"""The commands as functions, with frames and paths in their configs."""

import os

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import shelfcast
from shelfcast.data.generate import generate
from tests.panels import SMALL_BOOSTER
from tests.shop import CONFIG, Shop, day, steady_sales

SALES = steady_sales().filter(pl.col("date") <= day(0))


def config_with(sales, folder, **settings):
    return CONFIG | {"data": {"sales": sales, "keys": ["store", "item"]}, "output": folder / "out"} | settings


def test_a_frame_a_path_and_a_file_give_the_same(tmp_path):
    from_file = Shop(tmp_path / "file").night(0)
    for name, sales in {"path": tmp_path / "file/sales.parquet", "frame": SALES.to_pandas()}.items():
        assert_frame_equal(shelfcast.run(config_with(sales, tmp_path / name)).forecast, from_file.forecast)
    assert len(repr(from_file)) < 300 and "as_of=2016-03-16, series=12" in repr(from_file)
    with pytest.raises(shelfcast.InputError, match=r"Put a frame under data\.sales"):
        shelfcast.run(SALES)


def test_the_copy_of_a_frame_goes_after_a_week_unused(tmp_path):
    shelfcast.backtest(config_with(SALES, tmp_path))
    (first,) = (tmp_path / "out/frames").iterdir()
    shelfcast.backtest(config_with(SALES[::-1], tmp_path))
    assert first.exists()
    os.utime(first, (0, 0))
    shelfcast.backtest(config_with(SALES[::-1], tmp_path))
    assert not first.exists()


@pytest.mark.parametrize("partition_by", [[], ["store"]])
def test_a_backtest_writes_its_forecasts(tmp_path, partition_by):
    nixtla = SALES.rename({"date": "ds", "sales": "y"})
    result = shelfcast.backtest(config_with(nixtla, tmp_path, partition_by=partition_by))
    table = pl.read_parquet(tmp_path / "out/backtest/cross_validation.parquet")
    assert table.columns[:8] == ["store", "item", "cutoff", "ds", "y", "seasonal_naive", "moving_average", "ensemble"]
    assert [str(cutoff) for cutoff in table["cutoff"].unique().sort()] == result.info["scored_origins"]
    error = dict(result.leaderboard["model", "mae"].rows())["ensemble"]
    assert (table["ensemble"] - table["y"]).abs().mean() == pytest.approx(error)
    assert_frame_equal(result.tables["cross_validation"], table)


def test_tune_and_compare(tmp_path):
    poor = config_with(SALES, tmp_path, models=[{"name": "smoothing", "alpha": 0.99}], backtest={}, title="poor")
    tuned = shelfcast.tune(poor, trials=3, out=tmp_path / "tuned.yaml")
    assert tuned.trials["trial"].to_list() == [0, 1, 2] and tuned.changes["models.smoothing.alpha"] < 0.99
    assert repr(tuned) == f"3 trials. {tuned.verdict}" and "A real gain" in tuned.verdict
    compared = shelfcast.compare(poor, tuned.path, out=tmp_path / "tables")
    assert compared.winner == "tuned.yaml" and repr(compared).startswith("tuned.yaml is really better than poor")
    assert_frame_equal(pl.read_csv(tmp_path / "tables/scores.csv"), compared.tables["scores"])
    with pytest.raises(shelfcast.InputError, match="at least two"):
        shelfcast.compare([poor])


def test_what_if_takes_a_frame_or_a_change(tmp_path):
    made = generate(1, 4, 120, horizon=4)
    config = config_with(made.sales, tmp_path, models=[SMALL_BOOSTER])
    config["data"] |= {"known": ["promo"], "future": made.plan.with_columns(promo=0)}
    published = shelfcast.run(config).forecast
    changed = shelfcast.what_if(config, change="promo=1")
    assert changed.table["baseline"].equals(published["forecast"]) and changed.table["difference"].sum() > 0
    assert_frame_equal(shelfcast.what_if(config, made.plan.with_columns(promo=1)).table, changed.table)
    assert changed.path == tmp_path / "out/what-if.csv" and len(repr(changed)) < 1500


def test_dir_lists_what_is_public():
    assert {"Forecaster", "run", "backtest", "forecast", "tune", "compare", "what_if"} < set(dir(shelfcast))
    assert all(hasattr(shelfcast, name) for name in dir(shelfcast)) and "os" not in dir(shelfcast)
