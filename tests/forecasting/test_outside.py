"""Outside forecasts are scored as they are, from their own cutoffs, and change nothing."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import shelfcast
from shelfcast.data.description import DataOptions
from shelfcast.data.outside import read_outside
from tests.panels import panel_from
from tests.shop import Shop, day, notices, steady_sales

SALES, KEYS = steady_sales(), ["store", "item"]


def erp(nights, factor=1.5, steps=4):
    """The sales that followed each cutoff, times a factor."""
    cutoffs = pl.DataFrame({"cutoff": [day(night) for night in nights]})
    ahead = (pl.col("date") - pl.col("cutoff")).dt.total_days().is_between(1, steps)
    rows = SALES.join(cutoffs, how="cross").filter(ahead)
    return rows.select(*KEYS, "cutoff", "date", forecast=pl.col("sales") * factor)


def shop_with(folder, table, **settings):
    shop = Shop(folder, outside_forecasts={"erp": "erp.csv"}, **settings)
    table.write_csv(shop.folder / "erp.csv")
    shop.export(0)
    return shop


def row_of(result, name):
    return result.leaderboard.row(by_predicate=pl.col("model") == name, named=True)


def test_our_own_forecasts_from_outside_are_no_different(tmp_path):
    shop = Shop(tmp_path / "plain")
    shop.export(0)
    ours = shelfcast.backtest(shop.config).tables["cross_validation"].filter(pl.col("store") != "S0")
    result = shelfcast.backtest(shop_with(tmp_path / "job", ours.rename({"ensemble": "erp"})).config)
    (duel,) = result.info["outside"]
    assert (duel["outcome"], duel["series"], duel["cells"]) == ("same", 8, ours.height)
    assert row_of(result, "erp")["skill_over_ensemble"] == pytest.approx(0, abs=1e-6)
    assert row_of(result, "erp")["rmsse"] != row_of(result, "ensemble")["rmsse"]


@pytest.mark.parametrize("partition_by", [[], ["store"]])
@pytest.mark.parametrize(("factor", "outcome"), [(1.8, "better"), (1.01, "worse"), (-1, "better")])
def test_they_are_scored_untouched_from_cutoffs_that_the_backtest_lacks(tmp_path, factor, outcome, partition_by):
    nights = range(-45, 0, 4)
    table = erp(nights, factor)
    shop = shop_with(tmp_path, table, metric="mae", partition_by=partition_by)
    result = shelfcast.backtest(shop.config)
    (duel,), scored = result.info["outside"], table.filter(pl.col("date") <= day(0))
    assert duel["cutoffs"] == [str(day(night)) for night in nights] and duel["cells"] == scored.height
    assert duel["error"] == pytest.approx((scored["forecast"] * (1 - 1 / factor)).abs().mean(), rel=1e-4)
    assert row_of(result, "erp")["bias"] == pytest.approx(factor - 1, rel=1e-4)
    assert row_of(result, "erp")["skill_over_ensemble"] == pytest.approx(1 - duel["error"] / duel["ensemble_error"])
    assert duel["outcome"] == outcome and duel["p_value"] < 0.01
    page = (result.folder / "report.html").read_text()
    assert duel["verdict"] in page.replace("&lt;", "<") and "Outside forecast" in page and "erp did best" not in page
    assert ("erp has really done better" in page) == (outcome == "worse")


def test_the_ensemble_knows_only_what_was_known_at_their_cutoff(tmp_path):
    shop = shop_with(tmp_path, erp([-13]), models=["naive"], metric="mae", demand=False)
    (duel,) = shelfcast.backtest(shop.config).info["outside"]
    last = SALES.filter(date=day(-13)).select(*KEYS, last="sales")
    cells = erp([-13], 1).join(last, on=KEYS)
    assert duel["ensemble_error"] == pytest.approx((cells["forecast"] - cells["last"]).abs().mean())
    assert duel["outcome"] == "untestable" and "too few periods" in duel["verdict"]


@pytest.mark.parametrize("partition_by", [[], ["store"]])
def test_nights_score_what_was_published_and_publish_the_same(tmp_path, partition_by):
    table, settings = erp([-9, 0, 4, 8]), {"metric": "mae", "partition_by": partition_by}
    shop = Shop(tmp_path / "job", **settings)
    table.write_csv(shop.folder / "erp.csv")
    plain = shop.night(0).forecast
    shop = Shop(shop.folder, outside_forecasts={"erp": "erp.csv"}, **settings)
    nights = {night: shop.night(night) for night in (0, 4)}
    assert nights[0].info["refit_reasons"] == ["outside_forecasts changed, and a backtest scores them"]
    published = pl.concat(night.forecast for night in nights.values())
    assert_frame_equal(published[: plain.height], plain)
    last = shop.night(9)
    backtest, live = last.info["outside"]
    assert not last.info["refitted"] and backtest == nights[0].info["outside"][0] and row_of(last, "erp")
    cells = published.join(SALES, on=[*KEYS, "date"])
    assert (live["source"], live["cutoffs"], live["cells"]) == ("live", [str(day(0)), str(day(4))], 96)
    assert live["ensemble_error"] == pytest.approx((cells["forecast"] - cells["sales"]).abs().mean(), rel=1e-5)
    assert live["error"] == pytest.approx(cells["sales"].mean() / 2)
    (shop.out / f"archive/{day(0)}.parquet").unlink()
    (shop.out / f"archive/{day(0)}.parquet").write_text("damaged")
    again = shop.night(10).info
    assert again["outside"][1]["cells"] == 48 and "outside_archive" in notices(again)


def test_what_is_not_scored_is_counted(tmp_path):
    table = erp([-9], steps=6)
    odd = [table[:2].with_columns(item=pl.lit("new")), table[:3].with_columns(cutoff=day(-2))]
    info = shelfcast.backtest(shop_with(tmp_path / "a", pl.concat([table, *odd])).config).info
    assert [note.split(", and")[0] for note in info["notes"] if "erp" in note] == [
        "2 rows of erp are for series that have no sales",
        "3 rows of erp are not after their cutoff",
        "24 rows of erp look more than 4 days ahead",
    ]
    assert "Scored on 48 of its 77 forecasts" in info["outside"][0]["verdict"]
    result = shelfcast.backtest(shop_with(tmp_path / "b", erp([-118, 3])).config)
    assert "outside_unscored" in notices(result.info) and "erp" not in result.leaderboard["model"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: pl.concat([table, table[5:6]]), r"erp\.csv, row 50: repeats the series"),
        (lambda table: table.drop("cutoff"), "cutoff"),
        (lambda table: table.drop("store"), "store"),
        (lambda table: table.rename({"forecast": "units"}), "no column 'forecast'"),
    ],
)
def test_a_bad_file_stops_the_run_before_any_fit(tmp_path, change, message):
    shop = shop_with(tmp_path, change(erp([-9])))
    with pytest.raises(shelfcast.InputError, match=message):
        shop.night(0)
    assert not (shop.out / "state/checkpoints").exists()


@pytest.mark.parametrize(
    ("cutoff", "first", "origin"),
    [(0, 7, 11), (6, 7, 11), (3, 7, 10), (3, 0, 10), (0, 0, 10)],
    ids=["the week's date", "its last day", "midweek", "midweek, with that week", "the day of the run"],
)
def test_a_week_counts_as_known_only_if_they_knew_it(tmp_path, cutoff, first, origin):
    panel, monday = panel_from(np.ones((1, 20)), frequency="weekly"), date(2022, 1, 3) + timedelta(weeks=10)
    days = {"cutoff": monday + timedelta(cutoff), "date": [monday + timedelta(first + 7 * week) for week in range(2)]}
    pl.DataFrame({"item": "0000", **days, "forecast": 1}).write_csv(tmp_path / "erp.csv")
    outside = read_outside("erp", str(tmp_path / "erp.csv"), DataOptions(sales="", keys=["item"]), panel)
    assert outside.origins(panel) == [origin]
    assert outside.cells["step"][0] == 10 + first // 7 - origin


def test_a_forecaster_takes_them_as_a_frame_and_names_must_be_free():
    settings = {"keys": KEYS, "models": ["moving_average"], "hierarchy": []}
    model = shelfcast.Forecaster(4, outside_forecasts={"erp": erp([20, 24, 28]).to_pandas()}, **settings).fit(SALES)
    assert model.outside["name", "cells"].rows() == [("erp", 144)] and model.leaderboard["model"][-1] == "erp"
    with pytest.raises(shelfcast.InputError, match="has a row 'moving_average' already"):
        shelfcast.Forecaster(4, outside_forecasts={"moving_average": "x.csv"}, **settings).fit(SALES)


class OnlyTheEasy(shelfcast.Model):
    """A little worse than the moving average, and absent where that does worst."""

    def fit(self, panel):
        pass

    def predict(self, panel, origin):
        level = 1.04 * panel.sales[:, origin - 28 : origin].mean(axis=1, keepdims=True)
        return shelfcast.Forecast(level.repeat(panel.horizon, axis=1), skipped={0: "too hard"})


def test_a_model_does_not_win_by_leaving_out_the_hard_series(tmp_path):
    sales = steady_sales(stores=5, items=5)
    sales = sales.with_columns(sales=pl.col("sales") * pl.when(store="S0", item="I0").then(300).otherwise(1))
    shop = Shop(tmp_path, sales, models=["moving_average", f"{__name__}:OnlyTheEasy"], metric="mae")
    shop.export(0)
    result = shelfcast.backtest(shop.config)
    easy, ours = row_of(result, "OnlyTheEasy"), row_of(result, "ensemble")
    cells = result.tables["cross_validation"].drop_nulls()
    errors = [(cells[name] - cells["sales"]).abs().mean() for name in ("OnlyTheEasy", "ensemble")]
    assert easy["mae"] < ours["mae"] / 2 and easy["skill_over_ensemble"] == pytest.approx(
        1 - errors[0] / errors[1], abs=1e-5
    )
    ranks = result.leaderboard["model"].to_list()
    assert ranks.index("OnlyTheEasy") > ranks.index("ensemble")
    assert "OnlyTheEasy did best" not in (result.folder / "report.html").read_text()
