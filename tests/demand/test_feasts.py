from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from shelfcast.data.events import collect_events, public_holidays
from shelfcast.demand.closures import Closures
from shelfcast.demand.effects import Effects
from shelfcast.demand.estimate import DemandModel
from shelfcast.demand.feast_search import learn_feasts
from shelfcast.demand.switches import DemandOptions
from tests.demand.shops import START, daily_rates, demand, drawn, found, kinds, on, period
from tests.panels import panel_from

EIDS = [date(2021, 5, 13), date(2022, 5, 2), date(2023, 4, 21), date(2024, 4, 10), date(2025, 3, 30)]
NEW_YEARS = [date(2021, 2, 12), date(2022, 2, 1), date(2023, 1, 22), date(2024, 2, 10), date(2025, 1, 29)]
EASTERS = [date(2021, 4, 4), date(2022, 4, 17), date(2023, 4, 9), date(2024, 3, 31), date(2025, 4, 20)]


def listed(**events):
    return {name: np.array(days, dtype="datetime64[D]") for name, days in events.items()}


def profile(feasts, size, days):
    """Per day, `size` of its distance from the nearest feast."""
    return on(lambda day: size(min(((day - feast).days for feast in feasts), key=abs)), days).astype(float)


def fast(distance):
    return 2.5 if -30 <= distance < 0 else 1


def rush(distance):
    return 1 + 2 * (distance + 21) / 21 if -21 <= distance < 0 else 0.3 if 0 <= distance < 7 else 1


@pytest.mark.parametrize(
    ("feasts", "size", "origin"),
    [(EIDS, fast, (2025, 2, 17)), (EIDS, fast, (2025, 3, 17)), (NEW_YEARS, rush, (2024, 12, 30))],
)
@pytest.mark.parametrize("days", [1, 7])
def test_run_up_length_and_aftermath_follow_the_feast(feasts, size, origin, days):
    now, horizon = period(*origin), 49
    truth = profile(feasts, size, now + horizon)
    rates = daily_rates(6, now, 60)
    rates[:2] *= truth[:now]
    sales = drawn(rates).reshape(6, -1, days).sum(axis=2)
    estimate = demand(sales, horizon // days, "daily" if days == 1 else "weekly", events=listed(Feast=feasts))
    by_week = estimate.view.factor[:2].reshape(2, 7, -1).mean(axis=2)
    assert by_week == pytest.approx(np.tile(truth[now:].reshape(7, 7).mean(axis=1), (2, 1)), rel=0.15, abs=0.25)
    assert (estimate.view.factor[2:] == 1).all() and ("feast", None) in kinds(estimate)


def test_a_stored_feast_follows_its_series_on_a_later_night():
    now, events = period(2025, 2, 17), listed(Eid=EIDS)
    sales = drawn(daily_rates(2, now) * [np.ones(now), profile(EIDS, fast, now)])
    learned = DemandModel.learn(panel_from(sales[:, :-50], start=START, events=events), DemandOptions(), Closures())
    stored = DemandModel.model_validate_json(learned.model_dump_json())
    later = panel_from(sales, 28, start=START, events=events).select(np.array([1]))
    factor = stored.estimate(later, DemandOptions(), Closures()).view.factor
    assert factor[0, [5, 20]] == pytest.approx([1, 2.5], rel=0.1)


def test_slow_movers_show_a_feast_together_and_a_brisk_item_without_it_is_spared():
    now = period(2025, 2, 17)
    rates = daily_rates(80, now, 0.3)
    rates[:40] *= profile(EIDS, fast, now)
    rates[0] = 3.0
    aisles = pl.DataFrame({"aisle": ["dates"] * 40 + ["soap"] * 40})
    factor = demand(drawn(rates), 28, events=listed(Eid=EIDS), attributes=aisles).view.factor[:, 14:].mean(axis=1)
    assert factor[1:40].mean() == pytest.approx(2.5, rel=0.15)
    assert factor[0] < 1.1 and factor[40:].mean() < 1.05


def test_ramadan_is_not_taken_for_easter_though_they_kept_step_for_three_years():
    now = period(2025, 3, 24)
    rates = daily_rates(2, now, 60) * [profile(EIDS, fast, now), profile(EASTERS, lambda d: 1 + (-14 <= d < 0), now)]
    rates[:, : period(2021, 12, 1)] = 0
    factor = demand(drawn(rates), 28).view.factor
    assert factor[:, [2, 20]] == pytest.approx(np.array([[2.5, 1], [1, 2]]), rel=0.15)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("months", [(12,), (1,), (2, 3), (4,), (3, 4, 5)])
def test_a_season_that_keeps_its_dates_is_no_feasts(months, seed):
    now = period(2025, 1, 6)
    rates = daily_rates(4, now) * (1 + 1.5 * on(lambda day: day.month in months, now))
    assert found(demand(drawn(rates, seed), events=listed(Eid=EIDS, NewYear=NEW_YEARS)), "feast").is_empty()


@pytest.mark.parametrize("seed", range(3))
def test_among_many_series_with_stock_outs_none_is_taken_to_pause_for_a_feast(seed):
    now, random = period(2023, 7, 3), np.random.default_rng(seed)
    rates = daily_rates(400, now, 10)
    for row, start in zip(np.repeat(np.arange(400), 4), random.integers(0, now, 1600), strict=True):
        rates[row, start : start + random.integers(10, 40)] = 0
    panel = panel_from(drawn(rates, seed), start=START, events=listed(Eid=EIDS, NewYear=NEW_YEARS))
    assert learn_feasts(panel, Effects()) == []


def test_a_rise_before_only_one_of_the_feasts_is_not_learned():
    now = period(2025, 2, 17)
    rates = daily_rates(4, now) * profile(EIDS[3:], fast, now)
    assert found(demand(drawn(rates), events=listed(Eid=EIDS)), "feast").is_empty()


VALENTINE = listed(Valentine=[date(2021, 2, 14), date(2022, 2, 14)])


@pytest.mark.parametrize("days", [1, 7])
def test_a_listed_event_that_was_seen_once_comes_again(days):
    now = period(2022, 2, 7)
    rates = daily_rates(6, now)
    rates[0, period(2021, 2, 14)] *= 40
    sales = drawn(rates).reshape(6, -1, days).sum(axis=2)
    estimate = demand(sales, 14 // days, "daily" if days == 1 else "weekly", events=VALENTINE)
    peak = 40 if days == 1 else 1 + 39 * 0.8 / 7
    assert estimate.view.factor[0, 7 // days] == pytest.approx(0.85 * peak, rel=0.15)
    assert (estimate.view.factor != 1).sum() == 1 and estimate.doubt[0, 7 // days] > 0


def test_a_peak_in_the_week_of_a_public_holiday_needs_a_second_year():
    sales = drawn(np.full((6, period(2022, 2, 7) // 7), 200))
    sales[0, period(2021, 2, 14) // 7] *= 8
    assert found(demand(sales, 2, "weekly", events=VALENTINE, holidays=("Valentine",)), "recurring").is_empty()


def test_a_bulk_order_on_an_event_does_not_come_again_where_bulk_orders_are_common():
    now = period(2022, 2, 7)
    rates = daily_rates(60, now)
    rates[np.arange(60), np.random.default_rng(0).integers(50, now, 60)] *= 20
    rates[0, period(2021, 2, 14)] *= 20
    assert found(demand(drawn(rates), events=VALENTINE), "recurring").is_empty()


def closures_of(closed, **events):
    now, holidays = period(2022, 4, 18), public_holidays("DE", range(2021, 2023))
    sales = drawn(daily_rates(3, now))
    sales[:, on(lambda day: day.weekday() > 4 or any(day == held and closed(n) for n, held in holidays), now)] = 0
    weekends = [day for k in range(now + 30) if (day := START + timedelta(k)).weekday() > 4]
    events = collect_events(None, holidays) | listed(Weekend=weekends, **events)
    panel = panel_from(sales, 30, start=START, events=events, holidays=tuple({name for name, _ in holidays}))
    return Closures.learn(panel).events


def test_a_shop_that_closes_on_holidays_closes_on_one_that_fell_at_a_weekend_but_not_for_an_event():
    closed = closures_of(lambda name: True, Sale=[date(2022, 4, 26)])
    assert "Labor Day" in closed and "Sale" not in closed


def test_a_shop_that_opens_on_most_holidays_is_not_closed_on_an_untried_one():
    assert "Labor Day" not in closures_of(lambda name: "Easter" in name or "Good" in name)
