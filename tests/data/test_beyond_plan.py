from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from shelfcast.data.plans import with_changes, with_plan
from shelfcast.runtime.errors import InputError
from tests.data.samples import from_frame

WEEKS, HORIZON = 120, 12
OFFERS = np.where(np.arange(WEEKS + HORIZON) % 5 == 4, 3.0, 4.0)


def panel_of(planned, *, step=7, history=WEEKS, horizon=HORIZON, listed=None, **columns):
    """One item, with a plan for so many steps. `listed` picks the plan's rows."""
    days = [date(2021, 1, 4) + timedelta(step * k) for k in range(history + horizon)]
    table = pl.DataFrame({"item": "a", "date": days, "sales": 5.0, **columns})
    plan = table[history : history + planned].drop("sales").filter(True if listed is None else listed)
    return from_frame(table[:history], horizon, plan if planned else None, known=list(columns))


def ahead(panel, name):
    return panel.known[name][0, panel.n_periods :].tolist()


def assumed(panel):
    return [(part.column, part.rule, part.first_step) for part in panel.unplanned]


def test_an_offer_in_the_plans_last_week_ends_with_the_plan():
    panel = panel_of(5, price=OFFERS)
    assert ahead(panel, "price") == [4, 4, 4, 4, 3, *[4] * 7]
    assert assumed(panel) == [("price", "regular", 5)]
    assert "take the regular price" in panel.notices[0].message


def test_a_markdown_stays_where_prices_have_never_come_back():
    panel = panel_of(5, price=20.0 - np.arange(WEEKS + HORIZON) // 31)
    assert ahead(panel, "price") == [17] * 4 + [16] * 8
    assert assumed(panel) == [("price", "last", 5)]


def test_a_price_rise_in_the_plan_is_the_new_regular_price():
    panel = panel_of(5, price=OFFERS + (np.arange(WEEKS + HORIZON) >= WEEKS + 2))
    assert ahead(panel, "price")[5:] == [5] * 7


def test_an_offer_ends_where_the_plan_lists_only_offers():
    panel = panel_of(HORIZON, listed=pl.col("price") == 3, price=OFFERS)
    assert ahead(panel, "price") == OFFERS[WEEKS:].tolist()


def test_a_daily_plan_with_one_price_a_week_holds_it_through_the_week():
    prices = np.repeat(OFFERS[-22:], 7)
    panel = panel_of(35, step=1, history=119, horizon=35, listed=pl.col("date").dt.weekday() == 1, price=prices)
    assert ahead(panel, "price")[:28] == prices[119:147].tolist() and 3 in prices[119:147]


def test_each_column_gets_the_rule_that_its_history_bears_out():
    t, random = np.arange(WEEKS + HORIZON), np.random.default_rng(0)
    warmth, rain = 15 + 10 * np.sin(2 * np.pi * t / 52), random.uniform(1, 3, len(t))
    panel = panel_of(2, warmth=warmth, index=100.0 + t, holiday=1 * (t % 52 == 24), promo=1 * (rain > 2.6), rain=rain)
    rules = {part.column: part.rule for part in panel.unplanned}
    assert rules == {"warmth": "last_year", "index": "last", "holiday": "last_year", "promo": "usual", "rain": "mean"}
    assert ahead(panel, "warmth") == pytest.approx(warmth[WEEKS:], abs=1e-4)
    assert ahead(panel, "holiday") == [0] * 8 + [1] + [0] * 3
    assert ahead(panel, "rain")[2:] == pytest.approx([rain[WEEKS - 50 : WEEKS + 2].mean()] * 10)


def test_a_weekday_keeps_its_habit():
    is_open = 1 * (np.arange(84) % 7 != 6)
    assert ahead(panel_of(0, step=1, history=70, horizon=14, open=is_open), "open") == is_open[70:].tolist()


def test_a_list_of_promotions_has_ended_only_after_a_longer_spell_than_any_in_the_history():
    promo = 1 * (OFFERS == 3)
    assert assumed(panel_of(HORIZON, listed=pl.col("promo") == 1, promo=promo)) == []
    assert assumed(panel_of(5, listed=pl.col("promo") == 1, promo=promo)) == [("promo", "usual", 5)]


def test_a_row_after_the_horizon_says_that_the_plan_covers_it():
    days = [date(2021, 1, 4) + timedelta(k) for k in range(60)]
    table = pl.DataFrame({"item": "a", "date": days, "sales": 5.0, "promo": 1 * (np.arange(60) % 4 == 0)})
    assert assumed(from_frame(table[:40], 14, table[[40, 59]].drop("sales"), known=["promo"])) == []
    assert assumed(from_frame(table[:40], 14, table[[40]].drop("sales"), known=["promo"])) == [("promo", "usual", 1)]


def test_what_is_assumed_leaves_the_fingerprint_as_the_last_price_gave_it():
    carried = np.where(np.arange(WEEKS + HORIZON) >= WEEKS + 4, 3.0, OFFERS)
    short, whole = panel_of(5, price=OFFERS), panel_of(HORIZON, price=carried)
    for origin in (WEEKS, WEEKS - 3, WEEKS - HORIZON):
        assert short.upto(origin).fingerprint() == whole.upto(origin).fingerprint()
    assert short.with_horizon(8).fingerprint() == whole.with_horizon(8).fingerprint()


def test_a_stated_value_is_no_longer_assumed_and_a_relative_change_builds_on_it():
    panel = panel_of(5, price=OFFERS)
    assert assumed(with_changes(panel, ["price=2"], [])) == []
    cheaper = with_changes(panel, ["price*=0.5"], [])
    assert assumed(cheaper) == [("price", "regular", 5)] and ahead(cheaper, "price")[-1] == 2
    plan = pl.DataFrame({"date": [panel.calendar.date(WEEKS + 5)], "price": 3.5})
    assert assumed(with_plan(panel, plan, "date", "plan")[0]) == [("price", "regular", 6)]
    assert assumed(panel) == [("price", "regular", 5)]


def test_of_many_faulty_columns_the_first_by_name_is_reported():
    names = [f"shelf_{letter}" for letter in "tsrqponmlkjihgfedcba"]
    panel = panel_of(5, **dict.fromkeys(names, np.where(OFFERS < 4, "front", "back")))
    plan = pl.DataFrame({"date": [panel.calendar.date(WEEKS)], **dict.fromkeys(names, "side")})
    with pytest.raises(InputError, match="never seen shelf_a 'side'"):
        with_plan(panel, plan, "date", "plan")
