import numpy as np
import polars as pl
import pytest

from tests.demand.shops import daily_rates, demand, drawn, kinds, untouched


@pytest.mark.parametrize(("frequency", "ago"), [("daily", 14), ("weekly", 3), ("monthly", 3)])
@pytest.mark.parametrize("ratio", [0.4, 2.5])
def test_the_history_is_restated_at_a_new_level(frequency, ago, ratio):
    rates = np.full((4, 150), 80.0)
    rates[1, -ago:] *= ratio
    estimate = demand(sales := drawn(rates), frequency=frequency)
    assert estimate.panel.sales[1, :-ago].mean() == pytest.approx(80 * ratio, rel=0.15)
    assert (estimate.panel.sales[[0, 2, 3]] == sales[[0, 2, 3]]).all() and kinds(estimate) == [("level_shift", 1)]
    assert untouched(demand(sales, frequency=frequency, options={"level_shifts": False}), sales)


def test_a_store_of_slow_movers_shifts_together():
    keys = pl.DataFrame({"store": np.repeat(["A", "B", "C"], 50), "item": [f"{k:02}" for k in range(50)] * 3})
    rates = daily_rates(150, 300, 0.6)
    rates[:50, -14:] *= 2
    estimate = demand(drawn(rates), keys=keys)
    assert estimate.panel.sales.reshape(3, -1).mean(axis=1) == pytest.approx([1.2, 0.6, 0.6], rel=0.08)
    assert [alert.keys for alert in estimate.alerts] == [{"store": "A"}]


def test_a_long_promotion_is_no_new_level():
    promo = np.zeros((4, 414), dtype=np.float32)
    promo[:, 100:121] = promo[0, 379:400] = 1
    sales = drawn(daily_rates() * 2.5 ** promo[:, :400])
    assert untouched(demand(sales, known={"promo": promo}), sales)


def test_a_rise_that_last_year_also_had_is_a_season():
    rates = np.full((2, 110), 80.0)
    rates[:, 2:10] = rates[:, 54:62] = rates[:, 106:] = 200
    assert untouched(demand(sales := drawn(rates), frequency="weekly"), sales)
