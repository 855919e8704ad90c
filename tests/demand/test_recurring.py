from datetime import date

import numpy as np
import pytest

from tests.demand.shops import daily_rates, demand, drawn, found, kinds, on, period, untouched

DAYS = period(2024, 3, 20)
EASTERS = date(2021, 4, 4), date(2022, 4, 17), date(2023, 4, 9)


def test_a_date_that_is_always_closed_is_forecast_as_zero():
    rates = daily_rates(1, DAYS)
    rates[:, on(lambda day: (day.month, day.day) == (3, 25), DAYS)] = 0
    estimate = demand(sales := drawn(rates))
    assert np.flatnonzero(estimate.view.factor[0] != 1).tolist() == [5] and estimate.view.factor[0, 5] == 0
    assert kinds(estimate) == [("recurring", 0)]
    assert (demand(sales, options={"recurring": False}).view.factor == 1).all()


def test_a_yearly_peak_moves_from_the_history_into_the_forecast():
    rates, peak = daily_rates(2, DAYS), on(lambda day: day.month == 3 and day.day in (22, 23), DAYS)
    rates[0, peak] *= 5
    estimate = demand(drawn(rates))
    assert estimate.view.factor[0, 2:4] == pytest.approx(5, rel=0.15) and (estimate.view.factor != 1).sum() == 2
    assert estimate.panel.sales[0, peak].mean() == pytest.approx(rates[1, peak].mean(), rel=0.15)


def test_a_peak_follows_easter_and_only_for_the_goods_that_had_it():
    rates = daily_rates(6, DAYS)
    rates[:2, on(lambda day: any((easter - day).days in (1, 2) for easter in EASTERS), DAYS)] *= 4
    factor = demand(drawn(rates)).view.factor
    assert np.argwhere(factor != 1).tolist() == [[0, 9], [0, 10], [1, 9], [1, 10]]  # Easter 2024 is on 31 March.
    assert factor[:2, 9:11] == pytest.approx(4, rel=0.2)


def test_slow_movers_share_a_peak_that_none_shows_alone():
    rates = daily_rates(60, DAYS, 0.4)
    rates[:, on(lambda day: (day.month, day.day) == (3, 27), DAYS)] *= 4
    assert demand(drawn(rates)).view.factor[:, 7].mean() == pytest.approx(4, rel=0.2)


def test_items_that_go_out_only_once_a_month_pause_in_between_and_lend_their_peak_to_no_other():
    rates, is_due = daily_rates(12, DAYS), on(lambda day: day.weekday() == 0 and day.day <= 7, DAYS + 14)
    rates[:4] = 300 * is_due[:DAYS]
    estimate = demand(sales := drawn(rates))
    assert (estimate.view.factor[:4] == is_due[DAYS:]).all() and (estimate.view.factor[4:] == 1).all()
    np.testing.assert_array_equal(estimate.panel.sales[:4], np.where(is_due[:DAYS], sales[:4], np.nan))
    assert kinds(estimate) == [("recurring", row) for row in range(4)]


def test_a_weekday_that_is_now_closed_is_forecast_near_zero():
    sales = drawn(daily_rates(days=399))
    sales[:, -33::7] = 0
    estimate = demand(sales)
    assert estimate.view.factor[0] == pytest.approx([1, 1, 0.001, 1, 1, 1, 1] * 2)
    assert "Wednesday" in estimate.alerts[-1].message


def test_sundays_that_open_every_december_open_again():
    days = period(2024, 11, 21)
    rates = daily_rates(days=days)
    rates[:, on(lambda day: day.weekday() == 6 and day.month != 12, days)] = 0
    factor = demand(drawn(rates), 28).view.factor[0]
    assert factor[3::7].tolist() == [0, pytest.approx(1, abs=0.34), 1, 1] and (np.delete(factor, [3, 10]) == 1).all()


def test_a_listed_event_beats_the_weekday_of_the_month_that_it_has_had_so_far():
    days, held = period(2024, 5, 20), [date(2021, 5, 28), date(2022, 5, 27), date(2023, 5, 26), date(2024, 5, 31)]
    rates = daily_rates(days=days)
    rates[:, on(lambda day: day in held, days)] *= 5
    sales, events = drawn(rates), {"Fair": np.array(held, dtype="datetime64[D]")}
    assert np.flatnonzero(demand(sales, events=events).view.factor[0] != 1).tolist() == [11]
    assert np.flatnonzero(demand(sales).view.factor[0] != 1).tolist() == [4]  # The fourth Friday.


def test_paydays_are_learned_from_months_and_not_from_years():
    days = period(2022, 8, 20)
    rates = daily_rates(days=days)
    rates[:, on(lambda day: day.day in (25, 26), days)] *= 3.5
    factor = demand(drawn(rates)).view.factor
    assert factor[:, 5:7] == pytest.approx(3.5, rel=0.12) and (factor != 1).sum() == 8


def test_two_bulk_buys_that_share_a_date_by_chance_are_no_yearly_peak():
    sales = drawn(daily_rates(days=period(2023, 3, 20)))
    sales[0, [period(2021, 3, 25), period(2022, 3, 25), *range(17, 780, 61)]] = 400
    assert found(demand(sales), "recurring").is_empty()


@pytest.mark.parametrize("seed", range(5))
def test_whatever_is_divided_out_on_a_day_of_the_calendar_is_multiplied_back_on_its_next(seed):
    random, horizon = np.random.default_rng(seed), 366
    days = int(random.integers(800, 1300))
    first, month = int(random.integers(1, 27)), int(random.integers(1, 13))
    rules = [
        lambda day: day.day == first,
        lambda day: (day.month, day.day) == (month, first),
        lambda day: day.weekday() == month % 7 and day.day <= 7,
    ]
    lift = np.array([np.where(on(rule, days + horizon), random.uniform(4, 8), 1) for rule in rules])
    sales = drawn((daily_rates(3, days + horizon, 200) * lift)[:, :days], seed)
    view = demand(sales, horizon).view
    for row in range(3):
        taken_out = (sales / view.panel.sales)[row, lift[row, :days] > 1]
        assert view.factor[row, lift[row, days:] > 1] == pytest.approx(np.median(taken_out), rel=0.02)
        assert np.median(taken_out) == pytest.approx(lift[row].max(), rel=0.12)
        assert (view.factor[row, lift[row, days:] == 1] == 1).all()


@pytest.mark.parametrize("seed", range(3))
def test_an_ordinary_shop_is_left_as_it_is(seed):
    random = np.random.default_rng(seed)
    rates = daily_rates(20, DAYS) * random.uniform(0.05, 3, (20, 1)) * (1 + 0.3 * np.sin(np.arange(DAYS) / 58))
    sales = drawn(rates * random.gamma(20, 1 / 20, rates.shape), seed)
    assert untouched(demand(sales), sales)
