"""Demand is 10 a day unless a test says otherwise, and the first day is Thursday 13 January 2022."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from shelfcast.ensemble.intervals import Outlook
from shelfcast.planning.findings import Findings
from shelfcast.planning.order_days import parse_days
from shelfcast.planning.orders import note_doubts, place_orders
from shelfcast.planning.stock import Stock
from shelfcast.runtime.errors import InputError
from tests.panels import panel_from
from tests.planning.stocks import distributed_as, read_files, rules_of


def ordered(on_hand, demand=10.0, spread=0.0, arrivals=0.0, terms=None, **rules):
    """Tonight's lines, the plan, and the alerts."""
    count = len(on_hand)
    panel, expected = panel_from(np.full((count, 10), 10), 14), np.broadcast_to(demand, (count, 14)).copy()
    rules = rules_of(count, **{"service_level": 0.999} | rules)
    terms = {"order_days": [0] * count, "shelf_life": [np.nan] * count} | (terms or {})
    arrays = {name: np.array(values) for name, values in terms.items()}
    stock = Stock(np.array(on_hand, float), 0 * expected + arrivals, rules, np.ones(count, bool), weekday=3, **arrays)
    orders = place_orders(
        panel, Outlook(expected, spread * expected), stock, distributed_as(stats.norm), np.ones(count)
    )
    findings, nobody = Findings(), np.zeros(count, dtype=bool)
    note_doubts(panel, orders, nobody, nobody, findings)
    return *orders.tables(panel).values(), [(alert.series, alert.kind) for alert in findings.alerts]


def test_a_line_by_hand():
    lines, plan, _ = ordered([25], lead_time=2, review=4, pack=12, terms={"unit_cost": [1.5]})
    figures = lines.select("demand", "on_hand", "safety_stock", "adjustment", "order", "cover", "value")
    assert figures.row(0) == (60, 25, 0, 1, 36, 6.1, 54)
    assert plan.select(pl.col("date").dt.day(), "order").rows() == [(13, 36), (17, 48), (21, 36)]


@pytest.mark.parametrize("seed", range(4))
def test_every_line_adds_up(seed):
    random, count = np.random.default_rng(seed), 60
    demand = random.gamma(2, 5, (count, 1)) * random.uniform(0.5, 1.5, (count, 14))
    rules = {name: random.integers(1, 7, count) for name in ("lead_time", "review", "pack", "minimum")}
    terms = {"shelf_life": random.choice([np.nan, 3, 9], count), "order_days": random.choice([0, 9, 31], count)}
    arrivals = random.integers(0, 40, (count, 14)) * (random.random((count, 14)) < 0.1)
    lines, plan, _ = ordered(random.integers(0, 80, count), demand, 0.4, arrivals, terms, **rules, service_level=0.97)
    assert plan["order"][:count].equals(lines["order"]) and (lines["order"] % rules["pack"] == 0).all()
    lines = lines.filter(pl.col("order") > 0)
    more = lines.select("demand", "safety_stock", "unusable", "adjustment").sum_horizontal()
    less = lines.select("on_hand", "on_order", "unmet").sum_horizontal()
    assert lines.height > 20 and (more - less).to_list() == pytest.approx(lines["order"].to_list(), abs=0.03)


def test_orders_are_placed_on_their_days_and_reach_the_next_one():
    days = [parse_days(text) for text in ("Mon Thu", "Tue", "Mon-Fri")]
    lines, plan, _ = ordered([10, 10, 10], lead_time=1, terms={"order_days": days})
    assert lines.select("order", pl.col("next_order").dt.day()).rows() == [(40, 17), (0, 18), (10, 14)]
    planned = plan.filter(pl.col("order") > 0).partition_by(plan.columns[0])
    assert planned[0].select(pl.col("date").dt.day(), "order").rows() == [(13, 40), (17, 30), (20, 40), (24, 30)]
    assert planned[2].select(pl.col("date").dt.day(), "order").rows() == [(18, 70), (25, 70)]


def test_no_more_is_ordered_than_keeps_and_goods_that_keep_are_not_cut():
    lines, _, alerts = ordered([0] * 4, spread=0.8, review=[3, 7, 3, 3], terms={"shelf_life": [5, 5, 90, np.nan]})
    assert lines["cover"][:2].to_list() == pytest.approx([5, 5], abs=0.1) and alerts == [(1, "shelf_life")]
    assert lines["order"][2] == lines["order"][3] > lines["order"][0]


def test_a_pack_that_buys_years_is_flagged_and_an_ordinary_one_is_not():
    lines, _, alerts = ordered([0, 0, 0], [[1.0], [10], [1]], review=7, pack=[3650, 100, 1], minimum=[0, 0, 20])
    assert lines["order"].to_list() == [3650, 100, 20] and alerts == [(0, "large_pack")]
    assert lines["cover"][0] == pytest.approx(3650) and lines["excess"][0] == 3636


def test_weekdays_as_people_write_them():
    written = ["Mon Thu", "monday, THURS", "Mo/Th", "Mon and Thu", "Mon-Wed-Fri", "Sat to Mon", "daily", "1,4", "T"]
    assert [parse_days(text) for text in written] == [9, 9, 9, 9, 21, 97, 127, None, None]


def test_the_stock_file_gives_the_terms_or_is_refused(tmp_path):
    header, settings = "store,item,on_hand,Vendor,Cost price,Order days,Shelf life (weeks)\n", {"lead_time": 0}
    settings |= {"service_level": 0.9}
    stock = read_files(tmp_path, stock=header + "01,A,1,007,2.5,Mon Thu,2\n01,B,1,,,,0", **settings).stock.stock
    assert stock.select("supplier", "unit_cost", "order_days", "shelf_life")[:2].rows() == [
        ("007", 2.5, 9, 14),
        (None, None, 0, None),
    ]
    for row, problem in {"1,Mo Do,2": "no list of weekdays", "-1,,2": "negative", "1,Mon,2": "horizon to 7"}.items():
        with pytest.raises(InputError, match=problem):
            read_files(tmp_path, stock=f"{header}01,A,1,X,{row}", **settings)
