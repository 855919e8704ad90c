import json
import shutil

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import shelfcast
from shelfcast.config import load_config
from shelfcast.forecasting.job import started
from shelfcast.forecasting.training import train
from shelfcast.nightly.state import stored_forecaster
from tests.shop import CONFIG, Shop, day, notices, scaled, steady_sales

DATE, STORE, ITEM = pl.col("date"), pl.col("store"), pl.col("item")
ONE = (STORE == "S0") & (ITEM == "I0")


def weights(result):
    return result.tables["series"].select(pl.selectors.contains("weight"))


def test_nights_through_stored_state_equal_one_forecaster_stepped_in_memory(shop):
    shop.export(3)
    with started(load_config(shop.config)) as job:
        forecaster, _ = train(job, job.read(day(0)))
        expected = [forecaster.predict(job.read(day(night))) for night in range(4)]
    assert not np.allclose(expected[0].weights, expected[3].weights)
    for night in (1, 2, 3):
        result = shop.night(night)
        assert result.info["refitted"] is False and result.info["fitted_as_of"] == str(day(0))
        np.testing.assert_array_equal(shop.forecast()["forecast"], expected[night].series.forecast.ravel())
    assert not [stage for stage in result.info["seconds"] if stage.startswith("fit")]


def test_a_later_night_keeps_the_backtests_tables(shop):
    first = {name: (shop.out / "latest" / name).read_text() for name in ("leaderboard.csv", "by_step.csv")}
    shop.night(1)
    assert {name: (shop.out / "latest" / name).read_text() for name in first} == first
    assert "ensemble" in first["leaderboard.csv"] and shop.info()["scored_origins"]


@pytest.mark.parametrize("nights", [[], [1], [1, 2, 3, 4, 5], [1, 2, 9]])
def test_the_same_data_twice_gives_the_same_and_counts_nothing_twice(shop, tmp_path, nights):
    for night in nights:
        shop.night(night)
    once, last = shop.copy(tmp_path / "once"), max(nights, default=0)
    again = shop.night(last)
    assert not again.info["refitted"]
    assert_frame_equal(again.forecast, once.forecast(), check_exact=True)
    assert (shop.out / "latest/live.csv").read_text() == (once.out / "latest/live.csv").read_text()
    after, expected = shop.night(last + 1), once.night(last + 1)
    assert_frame_equal(weights(after), weights(expected), check_exact=True)
    assert_frame_equal(after.tables["live"], expected.tables["live"], check_exact=True)


@pytest.mark.parametrize("night", [3, 11])
def test_skipped_nights_are_caught_up(shop, night):
    before = pl.read_parquet(shop.out / "latest/series.parquet")
    result = shop.night(night)
    assert not result.info["refitted"] and result.forecast["date"].min() == day(night + 1)
    assert result.tables["live"].select("as_of", "periods").rows() == [(day(0), min(night, 4))]
    assert not before["weight_moving_average"].equals(weights(result)["weight_moving_average"])


def test_live_accuracy_equals_a_hand_calculation_from_the_archive(shop):
    for night in (1, 2, 4, 5, 6):
        live = shop.night(night).tables["live"]
    assert live["as_of"].to_list() == [day(night) for night in (0, 1, 2, 4, 5)]
    assert live["periods"].to_list() == [4, 4, 4, 2, 1]
    for row in live.to_dicts():
        issued = pl.read_parquet(shop.out / f"archive/{row['as_of']}.parquet")
        cells = issued.join(shop.sales.filter(day(6) >= DATE), on=["store", "item", "date"])
        error, sold = cells["forecast"] - cells["sales"], cells["sales"]
        inside = (cells["q10"] <= sold) & (sold <= cells["q90"])
        by_hand = error.abs().mean(), error.abs().sum() / sold.sum(), error.sum() / sold.sum(), inside.mean()
        assert (row["mae"], row["wape"], row["bias"], row["coverage"]) == pytest.approx(by_hand, rel=1e-4)


def test_a_small_restatement_is_named_used_and_scored_without_a_refit(shop, tmp_path):
    first = shop.night(1)
    corrected = scaled(shop.sales, ONE & DATE.is_in([day(1), day(-100)]), 2)
    result = shop.night(1, sales=corrected)
    assert not result.info["refitted"] and notices(result.info)["restated"]["count"] == 1
    assert_frame_equal(weights(result), weights(first))
    assert result.forecast.filter(ONE)["forecast"].sum() > first.forecast.filter(ONE)["forecast"].sum()
    assert result.tables["live"].height == 1 and result.tables["live"]["bias"][0] < first.tables["live"]["bias"][0]


def test_a_window_that_rolls_forward_is_no_restatement(shop):
    result = shop.night(2, sales=shop.sales.filter(day(-110) < DATE))
    assert "restated" not in notices(result.info) and not result.info["refitted"]


def test_new_returning_and_delisted_series(shop, tmp_path):
    untouched = shop.copy(tmp_path / "untouched").night(1)
    new = shop.sales.filter(ONE, day(1) <= DATE).with_columns(item=pl.lit("A-new"))
    changed = shop.night(1, sales=pl.concat([shop.sales.filter(~ONE), new]))
    assert not changed.info["refitted"]
    assert [notices(changed.info)[code]["count"] for code in ("series_added", "series_removed")] == [1, 1]
    assert changed.forecast.filter(ONE).is_empty() and changed.forecast.filter(ITEM == "A-new")["forecast"].min() > 0
    assert_frame_equal(changed.forecast.filter(ITEM != "A-new"), untouched.forecast.filter(~ONE))
    back = shop.night(2, sales=pl.concat([shop.sales, new]))
    assert back.forecast.height == 13 * 4 and back.forecast.filter(ONE)["forecast"].min() > 0


def test_an_earlier_as_of_uses_and_damages_nothing_newer(shop, tmp_path):
    shop.night(5)
    newer = shop.files("latest/", "state", "archive", "runs")
    earlier = shop.night(5, as_of=day(-3))
    assert_frame_equal(earlier.forecast, Shop(tmp_path / "fresh").night(-3).forecast, check_exact=True)
    assert earlier.info["published"] is False and (shop.out / "rerun").resolve() == earlier.folder
    assert shop.files("latest/", "state", "archive", "runs") == newer
    assert not shop.night(6).info["refitted"]


@pytest.mark.parametrize(
    ("night", "overrides", "reason"),
    [
        (28, [], "the fit is 28 days old"),
        (3, ["nightly.refit_every=3"], "the fit is 3 days old"),
        (1, ["horizon=6"], "the config changed: horizon"),
        (1, ["models=[naive]", "ensemble.lambda=1"], "the config changed: ensemble.lambda, models"),
        (1, ["data.missing=unknown"], "the config changed: data.missing"),
        (27, [], None),
        (40, ["nightly.refit_every=false"], None),
        (1, ["csv=true", "gates.jump=9", "metric=rmsse", "nightly.keep_runs=3"], None),
    ],
)
def test_it_refits_when_it_should_and_says_why(shop, night, overrides, reason):
    info = shop.night(night, *overrides).info
    assert info["refitted"] is (reason is not None)
    assert [given.startswith(reason) for given in info["refit_reasons"]] == [True] * info["refitted"]
    following = shop.night(night + 1, *overrides)
    assert following.info["refitted"] is (night == 27) and following.tables["live"].height == 2


def test_refit_on_request_equals_a_first_run(shop, tmp_path):
    result = shop.night(2, refit=True)
    assert result.info["refit_reasons"] == ["--refit asks for it"]
    assert_frame_equal(result.forecast, Shop(tmp_path / "fresh").night(2).forecast, check_exact=True)


def test_it_refits_when_live_accuracy_decays(shop, tmp_path):
    shifted = scaled(scaled(shop.sales, (day(0) < DATE) & (ITEM < "I2"), 1.9), (day(0) < DATE) & (ITEM >= "I2"), 0.2)
    off = shop.copy(tmp_path / "off")
    reasons = [shop.night(night, sales=shifted).info["refit_reasons"] for night in (1, 2, 3)]
    assert reasons[:2] == [[], []] and reasons[2][0].startswith("live accuracy decayed")
    assert not off.night(3, "nightly.refit_on_decay=false", sales=shifted).info["refitted"]


def test_a_refit_does_not_raise_the_error_that_decay_is_judged_by(shop):
    def backtest_error(result):
        return result.leaderboard.filter(model="ensemble")["mae"].item()

    def reference():
        return json.loads((shop.out / "state/state.json").read_text())["fit"]["reference_error"]

    first, doubled = backtest_error(shop.night(0)), scaled(shop.sales, day(0) < DATE, 2)
    assert backtest_error(shop.night(4, sales=doubled, refit=True)) > first and reference() == first
    assert f"against {first:.4g}" in shop.night(7, sales=doubled).info["refit_reasons"][0]
    shop.night(32, sales=doubled, refit=True)
    assert reference() is None, "after a whole cadence, the higher error is the new normal"


def test_it_refits_when_a_holiday_is_renamed(shop):
    for name, reasons in (("Whit Monday", 1), ("Whit Monday", 0), ("Pentecost Monday", 1)):
        pl.DataFrame({"date": [day(-30)], "event": [name]}).write_csv(shop.folder / "events.csv")
        info = shop.night(1, "data.events=events.csv").info
        assert len(info["refit_reasons"]) == reasons
    assert info["refit_reasons"][0].endswith("gone or renamed: Whit Monday")


def test_the_live_benchmark_knows_of_closures(tmp_path):
    is_open = ~DATE.is_in([day(-90), day(-50), day(-30), day(-6), day(2)])
    sales = scaled(steady_sales(), ~is_open, 0).with_columns(open=is_open.cast(pl.Int8))
    shop = Shop(tmp_path, sales, models=["seasonal_naive"], data=CONFIG["data"] | {"known": ["open"]})
    live = [shop.night(9, as_of=day(night)).tables["live"] for night in (0, 3)][-1]
    assert live["skill"].to_list() == pytest.approx([0], abs=1e-6), "as the only member, it is its own benchmark"


def test_it_refits_for_a_large_restatement_many_new_series_or_other_columns(shop):
    assert "restated" in shop.night(1, sales=scaled(shop.sales, STORE == "S1", 1.5)).info["refit_reasons"][0]
    more = pl.concat([shop.sales, shop.sales.with_columns(STORE + "b")])
    assert "12 of 24 series are new" in shop.night(2, sales=more).info["refit_reasons"][0]
    pl.DataFrame({"item": ["I0", "I1", "I2", "I3"], "size": [1, 2, 3, 4]}).write_csv(shop.folder / "items.csv")
    reasons = shop.night(2, "data.attributes=items.csv", sales=more).info["refit_reasons"]
    assert reasons == ["the data's columns changed: attributes.size"]


def test_other_keys_start_afresh(shop):
    by_store = shop.sales.group_by("store", "date").agg(pl.sum("sales"))
    result = shop.night(1, "data.keys=[store]", sales=by_store)
    assert result.info["refitted"] and result.tables["live"].is_empty() and result.forecast.height == 3 * 4


@pytest.mark.parametrize(("every", "frequency"), [("1w", "weekly"), ("1mo", "monthly")])
def test_later_nights_on_longer_periods(tmp_path, every, frequency):
    daily = steady_sales(start=day(-1100), end=day(200))
    sales = daily.group_by("store", "item", DATE.dt.truncate(every)).agg(pl.sum("sales"))
    shop, dates = Shop(tmp_path, sales), sales["date"].unique().sort()[-6:-1]
    infos = [shop.night(last).info for last in dates]
    assert infos[0]["data"]["frequency"] == frequency
    assert [k for k, info in enumerate(infos) if info["refitted"]] == [0, 4 if frequency == "weekly" else 3]
    assert pl.read_csv(shop.out / "latest/live.csv")["periods"].to_list() == [4, 3, 2, 1]


def test_a_history_too_short_for_a_backtest_gets_one_as_it_grows(tmp_path):
    shop = Shop(tmp_path, steady_sales(1, 1, start=day(-3)).drop("store", "item"), data={"sales": "sales.parquet"})
    results = [shop.night(night) for night in range(4)]
    assert [result.info["refitted"] for result in results] == [True, False, False, True]
    assert ["no_backtest" in notices(result.info) for result in results] == [True, True, True, False]


def test_old_runs_are_pruned_and_nothing_else(shop):
    (shop.out / "runs/notes.txt").write_text("mine")
    folders = [shop.night(night, "nightly.keep_runs=2", "nightly.keep_archive=3").folder for night in range(1, 8)]
    assert sorted((shop.out / "runs").iterdir()) == [*folders[-2:], shop.out / "runs/notes.txt"]
    assert sorted(path.stem for path in (shop.out / "archive").iterdir()) == [str(day(night)) for night in (5, 6, 7)]
    assert [len(list((shop.out / "state" / part).iterdir())) for part in ("fits", "nights", "issued")] == [1, 1, 5]
    assert pl.read_csv(shop.out / "latest/live.csv").height == 7
    assert sorted(path.name for path in (shop.out / "earlier").iterdir()) == [folder.name for folder in folders[-3:-1]]
    backtests = [
        shelfcast.backtest(
            shop.config,
        ).folder
        for _ in range(2)
    ]
    shop.night(7, "nightly.keep_runs=1")
    assert list((shop.out / "backtests").iterdir()) == backtests[-1:]


def test_a_copy_that_lost_its_links_carries_on(shop, tmp_path):
    shutil.copytree(shop.folder, tmp_path / "copy")
    assert not Shop(tmp_path / "copy").night(1).info["refitted"]
    assert json.loads((tmp_path / "copy/out/latest/run.json").read_text())["as_of"] == str(day(1))


def test_the_stored_forecaster_can_be_used_without_touching_anything(shop, tmp_path):
    before = shop.files("")
    with started(load_config(shop.config)) as job:
        issued = stored_forecaster(job)[0].predict(job.read())
    np.testing.assert_array_equal(issued.series.forecast.ravel(), shop.forecast()["forecast"])
    assert shop.files("") == before
    for overrides, message in ((["horizon=2"], "config has changed"), (["output=none"], "no stored run")):
        with started(load_config(shop.config, overrides)) as job, pytest.raises(shelfcast.InputError, match=message):
            stored_forecaster(job)
