import numpy as np
import polars as pl
import pytest

from tests.demand.shops import daily_rates, demand, drawn, found, kinds, period, untouched


@pytest.mark.parametrize(("frequency", "ago"), [("daily", 14), ("weekly", 3), ("monthly", 3)])
@pytest.mark.parametrize(("ratio", "power"), [(0.4, 0.3), (2.5, 0.8)])
def test_a_new_level_is_taken_out_and_put_back_as_it_fades(frequency, ago, ratio, power):
    rates = np.full((4, 150), 400.0)
    rates[1, -ago:] *= ratio
    estimate = demand(sales := drawn(rates), frequency=frequency)
    left = (ago / (ago + np.arange(14) + 0.5)) ** power
    assert estimate.view.factor[1] == pytest.approx(1 + left * (ratio - 1), rel=0.08)
    assert estimate.panel.sales[1, -ago:].mean() == pytest.approx(400, rel=0.08)
    assert (estimate.panel.sales[:, :-ago] == sales[:, :-ago]).all() and kinds(estimate) == [("level_shift", 1)]
    assert (estimate.recorded.panel.sales == sales).all() and (estimate.doubt[1] > 0).all()
    assert untouched(demand(sales, frequency=frequency, options={"level_shifts": False}), sales)


@pytest.mark.parametrize(("lasted", "low", "high"), [(3, 0.85, 1), (19, 0.2, 0.4)])
def test_a_fall_lasts_as_long_as_earlier_falls_did(lasted, low, high):
    rates = np.full((41, 160), 400.0)
    for row in range(1, 41):
        rates[row, 10 + 3 * row :][:lasted] *= 0.25
    rates[0, -2:] *= 0.25
    assert low < demand(drawn(rates), 12, "weekly").view.factor[0, -1] < high


@pytest.mark.parametrize("ratio", [0.3, 3])
def test_a_change_that_has_ended_is_left_out_and_not_expected_again(ratio):
    rates = daily_rates(days=500)
    rates[2, -31:-10] *= ratio
    estimate = demand(drawn(rates))
    assert found(estimate, "level_shift").select("row", "start", "end").rows() == [(2, 469, 490)]
    assert estimate.panel.sales[2, -31:-10].mean() == pytest.approx(30, rel=0.1)
    assert (estimate.view.factor == 1).all() and kinds(estimate) == [("past_shift", 2)]


def test_a_peak_that_was_seen_once_stays_in_for_the_next_year():
    rates = np.full((3, 70), 400.0)
    rates[0, 20:24] *= 3
    assert untouched(demand(sales := drawn(rates), 8, "weekly"), sales)


def test_a_first_rise_towards_christmas_ends_with_it():
    rates = daily_rates(days=period(2021, 12, 18))
    rates[:, period(2021, 12, 1) :] *= 3
    factor = demand(drawn(rates)).view.factor
    assert factor[:, :7] == pytest.approx(3, rel=0.1) and (factor[:, 7:] == 1).all()


def test_a_store_of_slow_movers_shifts_together():
    keys = pl.DataFrame({"store": np.repeat(["A", "B", "C"], 50), "item": [f"{k:02}" for k in range(50)] * 3})
    rates = daily_rates(150, 250, 0.6)
    rates[:50, -14:] *= 2
    estimate = demand(drawn(rates), keys=keys)
    assert estimate.view.factor[:, 0].reshape(3, -1).mean(axis=1) == pytest.approx([2, 1, 1], rel=0.08)
    assert [alert.keys for alert in estimate.alerts] == [{"store": "A"}]


def test_a_markdown_that_lifted_nothing_is_no_collapse():
    price = np.ones((20, 104), dtype=np.float32)
    price[1:, 5::6] = price[0, 97:100] = 0.6
    rates = 200 * price[:, :100] ** -3
    rates[0] = 200
    assert untouched(demand(sales := drawn(rates), 4, "weekly", known={"price": price}, price="price"), sales)


def test_a_long_promotion_is_no_new_level():
    promo = np.zeros((4, 414), dtype=np.float32)
    promo[:, 100:121] = promo[0, 379:400] = 1
    sales = drawn(daily_rates() * 2.5 ** promo[:, :400])
    assert untouched(demand(sales, known={"promo": promo}), sales)


def test_a_rise_that_last_year_also_had_is_a_season():
    rates = np.full((2, 110), 80.0)
    rates[:, 2:10] = rates[:, 54:62] = rates[:, 106:] = 200
    assert untouched(demand(sales := drawn(rates), frequency="weekly"), sales)
