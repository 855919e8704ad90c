from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from shelfcast.data.alerts import Alert
from shelfcast.data.calendar import Calendar
from shelfcast.data.panel import Panel
from shelfcast.planning.alert_log import LOG, found_table, merged, next_log
from shelfcast.planning.alert_table import alert_table, series_table

JANUARY = Calendar("daily", date(2024, 1, 1))
ITEMS = Panel(JANUARY, pl.DataFrame({"item": list("abcdef")}), np.ones((6, 40)), 1)
NOTHING = pl.DataFrame(schema=LOG)


def night(alerts, earlier=NOTHING, days=0, panel=ITEMS, dismissed=()):
    as_of = date(2024, 2, 9) + timedelta(days)
    log = next_log(found_table(panel, alerts), earlier, as_of, dismissed)
    return log, alert_table(log, panel.keys.columns, as_of)


def stopped(series, start=35, impact=1.0, kind="silent", end=40):
    return Alert(series, start, kind, "It stopped.", "A", impact, span=(start, end))


def test_the_table_has_the_keys_that_an_alert_concerns_and_the_largest_impact_first():
    panel = Panel(JANUARY, pl.DataFrame({"kind": ["a", "b"], "^item$": ["=1+1", "007"]}), np.zeros((2, 5)), 1)
    found = Alert(None, 0, "all", "M", "A", 1), Alert(1, 4, "one", "M", "A", 30)
    _, alerts = night([*found, Alert(None, 5, "some", "M", "A", 2, {"kind": "a"})], panel=panel)
    assert alerts.columns[:9] == ["kind", "^item$", "date", "_kind", "message", "action", "impact", "id", "since"]
    assert [row[:4] for row in alerts.rows()] == [
        ("b", "007", date(2024, 1, 5), "one"),
        ("a", None, date(2024, 1, 6), "some"),
        (None, None, date(2024, 1, 1), "all"),
    ]


def test_new_alerts_come_first_and_then_money_counts_more_than_units():
    panel = replace(ITEMS, attributes=pl.DataFrame({"price": [1.0, 50, 1, 1, 1, 1]}))
    old = [stopped(0, 5, 100), stopped(1, 20, 10)]
    log, _ = night(old, panel=panel)
    _, alerts = night([*old, stopped(2)], log, 1, panel)
    assert alerts.select("item", "value", pl.col("since").dt.day()).rows() == [
        ("c", 1, 10),
        ("b", 500, 9),
        ("a", 100, 9),
    ]


def test_an_event_keeps_its_id_as_it_moves_and_ends_but_the_next_one_is_new():
    log, first = night([stopped(0)])
    log, _ = night([], log, 1)
    log, later = night([stopped(0, 34, kind="stock_out", end=42)], log, 3)
    assert later.select("id", "since").rows() == first.select("id", "since").rows()
    _, again = night([stopped(0, 50, end=55)], log, 15, dismissed=first["id"].to_list())
    assert again["id"][0] != first["id"][0] and again["since"][0] == date(2024, 2, 24)


def test_items_that_stop_together_are_one_row_and_others_are_not_drawn_in():
    together = [stopped(0, 33), stopped(1, 35, 5), stopped(2, 36)]
    log, alerts = night([*together, stopped(3, 10), stopped(4, kind="level_shift")])
    assert alerts.select("item", "series", "impact").rows() == [(None, 3, 7), ("d", 1, 1), ("e", 1, 1)]
    assert alerts["message"][0].startswith(
        "3 series stopped selling, between 2024-02-03 and 2024-02-06. The largest is item=b"
    )
    assert series_table(log, ["item"]).filter(alert=alerts["id"][0])["item"].sort().to_list() == ["a", "b", "c"]

    _, joined = night([*together, stopped(5, 35, 2)], log, 1)
    assert joined.select("id", "series").rows() == [(alerts["id"][0], 4)]
    _, larger = night([*together, stopped(5, 35, 50)], log, 1)
    assert larger.select("item", pl.col("since").dt.day()).rows() == [("f", 10), (None, 9)]
    log, unseen = night([*together, stopped(5, 35, 2)], log, 1, dismissed=[alerts["id"][0]])
    assert unseen["item"][0] == "f"


@pytest.mark.parametrize("seed", range(5))
def test_grouping_loses_nothing_and_a_repeated_night_changes_nothing(seed):
    random, log = np.random.default_rng(seed), NOTHING
    for days in range(6):
        starts = random.integers(20, 40, (6, 2))
        found = [
            stopped(series, int(start), float(random.integers(1, 99)), kind, int(start) + 3)
            for series in range(6)
            for start, kind in zip(starts[series], ("silent", "outlier"), strict=True)
        ]
        log, alerts = night(found, log, days)
        assert alerts["impact"].sum() == sum(alert.impact for alert in found) and alerts["series"].sum() == 12
        assert alerts["id"].is_unique().all() and log["id"].is_unique().all()
        assert night(found, log, days)[1].equals(alerts)


def test_partitions_share_an_alert_or_are_named_in_it():
    everywhere, local = Alert(None, 0, "k", "Stale.", "A", 2), Alert(None, 0, "k", "Thin.", "A", 3)
    found = {"store=1": found_table(ITEMS, [everywhere]), "store=2": found_table(ITEMS, [everywhere, local])}
    table = merged(found, {"store=1": {"store": "1"}, "store=2": {"store": "2"}})
    assert table.select("about", "message", "impact").rows() == [
        ("{}", "Stale.", 4),
        ('{"store": "2"}', "In store=2: Thin.", 3),
    ]
