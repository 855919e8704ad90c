import signal
import sqlite3
import sys

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import shelfcast
from shelfcast.config import load_config
from shelfcast.pipeline.report import write_selection
from shelfcast.report.contents import Contents
from shelfcast.runtime.errors import GateError, InputError, ShelfcastError
from tests.nightly.test_faults import KILL_AT
from tests.shop import Shop, day, notices, scaled, steady_sales
from tests.troubled import DIES

STORE, DATE = pl.col("store"), pl.col("date")
KEYS = ["store", "item"]


def chain(folder, sales=None, **settings):
    return Shop(folder, sales, **{"partition_by": ["store"], **settings})


def test_each_partition_is_forecast_as_it_would_be_alone_on_the_first_night_and_the_next(tmp_path):
    shop = chain(tmp_path / "all", lead_time=2, csv=True)
    alone = [Shop(tmp_path / s, shop.sales.filter(store=s), lead_time=2) for s in ("S0", "S1", "S2")]
    for night in (0, 1):
        result, parts = shop.night(night), [one.night(night) for one in alone]
        assert result.info["refitted"] == (night == 0) and result.info["data"]["series"] == 12
        for stem in ("forecast", "series", "lead_time"):
            assert_frame_equal(result.tables[stem], pl.concat(part.tables[stem] for part in parts))
    # The stores have equally many series and cells, so means of means are exact.
    boards = pl.concat(part.leaderboard for part in parts).group_by("model").mean().sort("model")
    assert_frame_equal(
        *(t.select("model", "rmsse", "mae", "coverage") for t in (result.leaderboard.sort("model"), boards))
    )
    assert result.tables["live"]["mae"][0] == pytest.approx(np.mean([part.tables["live"]["mae"][0] for part in parts]))
    for name in ("leaderboard.csv", "by_step.csv", "live.csv"):
        assert pl.read_csv(result.folder / name).columns == pl.read_csv(parts[0].folder / name).columns
    assert pl.read_csv(shop.out / "latest/forecast.csv").height == 12 * 4
    assert len(list(shop.out.glob("partitions/*/state/state.json"))) == 3 and not list(shop.out.glob("staging/*"))


def test_totals_add_up_across_partitions_and_the_database_gets_every_row(tmp_path):
    settings = {
        "reconcile": {"models": ["moving_average"], "trust": 0.5},
        "database": {"url": "sqlite:///f.db", "table": "forecasts"},
    }
    result = chain(tmp_path, hierarchy=[[], ["item"], ["store"]], **settings).night(0)
    totals = result.tables["totals"]
    assert totals["level"].unique(maintain_order=True).to_list() == ["total", "item", "store"]
    for level, by in {"total": ["date"], "item": ["item", "date"], "store": ["store", "date"]}.items():
        summed = result.forecast.group_by(by).agg(pl.sum("forecast")).sort(by)
        assert_frame_equal(totals.filter(level=level).select(*by, "forecast"), summed, rel_tol=1e-5)
    assert sqlite3.connect(tmp_path / "f.db").execute("select count(*) from forecasts").fetchone() == (48,)


def test_young_and_closed_stores_share_the_dates_and_the_report(tmp_path):
    young, closed = (STORE == "S1") & (day(-2) > DATE), (STORE == "S2") & (day(-70) < DATE)
    shop = chain(tmp_path, steady_sales().filter(~young, ~closed))
    for night in range(3):
        result = shop.night(night)
    assert result.forecast.group_by("date").len().sort("date").rows() == [(day(n), 12) for n in range(3, 7)]
    closed, young = (result.forecast.filter(store=store)["forecast"] for store in ("S2", "S1"))
    assert closed.max() < 0.05 < young.min()
    assert any(message.startswith("In store=S1: With") for message in result.info["warnings"])
    total = Contents.load(result.folder).groups.filter(level="", date=day(3))
    assert total["forecast"].item() == pytest.approx(result.forecast.filter(date=day(3))["forecast"].sum())
    assert write_selection(tmp_path / "page.html", load_config(shop.config), "run", ["store=S1"]) == (4, 4)
    board = shelfcast.backtest(shop.config).leaderboard
    assert board.filter(model="ensemble")["series"].item() >= 8 and (shop.out / "backtest/report.html").exists()


def test_counts_in_warnings_are_for_the_whole_job(tmp_path):
    sales = scaled(steady_sales(), (day(-9) == DATE) & (STORE != "S0"), -1)
    assert chain(tmp_path, sales).night(0).info["warnings"] == Shop(tmp_path / "whole", sales).night(0).info["warnings"]


def test_a_failed_partition_is_named_nothing_is_published_and_the_others_are_kept(tmp_path):
    shop = chain(tmp_path / "shop")
    shop.night(0)
    before, expected = shop.files("latest/"), shop.copy(tmp_path / "sound").night(1)
    with pytest.raises(InputError, match=r"(?s)1 of 3 partitions failed.*Partition store=S1: .*row \d+: .*infinite"):
        shop.night(1, sales=scaled(shop.sales, (STORE == "S1") & (day(1) == DATE), np.inf))
    assert shop.files("latest/") == before
    result = shop.night(1)
    assert "store=S0; store=S2" in notices(result.info)["reused_partitions"]["message"]
    assert_frame_equal(result.forecast, expected.forecast, check_exact=True)


def test_a_finished_partition_is_not_reused_once_its_sales_have_changed(tmp_path):
    shop = chain(tmp_path)
    with pytest.raises(InputError):
        shop.night(0, sales=scaled(shop.sales, STORE == "S1", np.inf))
    result = shop.night(0, sales=scaled(shop.sales, STORE == "S2", 2))
    assert notices(result.info)["reused_partitions"]["message"].endswith(": store=S0.")


@pytest.mark.parametrize(
    ("moment", "reused"), [("os.mkdir S2", 2), ("os.symlink out/.latest", 3), ("os.symlink S1", 0)]
)
def test_kill_9_loses_no_finished_partition(tmp_path, moment, reused):
    shop, sound = chain(tmp_path / "shop"), chain(tmp_path / "sound")
    shop.export(0)
    code, _ = shop.process(command=[sys.executable, "-c", KILL_AT, "run", shop.config], KILL_AT=moment)
    assert code == -signal.SIGKILL and (shop.out / "latest").exists() == (not reused)
    info = shop.night(0).info
    assert notices(info).get("reused_partitions", {"count": 0})["count"] == reused and info["refitted"] == bool(reused)
    sound.night(0)
    assert_frame_equal(shop.night(1).forecast, sound.night(1).forecast, check_exact=True)
    assert not shop.info()["refitted"] and not list(shop.out.glob("staging/*"))


def test_a_partition_that_kills_its_process_is_named(tmp_path, monkeypatch):
    marked = (day(-1) == DATE) & (STORE == "S1")
    sales = steady_sales().with_columns(sales=pl.when(marked).then(DIES).otherwise("sales"))
    monkeypatch.setenv("SHELFCAST_THREADS", "2")
    with pytest.raises(ShelfcastError, match="Partition store=S1: its worker process died"):
        chain(tmp_path, sales, models=["tests.troubled:Fragile"]).night(0)
    assert len(list(tmp_path.glob("out/partitions/*/runs/*/forecast.parquet"))) == 2


def test_gates_weigh_a_partition_against_the_whole(tmp_path):
    shop = chain(tmp_path, gates={"partitions": 0.4})
    shop.night(0)
    with pytest.raises(GateError, match="67% of the series: store=S1; store=S2"):
        shop.night(1, sales=shop.sales.filter((STORE == "S0") | (day(1) > DATE)))
    with pytest.raises(GateError, match="store=S2 vanished from the export"):
        shop.night(1, sales=shop.sales.filter(STORE != "S2"))
    late = shop.sales.filter((STORE != "S2") | (day(1) > DATE))
    with pytest.raises(GateError, match=r"(?s)Partition store=S2: .*gates\.vanished"):
        shop.night(1, "gates.partitions=0.02", sales=late)
    assert shop.info()["as_of"] == str(day(0))
    assert "In store=S2: Check the data" in shop.night(1, sales=late).info["warnings"][0]


def test_an_earlier_as_of_leaves_every_partition_as_it_was(tmp_path):
    shop = chain(tmp_path / "shop")
    shop.night(3)
    before, result = shop.files("latest/", "partitions"), shop.night(3, as_of=day(0))
    assert not result.info["published"] and shop.files("latest/", "partitions") == before
    assert_frame_equal(result.forecast, chain(tmp_path / "then").night(0).forecast)


def test_partitions_can_be_switched_on_and_off_between_nights(tmp_path):
    shop = Shop(tmp_path)
    nights = [shop.night(night, *["partition_by=[store]"] * (night % 2)) for night in range(4)]
    assert [night.info["refitted"] for night in nights] == [True, True, False, False]
    assert all(night.info["warnings"] == [] for night in nights)
    assert_frame_equal(nights[2].forecast.select(KEYS), nights[3].forecast.select(KEYS))


def test_backtests_frames_and_single_partitions_agree_with_the_run(tmp_path):
    shop = chain(tmp_path / "shop")
    result = shop.night(0)
    board = shelfcast.backtest(shop.config).leaderboard
    assert_frame_equal(board.remove(model="without_demand_stage"), result.leaderboard)
    assert board.filter(model="without_demand_stage")["series"].item() == 12
    alone = Shop(tmp_path / "alone", shop.sales.filter(store="S1")).night(0)
    one = ["partition=store=S1", "backtest.demand_gain=false"]
    assert_frame_equal(shelfcast.backtest(shop.config, overrides=one).leaderboard, alone.leaderboard)
    settings = {key: value for key, value in shop.settings.items() if key not in ("data", "mlflow")}
    assert_frame_equal(shelfcast.forecast(shop.sales.filter(day(0) >= DATE), keys=KEYS, **settings), result.forecast)
    with pytest.raises(InputError, match="all partitions or none"):
        shop.night(0, "partition=store=S1")
