import numpy as np
import pytest

from shelfcast.planning.findings import Findings
from shelfcast.planning.stock import stock_of
from shelfcast.runtime.errors import InputError
from tests.planning.stocks import by_code, read_files, small_panel


def stock_from(folder, stock, on_order=None, **orders):
    files, findings = read_files(folder, stock=stock, on_order=on_order, **orders), Findings()
    return stock_of(files.stock, small_panel(), np.full((6, 4), 10.0), findings), files.findings, findings


def test_doubtful_rows_are_named_and_counted(tmp_path):
    text = "Store;Item;On hand\n1;A;5\n1;B;-3\n1;C;\n2;A;1,5\n2;B;0\n2;Z;9\n"
    on_order = "store,item,date,quantity\n01,A,2022-01-14,4\n01,A,2022-01-14,2\n01,B,2022-01-02,7\n01,C,2023-01-01,8\n"
    stock, in_files, findings = stock_from(tmp_path, text, on_order + "09,A,2022-01-14,1\n", lead_time=1)
    assert stock.on_hand.tolist() == [5, 0, 0, 1.5, 0, 0]
    assert stock.arrivals[:2].tolist() == [[0, 6, 0, 0], [7, 0, 0, 0]] and not stock.arrivals[2:].any()
    notices = by_code(in_files) | by_code(findings)
    named = {
        "unknown_stock": (1, "store=02,item=Z (row 7)"),
        "unknown_on_order": (1, "store=09,item=A (row 6)"),
        "negative_stock": (1, "store=01,item=B"),
        "no_stock_row": (2, "store=01,item=C; store=02,item=C"),
        "overdue_orders": (1, "store=01,item=B"),
    }
    for code, (count, names) in named.items():
        assert notices[code].count == count and names in notices[code].message
    assert [(alert.series, alert.impact) for alert in findings.alerts] == [(1, 3), (2, 20), (5, 20), (1, 7)]
    assert in_files.alerts[0].keys == {"store": "02", "item": "Z"}


def test_a_row_s_own_settings_come_before_the_job_s(tmp_path):
    header = "store,item,on_hand,lead_time,service_level,shortage_cost,Pack size\n"
    text = header + "01,A,1,,,,\n01,B,1,3,90%,,6\n01,C,1,0,,4,\n"
    rules = stock_from(tmp_path, text, lead_time=1, holding_cost=0.5, shortage_cost=2, pack=2)[0].rules[:3]
    assert (rules.lead_time.tolist(), rules.pack.tolist()) == ([1, 3, 0], [2, 6, 2])
    targets = np.array([rules.service_level, rules.holding_cost, rules.shortage_cost]).T
    np.testing.assert_equal(targets, [[np.nan, 0.5, 2], [0.9, np.nan, np.nan], [np.nan, 0.5, 4]])


def test_a_series_with_no_row_has_no_order_where_only_rows_give_lead_times(tmp_path):
    stock, _, findings = stock_from(tmp_path, "store,item,on_hand,lead_time\n01,A,1,2\n")
    assert stock.has_rules.tolist() == [True] + [False] * 5 and by_code(findings)["no_order_settings"].count == 5


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("store,item,on_hand,lead_time\n01,A,1,2\n01,B,1,4", r"row 3: .*horizon of 4 days.*Set horizon to 5"),
        ("store,item,on_hand,lead_time\n01,A,1,1.5", "row 2: 'lead_time' must be a whole number"),
        ("store,item,on_hand,service_level\n01,A,1,95", "row 2: .*Write 0.95 or 95%"),
        ("store,item,on_hand,holding_cost\n01,A,1,2", "row 2: has no 'shortage_cost'"),
        ("store,item,on_hand,pack\n01,A,1,0", "row 2: 'pack' must be"),
        ("store,item,on_hand\n01,A,1\n01,A,2", "row 3: repeats"),
        ("store,item,on_hand,In transit\n01,A,1,6", "row 2: has units on order"),
        ("store,item,on_hand\n01,A,lots", "row 2.*not a number"),
        ("store,item,on_hand\n77,A,1", "no row gives the stock of a series"),
        ("store,item,on_hand\n", "no row gives the stock of a series"),
        ("store,item,weight\n01,A,1", "no column 'on_hand'"),
    ],
)
def test_a_wrong_stock_file_names_the_place_and_the_fix(tmp_path, text, problem):
    with pytest.raises(InputError, match=rf"stock\.csv.*{problem}"):
        read_files(tmp_path, stock=text, lead_time=1)


@pytest.mark.parametrize(
    ("orders", "problem"),
    [
        ({"lead_time": 3, "review": 2}, "Set horizon to 5 or more"),
        ({"lead_time": 1, "service_level": 0.9, "holding_cost": 1, "shortage_cost": 2}, "either service_level"),
        ({}, "set orders.lead_time"),
    ],
)
def test_wrong_settings_are_refused(tmp_path, orders, problem):
    with pytest.raises(InputError, match=problem):
        read_files(tmp_path, stock="store,item,on_hand\n01,A,1", **orders)
