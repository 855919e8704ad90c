"""Slips in the files that become orders, and the files that only look like one."""

import os
from dataclasses import replace
from datetime import date, datetime

import polars as pl
import pytest

from shelfcast.data.calendar import Calendar
from shelfcast.planning.overrides import apply_overrides
from shelfcast.runtime.errors import GateError, InputError
from tests.planning.stocks import by_code, read_files, small_panel
from tests.planning.test_overrides import MODEL
from tests.shop import Shop, day, notices, steady_sales

STOCK = "store,item,on_hand\n01,A,5\n01,B,6\n02,A,7\n"


def first_series(folder, row, header="store,item,from,to,factor,forecast,confirmed"):
    files = read_files(folder, overrides=f"{header}\n{row}\n")
    return float(apply_overrides(files.overrides, small_panel(), MODEL, files.findings).forecast[0, 0])


@pytest.mark.parametrize(
    ("factor", "units"), [("+30%", 13), ("-30%", 7), ("+ 30 %", 13), ("130%", 13), ("80%", 8), ("0", 0), ("4", 40)]
)
def test_a_signed_percentage_is_a_change_and_any_other_a_share(tmp_path, factor, units):
    assert first_series(tmp_path, f"01,A,2022-01-13,,{factor},,") == pytest.approx(units)


@pytest.mark.parametrize(
    ("row", "problem", "units"),
    [
        ("01,A,2022-01-13,,30,,", "more than 5", 300),
        ("01,A,2022-01-13,,30%,,", "without a sign", 3),
        (",,2022-01-13,2022-01-16,0.2,,", "names no series", 2),
        (",,2022-01-13,2022-01-16,,5,", "total of 6 series", 0.5),
        ("01,A,2022-01-13,,,5000,", "where the model has 10", 5000),
    ],
)
def test_an_implausible_override_stops_until_it_is_confirmed(tmp_path, row, problem, units):
    with pytest.raises(InputError, match=f"row 2: .*{problem}.*confirmed"):
        first_series(tmp_path, row)
    assert first_series(tmp_path, f"{row}yes") == pytest.approx(units)


@pytest.mark.parametrize(("row", "units"), [(",,2022-01-13,,0,,", 0), ("01,A,2022-01-02,,30,,", 10)])
def test_a_closed_day_and_an_override_that_has_ended_need_no_confirming(tmp_path, row, units):
    assert first_series(tmp_path, row) == units


@pytest.mark.parametrize(
    ("frequency", "header", "value", "setting", "expected"),
    [
        ("weekly", "Lead time (days)", 14, "lead_time", 2),
        ("weekly", "lead_time_days", 8, "lead_time", 2),
        ("weekly", "Lead time (weeks)", 2, "lead_time", 2),
        ("weekly", "Lead time (-)", 2, "lead_time", 2),
        ("daily", "Lead time [days]", 2, "lead_time", 2),
        ("weekly", "Review (days)", 14, "review", 2),
        ("daily", "Service level (%)", 90, "service_level", 0.9),
    ],
)
def test_a_unit_in_a_header_is_converted(tmp_path, frequency, header, value, setting, expected):
    panel = replace(small_panel(), calendar=Calendar(frequency, date(2022, 1, 3)))
    files = read_files(tmp_path, panel, stock=f"store,item,on_hand,{header}\n01,A,5,{value}\n", lead_time=1)
    assert files.stock.stock[setting][0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("quantity,date,status\n01,A,5,2022-01-14,Open\n01,A,60,2022-01-14,Cancelled\n01,A,70,2022-01-14,Received", 5),
        ("quantity,date,received\n01,A,9,2022-01-14,4\n01,A,60,2022-01-14,60", 5),
        ("quantity,date,Received on\n01,A,5,2022-01-14,\n01,A,60,2022-01-14,2022-01-11", 5),
        ("quantity,Order date,Due date\n01,A,5,2022-01-02,2022-01-14", 5),
    ],
)
def test_only_what_is_still_to_arrive_is_on_order(tmp_path, text, units):
    orders = read_files(tmp_path, stock=STOCK, on_order=f"store,item,{text}\n", lead_time=1).stock.on_order
    assert orders["quantity"].sum() == units and set(orders["date"]) == {date(2022, 1, 14)}


def test_what_is_received_must_count_in_the_unit_of_the_order(tmp_path):
    def on_order(header):
        text = f"store,item,date,{header}\n01,A,2022-01-14,60,4\n"
        return read_files(tmp_path, stock=STOCK, on_order=text, lead_time=1, pack=12).stock.on_order["quantity"].item()

    assert on_order("Quantity (cases),Received") == on_order("Quantity (cases),Received (cases)") == 56 * 12
    with pytest.raises(InputError, match="different units"):
        on_order("Quantity,Received (cases)")


@pytest.mark.parametrize(("header", "cell"), [("County", "Kent"), ("Snapshot", "S17"), ("Date", "01/12/2022")])
def test_a_further_column_stops_no_order(tmp_path, header, cell):
    stock = f"store,item,on_hand,{header}\n01,A,5,{cell}\n"
    orders = "store,item,quantity,date,Receiver\n01,A,7,2022-01-14,Dock 2\n"
    files = read_files(tmp_path, stock=stock, on_order=orders, lead_time=1).stock
    assert (files.stock["on_hand"][0], files.on_order["quantity"].item()) == (5, 7)
    assert (files.counted == (date(2022, 12, 1), "is dated")) == (header == "Date")


@pytest.mark.parametrize("day", [date(2016, 2, 1), datetime(2016, 2, 1, 6, 30)])
def test_a_typed_date_gives_the_stocks_age(shop, day):
    stock = shop.sales.select("store", "item").unique().with_columns(on_hand=50, date=day)
    stock.write_parquet(shop.folder / "stock.csv")
    with pytest.raises(GateError, match="is dated 2016-02-01"):
        shop.night(0)


def test_a_status_that_is_not_known_is_asked_about(tmp_path):
    orders = "store,item,quantity,date,status\n01,A,5,2022-01-14,Z1\n01,A,9,2022-01-14,Z9\n"
    with pytest.raises(InputError, match=r"row 2: .*'Z1'.*orders.open_statuses"):
        read_files(tmp_path, stock=STOCK, on_order=orders, lead_time=1)
    files = read_files(tmp_path, stock=STOCK, on_order=orders, lead_time=1, open_statuses=["z1"])
    assert files.stock.on_order["quantity"].to_list() == [5]


def test_rows_that_are_no_stock_are_left_out_and_counted(tmp_path):
    text = "store,item,on_hand\n,,units\n01,a,5\n01,B,n/a\n02,A,#DIV/0!\n02,b,7\nTotal,,12\n"
    files = read_files(tmp_path, stock=text, lead_time=1)
    assert files.stock.stock["on_hand"].to_list() == [5, None, None, None, 7, None]
    assert files.stock.stock["is_unknown"].to_list() == [False, True, False, True, False, False]
    assert by_code(files.findings)["no_figure"].count == 2


def test_a_row_that_has_lost_a_key_is_no_total(tmp_path):
    with pytest.raises(InputError, match="row 5: 'item' is empty"):
        read_files(tmp_path, stock=f"{STOCK}02,,4\n", lead_time=1)


@pytest.fixture
def shop(tmp_path):
    return Shop(tmp_path, steady_sales(stores=6, items=10), orders={"stock": "stock.csv", "lead_time": 1})


def write_stock(shop, change):
    change(shop.sales.select("store", "item").unique().sort(pl.all()).with_columns(on_hand=50)).write_csv(
        shop.folder / "stock.csv"
    )


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        (lambda stock: stock.head(54), "cut off"),
        (lambda stock: stock.filter(pl.col("store") != "S2"), "lacks all of store S2"),
        (lambda stock: stock.gather_every(2), "no figure for 30 series"),
        (lambda stock: stock.with_columns(date=day(-30)), "30 days before the sales end"),
    ],
)
def test_a_broken_stock_file_stops_the_night(shop, change, problem):
    write_stock(shop, change)
    with pytest.raises(GateError, match=problem):
        shop.night(0)
    assert not (shop.out / "latest").exists()


def test_a_stock_file_that_was_not_written_again_stops_the_night(shop):
    write_stock(shop, lambda stock: stock)
    os.utime(shop.folder / "stock.csv", (0, datetime(2016, 2, 1, 12).timestamp()))
    with pytest.raises(GateError, match="last written on 2016-02-01"):
        shop.night(0)


def test_a_file_that_leaves_out_a_few_empty_shelves_passes(shop):
    write_stock(shop, lambda stock: stock.filter(pl.int_range(pl.len()) % 13 != 3).with_columns(date=day(1)))
    assert notices(shop.night(0).info)["no_stock_row"]["count"] == 5
