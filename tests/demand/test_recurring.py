from datetime import date

import numpy as np
import pytest

from tests.demand.shops import daily_rates, demand, drawn, kinds, on, period, untouched

DAYS = period(2024, 3, 20)
EASTERS = date(2021, 4, 4), date(2022, 4, 17), date(2023, 4, 9)


def test_a_date_that_is_always_closed_is_forecast_as_zero():
    rates = daily_rates(1, DAYS)
    rates[:, on(lambda day: (day.month, day.day) == (3, 25), DAYS)] = 0
    estimate = demand(sales := drawn(rates))
    assert np.flatnonzero(estimate.factor[0] != 1).tolist() == [5] and estimate.factor[0, 5] == 0
    assert kinds(estimate) == [("recurring", 0)]
    assert (demand(sales, options={"recurring": False}).factor == 1).all()


def test_a_yearly_peak_moves_from_the_history_into_the_forecast():
    rates, peak = daily_rates(2, DAYS), on(lambda day: day.month == 3 and day.day in (22, 23), DAYS)
    rates[0, peak] *= 5
    estimate = demand(drawn(rates))
    assert estimate.factor[0, 2:4] == pytest.approx(5, rel=0.15) and (estimate.factor != 1).sum() == 2
    assert estimate.panel.sales[0, peak].mean() == pytest.approx(rates[1, peak].mean(), rel=0.15)


def test_a_peak_follows_easter_and_only_for_the_goods_that_had_it():
    rates = daily_rates(6, DAYS)
    rates[:2, on(lambda day: any((easter - day).days in (1, 2) for easter in EASTERS), DAYS)] *= 4
    factor = demand(drawn(rates)).factor
    assert np.argwhere(factor != 1).tolist() == [[0, 9], [0, 10], [1, 9], [1, 10]]  # Easter 2024 is on 31 March.
    assert factor[:2, 9:11] == pytest.approx(4, rel=0.2)


def test_slow_movers_share_a_peak_that_none_shows_alone():
    rates = daily_rates(60, DAYS, 0.4)
    rates[:, on(lambda day: (day.month, day.day) == (3, 27), DAYS)] *= 4
    assert demand(drawn(rates)).factor[:, 7].mean() == pytest.approx(4, rel=0.2)


def test_a_weekday_that_is_now_closed_is_forecast_as_zero():
    sales = drawn(daily_rates(days=399))
    sales[:, -33::7] = 0
    estimate = demand(sales)
    assert estimate.factor[0].tolist() == [1, 1, 0, 1, 1, 1, 1] * 2 and "Wednesday" in estimate.alerts[-1].message


@pytest.mark.parametrize("seed", range(3))
def test_an_ordinary_shop_is_left_as_it_is(seed):
    random = np.random.default_rng(seed)
    rates = daily_rates(20, DAYS) * random.uniform(0.05, 3, (20, 1)) * (1 + 0.3 * np.sin(np.arange(DAYS) / 58))
    sales = drawn(rates * random.gamma(20, 1 / 20, rates.shape), seed)
    assert untouched(demand(sales), sales)
