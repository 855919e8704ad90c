"""Overrides and orders in whole runs."""

import errno
import shutil
import sqlite3
import zipfile
from contextlib import closing

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import shelfcast
from shelfcast.config import load_config
from shelfcast.pipeline.rollback import rollback
from shelfcast.report.sheets import Sheet, write_sheets
from shelfcast.runtime.errors import InputError
from tests.browser import open_page
from tests.report.shops import drawn, search
from tests.shop import ROOT, Shop, day, notices, scaled, steady_sales

NAMES = ["=1+1", "<r>Crème & <b>co</b></r>", "0012", "https://example.com/tea"]
ORDERS = {"stock": "stock.csv", "lead_time": 1, "review": 2, "service_level": 0.95}
PLANNING = {"orders": ORDERS, "overrides": "overrides.csv", "excel": True, "hierarchy": [[], ["store"]]}
DATA = {"sales": "sales.parquet", "keys": ["store", "item"], "attributes": "items.csv"}
DATABASE = {"url": "sqlite:///shop.db", "table": "forecast", "orders_table": "orders"}
FAIR = (pl.col("store") == "S1") & (pl.col("item") == "I0") & pl.col("date").is_between(day(1), day(3))


def stocked(folder, **settings):
    """Nothing is in stock but S0's I1. S1's I0 has a fair on the first three days, and the planner knows."""
    shop = Shop(folder, scaled(steady_sales(), FAIR, 2), data=DATA, reconcile={"trust": 0}, **settings)
    items = {"item": ["I0", "I1", "I2", "I3"], "name": NAMES, "price": [1, 2, 500, 1]}
    pl.DataFrame(items).write_csv(folder / "items.csv")
    rows = [f"S{store},I{item},{9000 if (store, item) == (0, 1) else 0}" for store in range(3) for item in range(4)]
    (folder / "stock.csv").write_text("\n".join(["store,item,on_hand", *rows[:-1], "S0,Z9,4"]))
    rows = [f"S1,I0,{day(1)},{day(3)},2,=fair", f",I3,{day(1)},,0.1,hunch"]
    (folder / "overrides.csv").write_text("\n".join(["store,item,from,to,factor,reason", *rows]))
    return shop


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    shop = stocked(tmp_path_factory.mktemp("planned"), **PLANNING, database=DATABASE)
    return shop, shop.night(0), shop.night(1)


def test_the_model_is_untouched_and_totals_and_orders_follow(planned, tmp_path):
    _, first, second = planned
    shop = stocked(tmp_path, hierarchy=PLANNING["hierarchy"])
    plain = shop.night(0)
    assert "model_forecast" not in plain.forecast and "orders" not in {*plain.tables, *plain.info}
    assert_frame_equal(first.forecast.select(forecast="model_forecast"), plain.forecast.select("forecast"))
    fair = first.forecast.filter(FAIR)
    assert fair["forecast"].to_list() == pytest.approx((2 * fair["model_forecast"]).to_list())
    total = first.tables["totals"].filter(level="total")
    assert total["forecast"].sum() == pytest.approx(first.forecast["forecast"].sum())

    added = shop.night(0, f"orders={ORDERS}")
    assert "orders were added" in " ".join(added.info["refit_reasons"])
    ratio = first.tables["orders"]["order"] / added.tables["orders"]["order"]
    assert ratio[4] == pytest.approx(2, abs=0.15) and ratio[[0, 2, 5]].to_list() == [1, 1, 1]
    assert_frame_equal(shop.night(1).tables["live"], second.tables["live"])


def test_a_later_night_orders_by_the_stored_tuning_and_judges_the_overrides(planned):
    _, first, second = planned
    assert not second.info["refitted"] and "orders_retuned" not in notices(second.info)
    assert second.info["orders"]["replay"] == first.info["orders"]["replay"] != []
    released = ["store", "item", "order", "arrives", "runs_out", "stockout_risk", "excess"]
    assert second.tables["orders"].columns[:7] == released
    assert second.tables["orders"]["arrives"].unique().to_list() == [day(3)]
    assert first.tables["overrides"]["verdict"].to_list() == ["waiting"] * 2
    assert dict(second.tables["overrides"].select("reason", "verdict").rows()) == {"=fair": "helped", "hunch": "hurt"}
    alerts = second.tables["alerts"].select("store", "item", "kind").rows()
    assert {("S2", "I3", "no_stock_row"), ("S0", "Z9", "unknown_stock")} <= set(alerts)


def test_changed_settings_are_tuned_without_a_refit_and_a_rollback_takes_orders_back(planned, tmp_path):
    shop, first, second = planned[0].copy(tmp_path / "shop"), *planned[1:]
    higher = shop.night(1, "orders.service_level=0.995")
    assert not higher.info["refitted"] and "orders_retuned" in notices(higher.info)
    assert higher.info["orders"]["units"] > second.info["orders"]["units"]
    rollback(load_config(shop.config), first.info["run_id"])
    with closing(sqlite3.connect(shop.folder / "shop.db")) as database:
        rows = database.execute('select as_of, sum("order") from orders group by as_of').fetchall()
    assert rows == [(str(day(0)), first.info["orders"]["units"])]
    again = shop.night(1)
    for stem in ("orders", "overrides"):
        assert_frame_equal(again.tables[stem], second.tables[stem])


def test_partitions_give_one_table_of_each(planned, tmp_path):
    shop = stocked(tmp_path, **PLANNING, partition_by=["store"], csv=True)
    shop.night(0)
    parted, whole = shop.night(1), planned[2]
    assert parted.tables["orders"]["order"].to_list() == pytest.approx(
        whole.tables["orders"]["order"].to_list(), rel=0.2
    )
    assert parted.info["orders"]["units"] == pl.read_csv(shop.out / "latest/orders.csv")["order"].sum()
    verdicts = [
        result.tables["overrides"].select("reason", "verdict", "scored", "sales").sort("reason")
        for result in (parted, whole)
    ]
    assert_frame_equal(*verdicts)
    for code in ("unknown_stock", "no_stock_row"):
        assert notices(parted.info)[code]["count"] == parted.tables["alerts"].filter(kind=code).height == 1
    assert pl.read_excel(shop.out / "latest/forecast.xlsx")["name"].to_list() == NAMES * 3
    assert "What should I order?" in (shop.out / "latest/report.html").read_text()


def test_a_wrong_file_stops_the_run_before_anything_is_fitted(tmp_path, monkeypatch):
    shop = stocked(tmp_path, **PLANNING)
    (tmp_path / "stock.csv").write_text("store,item,on_hand,lead_time\nS0,I0,1,3")
    monkeypatch.setattr("shelfcast.nightly.night.train", lambda *_: pytest.fail("a fit was started"))
    shop.export(0)
    with pytest.raises(InputError, match="Set horizon to 5 or more"):
        shelfcast.run(shop.config)


def test_the_workbook_has_a_column_per_period_and_text_stays_text(planned):
    shop, _, result = planned
    sheets = pl.read_excel(shop.out / "latest/forecast.xlsx", sheet_id=0)
    assert list(sheets) == ["Forecast", "Orders", "Alerts", "Overrides", "Order plan", "Alert series"]
    assert sheets["Forecast"]["name"].to_list() == NAMES * 3 and "=fair" in sheets["Overrides"]["reason"]
    assert sheets["Forecast"].columns[3:] == [str(day(night)) for night in range(2, 6)]
    assert sheets["Forecast"][:, 3:].to_numpy().ravel() == pytest.approx(result.forecast["forecast"].to_numpy())
    assert (
        sheets["Orders"].select("order", "arrives").rows() == result.tables["orders"].select("order", "arrives").rows()
    )
    with zipfile.ZipFile(shop.out / "latest/forecast.xlsx") as book:
        xml = b"".join(book.read(name) for name in book.namelist() if name.startswith("xl/worksheets/"))
    assert b"<f>" not in xml and b"hyperlink" not in xml


def test_past_the_row_limit_the_workbook_says_so(planned, tmp_path, monkeypatch):
    monkeypatch.setattr("shelfcast.report.sheets.EXCEL_ROWS", 10)
    result = planned[0].copy(tmp_path / "shop").night(1)
    rows = pl.read_excel(result.folder / "forecast.xlsx", has_header=False)
    assert rows.height == 10 and "4 rows are past Excel's limit" in rows[0, 0] and rows[0, 0] in result.info["warnings"]


def test_the_workbook_needs_no_temporary_folder_and_a_full_disk_costs_only_it(planned, tmp_path, monkeypatch):
    shop = planned[0].copy(tmp_path / "shop")
    with monkeypatch.context() as patch:
        patch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
        write_sheets(tmp_path / "one.xlsx", [Sheet("One", "", 1, [pl.Series("a", [7])])])
    assert pl.read_excel(tmp_path / "one.xlsx").item() == 7

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("xlsxwriter.worksheet.Worksheet.write_number", full)
    result = shop.night(2)
    assert "No space left" in notices(result.info)["no_workbook"]["message"] and shop.info()["as_of"] == str(day(2))
    assert not [path for path in result.folder.iterdir() if path.suffix == ".xlsx" or path.name.startswith(".")]


def test_the_report_ranks_by_money_and_finds_an_item_by_its_name(planned):
    with open_page(planned[0].out / "latest/report.html") as page:
        drawn(page, "item-chart")
        assert "I2 · 0012" in page.text("#short tbody tr:first-child")
        assert f"S0 · I1 · {NAMES[1]}" in page.text("#excess tbody") and page.count("#excess tbody tr") == 1
        assert "helped" in page.text("#overrides") and "weeks of average sales" in page.text("#replay")
        page.driver.find_element("id", "search").send_keys("creme")
        assert page.count("#results button") == 3 and NAMES[1] in page.text("#item-name")
        search(page, "S2 I3")
        assert "Its stock is unknown" in page.text("#item-order") and "stock file" in page.text("#item-alerts")
        assert page.console_errors() == []


def test_orders_can_be_added_to_a_state_in_format_1(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/state_v1", tmp_path, dirs_exist_ok=True)
    shutil.copytree(tmp_path / "state", tmp_path / "out/state")
    keys = pl.read_csv(tmp_path / "expected.csv").select(load_config(tmp_path / "config.yaml").data.keys).unique()
    keys.with_columns(on_hand=0).write_csv(tmp_path / "stock.csv")
    result = shelfcast.run(tmp_path / "config.yaml", overrides=[f"orders={ORDERS}"])
    assert result.info["refit_reasons"] == ["orders were added, and they learn from a backtest"]
    assert result.orders.height == keys.height and result.orders["order"].min() > 0
