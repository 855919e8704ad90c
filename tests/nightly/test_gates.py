import json
from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from benchmarks.gates import false_alarms
from shelfcast.config import load_config
from shelfcast.data.generate import generate
from shelfcast.data.load import panel_from_frames
from shelfcast.runtime.errors import GateError, InputError
from tests.shop import CONFIG, Shop, day, notices, scaled, steady_sales

DATE, STORE, ITEM = pl.col("date"), pl.col("store"), pl.col("item")
LAST = day(1) == DATE
CHRISTMAS = date(2015, 12, 25)
BAD_NIGHTS = {
    "half the rows": ("last_period", "half loaded", lambda sales: sales.filter(~LAST | (ITEM < "I2"))),
    "half the units": ("last_period", "half loaded", lambda sales: scaled(sales, LAST, 0.45)),
    "half zeros": ("last_period", "half loaded", lambda sales: scaled(sales, LAST & (ITEM < "I3"), 0)),
    "half empty": ("last_period", "half loaded", lambda sales: scaled(sales, LAST & (ITEM < "I2"), None)),
    "a store's history": ("vanished", "store S1 vanished", lambda sales: sales.filter(STORE != "S1")),
    "a store's last day": ("vanished", "store S1 vanished", lambda sales: sales.filter(~LAST | (STORE != "S1"))),
    "most items": ("vanished", "9 series vanished", lambda sales: sales.filter(ITEM == "I0")),
    "days that were read": (
        "lost",
        "3 days from 2016-03-09",
        lambda sales: sales.filter(~DATE.is_between(day(-7), day(-5))),
    ),
    "a store's old day": (
        "lost",
        "33% of the series",
        lambda sales: sales.filter((day(-40) != DATE) | (STORE != "S1")),
    ),
    "only yesterday": ("history", "from 121 days to 2", lambda sales: sales.filter(day(0) <= DATE)),
    "an older export": ("stale", "sales end on 2016-03-14", lambda sales: sales.filter(day(-2) >= DATE)),
    "a day in cents": ("jump", "total sales jump", lambda sales: scaled(sales, LAST, 10)),
    "all in cents": ("jump", "recent sales jumps", lambda sales: scaled(sales, True, 100)),
    "all in dozens": ("jump", "recent sales jumps", lambda sales: scaled(sales, True, 1 / 12)),
}


@pytest.mark.parametrize("name", BAD_NIGHTS)
def test_a_bad_night_is_stopped_with_its_cause_and_leaves_no_trace(shop, name):
    gate, cause, spoil = BAD_NIGHTS[name]
    before = shop.files("latest/", "state", "runs", "archive")
    with pytest.raises(GateError, match=f"gates.{gate}: .*{cause}") as stopped:
        shop.night(1, sales=spoil(shop.sales))
    assert shop.files("latest/", "state", "runs", "archive") == before
    switches = str(stopped.value).split(" --set ")[1:]
    let_through = shop.night(1, *switches, sales=spoil(shop.sales))
    assert f"gate_{gate}" in let_through.tables["alerts"]["kind"]
    assert "in doubt" in let_through.info["verdict"]["reason"]
    again = shop.night(1, sales=spoil(shop.sales))
    assert gate == "stale" or f"gate_{gate}" in again.tables["alerts"]["kind"], "it stays through, and stays in doubt"


def with_stray(sales, night, ahead):
    return pl.concat([sales.filter(day(night) >= DATE), sales.filter(date=day(ahead))[-1:]])


@pytest.mark.parametrize("first_night", [True, False])
def test_a_row_dated_ahead_is_named_and_the_next_clean_night_works(shop, tmp_path, first_night):
    shop = Shop(tmp_path / "new") if first_night else shop
    with pytest.raises(GateError, match=f"gates.ahead: the row for store=S2,item=I3 .* {day(20)}, 19 days after"):
        shop.night(20, sales=with_stray(shop.sales, 1, 20))
    shop.night(20, "gates=false", sales=with_stray(shop.sales, 1, 20))
    assert shop.night(2).forecast["date"].min() == day(3)


def test_a_lone_series_is_stopped_by_a_stray_row_but_not_by_a_bulk_order(tmp_path):
    shop = Shop(tmp_path, steady_sales(1, 1))
    shop.night(0)
    with pytest.raises(GateError, match=r"gates\.ahead"):
        shop.night(20, sales=with_stray(shop.sales, 1, 20))
    assert "gate_jump" in shop.night(1, sales=scaled(shop.sales, LAST, 50)).tables["alerts"]["kind"]


@pytest.mark.parametrize(
    ("missing", "cause"),
    [
        (DATE.is_between(day(1), day(3)), "3 days from 2016-03-17 to 2016-03-19: they never arrived"),
        (LAST & (ITEM < "I2"), "the day of 2016-03-17 looks half loaded"),
        (LAST & (STORE == "S1"), "store S1 vanished from the export: no rows on 2016-03-17"),
    ],
    ids=["days", "half a day", "a store's day"],
)
def test_every_period_since_the_last_night_is_checked(shop, missing, cause):
    with pytest.raises(GateError, match=cause):
        shop.night(4, sales=shop.sales.filter(~missing))


def test_a_correction_counts_as_a_repair(shop):
    (shop.folder / "fixes.csv").write_text(f"from,to\n{day(-3)},{day(3)}\n")
    missing = shop.sales.filter(~DATE.is_between(day(-3), day(3)))
    result = shop.night(4, "data.corrections=fixes.csv", sales=missing)
    assert result.tables["alerts"].is_empty() and any("data.corrections" in note for note in result.info["notes"])


def test_one_empty_day_is_taken_for_a_closure_with_an_alert(shop):
    alerts = shop.night(2, sales=shop.sales.filter(~LAST)).tables["alerts"]
    assert alerts.filter(kind="gate_last_period")["date"].to_list() == [day(1)]


def test_a_bulk_order_stops_no_night_when_it_comes_or_when_it_is_taken_out(shop):
    bulk = scaled(shop.sales, LAST & (STORE == "S0") & (ITEM == "I0"), 3000)
    for night, sales in ((1, bulk), (8, bulk), (9, shop.sales)):
        assert not [code for code in notices(shop.night(night, sales=sales).info) if code.startswith("gate")]


@pytest.mark.parametrize("factor", [0.45, 0.08, 6])
def test_a_new_level_needs_one_override(factor):
    sales, config = scaled(steady_sales(level=100), day(0) < DATE, factor), load_config(CONFIG)
    panels = (panel_from_frames(config.data, 4, sales.filter(day(night) >= DATE)) for night in range(20))
    assert [alarm[:10] for alarm in false_alarms(config, panels)] == [str(day(1))]


def test_a_store_that_closes_needs_one_switch_and_none_to_reopen(tmp_path):
    shop = Shop(tmp_path, steady_sales(stores=2).filter((STORE == "S0") | ~DATE.is_between(day(1), day(35))))
    shop.night(0)
    shop.night(1, "gates.vanished=false")
    assert all(shop.night(night).info["published"] for night in (30, 37, 38))


def test_the_command_exits_4(shop):
    shop.export(1, shop.sales.filter(STORE != "S1"))
    code, printed = shop.process()
    assert code == 4 and "store S1 vanished" in printed and "Traceback" not in printed
    assert shop.info()["as_of"] == str(day(0))


def test_gates_can_be_tuned_or_all_switched_off(shop):
    mild = scaled(shop.sales, LAST, 2.5)
    with pytest.raises(GateError, match="jump"):
        shop.night(1, "gates.jump=2", sales=mild)
    assert shop.night(1, sales=mild).info["published"]
    assert shop.night(2, "gates=false", sales=mild.filter(STORE == "S0")).forecast.height == 16
    with pytest.raises(InputError, match="Did you mean 'store'"):
        shop.night(2, "gates.store_key=stor")


def test_a_store_that_closed_for_good_is_accepted_once(shop):
    closed = shop.sales.filter((day(0) >= DATE) | (STORE != "S1"))
    shop.night(1, "gates=false", sales=closed)
    assert all(shop.night(night, sales=closed).info["published"] for night in (2, 3, 8, 9))


def test_a_store_that_vanished_during_skipped_nights_is_missed(shop):
    with pytest.raises(GateError, match="store S1 vanished"):
        shop.night(9, sales=shop.sales.filter((day(2) >= DATE) | (STORE != "S1")))


def test_an_item_that_is_delisted_everywhere_is_ordinary(tmp_path):
    shop = Shop(tmp_path, steady_sales(items=8))
    shop.night(0)
    assert shop.night(1, sales=shop.sales.filter(~LAST | (ITEM != "I1"))).info["published"]
    assert shop.night(2, sales=shop.sales.filter(ITEM != "I1")).info["published"]


def test_a_first_night_is_stopped_only_by_missing_rows(tmp_path):
    shop = Shop(tmp_path)
    with pytest.raises(GateError, match="half loaded"):
        shop.night(1, sales=shop.sales.filter(~LAST | (ITEM < "I2")))
    assert not (shop.out / "latest").exists()
    assert (
        "half loaded" in notices(shop.night(1, sales=scaled(shop.sales, LAST, 0.4)).info)["gate_last_period"]["message"]
    )


def test_data_is_stale_against_as_of_the_clock_or_a_stated_age(shop):
    assert shop.night(0, as_of=day(3)).info["published"]
    with pytest.raises(GateError, match=r"stale.*9 days before --as-of"):
        shop.night(0, as_of=day(9))
    with pytest.raises(GateError, match=r"max_age.*days before today"):
        shop.night(1, "gates.max_age=2")
    with pytest.raises(GateError, match=r"max_age.*1 day before --as-of"):
        shop.night(0, "gates.max_age=0", as_of=day(1))
    assert shop.night(0, "gates.max_age=0", as_of=day(0)).info["published"]
    path = shop.out / "state/state.json"
    week_ago = (datetime.now(UTC) - timedelta(7, 60)).isoformat()
    path.write_text(json.dumps(json.loads(path.read_text()) | {"advanced_at": week_ago}))
    with pytest.raises(GateError, match="as they have for 7 days"):
        shop.night(0)
    assert shop.night(0, "gates.stale=10").info["published"] and shop.night(1).info["published"]


def test_too_many_fallbacks_stop_a_night_but_one_failing_member_does_not(tmp_path):
    wild = {"name": "tests.troubled:Moody", "factor": 1000}
    with pytest.raises(GateError, match=r"every member failed for 12 of 12 series.*exploded"):
        Shop(tmp_path, models=[wild]).night(0)
    assert Shop(tmp_path, models=[wild]).night(0, "gates.fallbacks=1").info["published"]
    assert "member_failed" in notices(Shop(tmp_path, models=[wild, "naive"]).night(0).info)


@pytest.mark.parametrize("factor", [4.5, 0.05])
def test_a_forecast_that_jumps_for_no_reason_in_the_sales_is_stopped(shop, factor):
    with pytest.raises(GateError, match="the total forecast jumps"):
        shop.night(1, f"models=[{{name: 'tests.troubled:Moody', factor: {factor}}}]")


@pytest.mark.parametrize(
    "close",
    [
        lambda sales, days: scaled(sales, days, 0),
        lambda sales, days: scaled(sales, days & (STORE != "S0"), 0),
        lambda sales, days: sales.filter(~days),
        lambda sales, days: sales.filter(~days | (STORE == "S0")),
    ],
    ids=["zeros", "one store open", "no rows", "rows of one store"],
)
@pytest.mark.parametrize("days", [DATE == CHRISTMAS, DATE.dt.weekday() == 7], ids=["Christmas", "Sundays"])
def test_a_closure_trips_nothing(tmp_path, close, days):
    shop = Shop(tmp_path, close(steady_sales(start=date(2015, 9, 1)), days), models=["naive"])
    for night in range(24, 29):
        assert shop.night(date(2015, 12, night), as_of=date(2015, 12, night)).info["published"]


def test_a_holiday_or_a_known_flag_excuses_a_quiet_day(tmp_path):
    quiet = (date(2015, 11, 26) == DATE) & (STORE != "S0")
    flagged = quiet | ((DATE.dt.day() == 5) & (STORE == "S2"))
    sales = scaled(steady_sales(start=date(2015, 7, 1)), flagged, 0).with_columns(open=(~flagged).cast(pl.Int8))
    for name, excuse in {"holiday": ["data.holidays=US"], "flag": ["data.known=[open]"], "none": []}.items():
        shop = Shop(tmp_path / name, sales)
        shop.night(date(2015, 11, 25), *excuse)
        if excuse:
            assert shop.night(date(2015, 11, 26), *excuse).info["published"]
    with pytest.raises(GateError, match="half loaded"):
        shop.night(date(2015, 11, 26))


def odd_exports():
    shop = generate(3, 12, 420, seed=4).sales.select("store", "item", "date", pl.col("sales").cast(pl.Float64))
    sparse = steady_sales(2, 10, level=0.15)
    lumps = np.random.default_rng(1).lognormal(1, 1.5, sparse.height)
    return {
        "generated": shop,
        "only rows that sold": shop.filter(pl.col("sales") > 0),
        "sparse": sparse.filter(pl.col("sales") > 0),
        "one lumpy series": sparse.with_columns(pl.col("sales") * lumps).filter(STORE == "S0", ITEM == "I0"),
        "short": steady_sales(2, 2, start=day(5), level=3),
    }


@pytest.mark.parametrize("name", odd_exports())
def test_ordinary_nights_raise_no_alarm(name):
    sales, config = odd_exports()[name], load_config(CONFIG)
    panels = (
        panel_from_frames(config.data, 4, sales.filter(last >= DATE)) for last in sales["date"].unique().sort()[-38:]
    )
    assert false_alarms(config, panels) == []
