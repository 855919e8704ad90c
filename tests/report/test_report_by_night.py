import shutil
from datetime import date, timedelta

import polars as pl
import pytest

from shelfcast.report.attention import listings
from shelfcast.report.contents import FOLDER, Contents
from tests.report.shops import run_in

DAYS = [date(2025, 6, 27), date(2025, 6, 28), date(2025, 6, 29)]
KEYS = ["store", "item"]


@pytest.fixture(scope="module")
def nights(shop):
    return [run_in(shop, "nightly", day) for day in DAYS]


def stored(result):
    return Contents.load(result.folder).series.rename({f"key:{key}": key for key in KEYS})


def test_weights_go_on_from_the_backtest_night_by_night(nights):
    series = stored(nights[-1])
    days = series["weight_days"][0].cast(pl.Date).to_list()
    assert (len(days), days[-3:]) == (4 + 3, DAYS)
    for position, night in zip((-3, -2, -1), nights, strict=True):
        both = series.join(night.tables["series"], on=KEYS).drop_nulls("weight_lightgbm")
        shown = both["weight:lightgbm"].arr.get(position) / 1000
        assert shown.to_list() == pytest.approx(both["weight_lightgbm"].to_list(), abs=6e-4)


def test_changes_are_over_the_dates_that_both_runs_cover(nights):
    both = nights[1].forecast.join(nights[2].forecast, on=[*KEYS, "date"])
    change = both.group_by(KEYS).agg(change=(pl.col("forecast_right") - pl.col("forecast")).sum())
    largest = change.sort(pl.col("change").abs()).row(-1)
    contents = Contents.load(nights[2].folder)
    listed = listings(contents.series)["changes"].rows.select("key:store", "key:item", "change").row(0)
    assert listed == (*largest[:2], pytest.approx(largest[2], rel=1e-4))
    assert contents.facts.compared == (DAYS[2] + timedelta(1), DAYS[1] + timedelta(7))


def test_misses_are_of_the_forecasts_that_were_issued(nights, shop):
    series = stored(nights[2])
    for position, night, day in zip((-2, -1), nights, DAYS[1:], strict=False):
        both = series.join(night.forecast.filter(date=day), on=KEYS)
        assert both["earlier"].arr.get(position).to_list() == pytest.approx(both["forecast_right"].to_list())
    assert Contents.load(nights[2].folder).facts.missed == (DAYS[1], DAYS[2])
    week = pl.read_parquet(shop.parent / "sales.parquet").filter("in_stock", pl.col("date") >= DAYS[1])
    both = series.join(week.group_by(KEYS).agg(pl.col("sales").sum()), on=KEYS)
    assert both.height > 20 and both["miss_sales"].to_list() == both["sales"].to_list()


def test_a_night_without_a_fit_keeps_every_part_of_the_page(nights):
    page = (nights[2].folder / "report.html").read_text(encoding="utf-8")
    assert not nights[2].info["refitted"]
    for part in ("Live accuracy by night", "last 2 nights", "Error by step", "Importance of each family", "Last run"):
        assert part in page
    assert stored(nights[2])["driver_start"].count() > 20


def test_a_repeated_night_adds_nothing_and_damaged_data_is_named(nights, shop):
    shutil.copytree(shop.parent / "nightly", shop.parent / "again", symlinks=True)
    again, remembered = run_in(shop, "again"), ["weight_days", "weight:lightgbm", "earlier"]
    assert stored(again).select(remembered).equals(stored(nights[2]).select(remembered))
    (again.folder / FOLDER / "series.arrow").write_bytes(b"damaged")
    refitted_caches = run_in(shop, "again")
    assert "report_data cannot be read" in refitted_caches.info["warnings"][-1]
    assert len(stored(refitted_caches)["weight_days"][0]) == 1
