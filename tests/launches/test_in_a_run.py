"""Launches and the end of the plan, through whole runs."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import shelfcast
from shelfcast.forecasting.job import started
from shelfcast.forecasting.launch_backtest import LaunchScore
from shelfcast.forecasting.members import Members
from shelfcast.pipeline.what_if import what_if
from tests.launches.shops import ITEM, KEYS, NOW, rates
from tests.panels import SMALL_BOOSTER, config_with, issue, panel_from, with_other_future

WEEKS = [date(2024, 1, 1) + timedelta(7 * k) for k in range(50)]


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    """Ten items sell 100 a week, and 300 on promotion in one of four. The plan has 4 of 8 weeks, and a new item."""
    folder, random = tmp_path_factory.mktemp("shop"), np.random.default_rng(0)
    rows = [(f"i{item}", day, int((k + item) % 4 == 0)) for item in range(11) for k, day in enumerate(WEEKS)]
    table = pl.DataFrame(rows, ["item", "date", "promo"], orient="row")
    sales = table.with_columns(sales=random.poisson(100 + 200 * table["promo"].to_numpy()))
    sales.filter(pl.col("date") < WEEKS[41], pl.col("item") != "i10").write_parquet(folder / "sales.parquet")
    table.filter(pl.col("date").is_between(WEEKS[40], WEEKS[43])).write_parquet(folder / "plan.parquet")
    files = {"sales": str(folder / "sales.parquet"), "future": str(folder / "plan.parquet")}
    models = [SMALL_BOOSTER | {"trees": 60}]
    config = config_with(8, {"keys": ["item"], "known": ["promo"], **files}, models=models, output=str(folder / "out"))
    return config, shelfcast.run(config, as_of=WEEKS[39]), shelfcast.run(config)


def test_the_forecast_follows_the_plan_and_then_the_mean_of_likely_plans(shop):
    for item in ("i2", "i10"):
        forecast = shop[1].forecast.filter(item=item)
        assert forecast["forecast"].to_list() == pytest.approx([100, 100, 300, 100, 150, 150, 150, 150], rel=0.15)
    assert shop[1].forecast.filter(item="i2").select("q10", "q90").row(4) == pytest.approx((100, 300), rel=0.15)


def test_the_verdict_says_from_when_and_what_was_assumed(shop):
    concerns = " ".join(shop[1].info["verdict"]["concerns"])
    assert f"no plan from {WEEKS[44]}. Assumed for 'promo', the usual value. Promotions are expected" in concerns
    assert f"not seen the time of year from {WEEKS[40]} to {WEEKS[47]}" in concerns
    assert "1 series that have never sold" in concerns


def test_the_test_of_launches_is_in_the_report_and_stays_until_the_next_refit(shop):
    _, first, second = shop
    assert [score["key"] for score in first.info["launch_test"]] == ["item"]
    assert not second.info["refitted"] and second.info["launch_test"] == first.info["launch_test"]
    assert "WAPE of the peers" in (second.folder / "report.html").read_text(encoding="utf-8")


def test_a_what_if_lifts_a_new_item_as_it_would_an_established_one(shop):
    table = what_if(shop[0], None, ["promo=1"], ["item=i10", f"date={WEEKS[41]}"]).table.filter(date=WEEKS[41])
    lifts = dict(table.select("item", pl.col("forecast") / pl.col("baseline")).rows())
    assert lifts.pop("i10") == pytest.approx(3, rel=0.15) and list(lifts.values()) == pytest.approx([1] * 10, rel=0.1)


def test_hidden_stores_and_items_are_scored_against_their_sales():
    truth = rates()[:, :NOW]
    _, evaluation, _ = issue(replace(panel_from(truth, 4, "weekly"), keys=KEYS), models=["moving_average"])
    store, item = evaluation.launch_test
    assert (store.key, item.key, item.series) == ("store", "item", 3 * 24)
    # Items are hidden in the order of their names, a fifth at each of three origins.
    turn = np.unique(ITEM.astype(str), return_inverse=True)[1] % 5
    origins = evaluation.origins[:: -(-len(evaluation.origins) // 3)]
    assert item.sold == pytest.approx(sum(truth[turn == k, t : t + 4].sum() for k, t in enumerate(origins)), rel=1e-5)
    assert 0.2 < item.wape < 0.6 and 0.6 < item.coverage < 0.95
    twice = LaunchScore.by_key([item, store, item])[0]
    assert (twice.sold, twice.wape) == (2 * item.sold, item.wape)


def test_a_young_series_forecast_reads_nothing_after_its_origin():
    sales = np.random.default_rng(0).poisson(rates()[:, :NOW]).astype(np.float32)
    sales[np.arange(NOW) < np.linspace(-150, 75, 120)[:, None]] = np.nan
    panel, found = panel_from(sales, 4, "weekly"), []
    with started(config_with(4, models=["moving_average"])) as job:
        for version in (panel, with_other_future(panel, 60)):
            members = Members(job.config.members, job.task, job.watch)
            members.fit(version.upto(60))
            found.append(members.predict(version, [60, 64]).launches[0])
    assert len(found[0].rows) > 3
    for name in ("rows", "forecast", "share", "ratios"):
        np.testing.assert_array_equal(getattr(found[0], name), getattr(found[1], name))
