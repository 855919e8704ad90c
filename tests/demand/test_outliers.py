import numpy as np
import pytest

from tests.demand.shops import START, daily_rates, demand, drawn, kinds, untouched


@pytest.mark.parametrize(("frequency", "ago"), [("daily", 1), ("daily", 9), ("weekly", 2), ("monthly", 1)])
def test_a_bulk_order_is_capped_in_its_series_and_in_the_totals(frequency, ago):
    sales = drawn(np.full((4, 70), 30.0))
    sales[2, -ago] = 1500
    estimate = demand(sales, frequency=frequency)
    assert 22 < estimate.panel.sales[2, -ago] == estimate.for_totals.sales[2, -ago] < 42
    assert (estimate.panel.sales != sales).sum() == 1 and kinds(estimate) == [("outlier", 2)]
    assert (estimate.view.factor == 1).all() and np.isnan(estimate.recorded.factor[:, 0]).tolist() == [0, 0, 1, 0]
    assert untouched(demand(sales, frequency=frequency, options={"outliers": False}), sales)


def test_a_freak_week_a_year_ago_is_capped_but_one_that_came_twice_is_a_season():
    sales = drawn(np.full((3, 190), 30.0))
    sales[0, -48], sales[1, [-45, -97]] = 300, 300
    estimate = demand(sales, 8, "weekly")
    assert np.argwhere(estimate.panel.sales != sales).tolist() == [[0, 142]] and kinds(estimate) == [("outlier", 0)]


def test_a_peak_that_moves_by_weeks_from_year_to_year_is_a_feast():
    sales = drawn(np.full((3, 190), 30.0))
    sales[0, [13, 67, 117, 172]] = 300
    assert untouched(demand(sales, 8, "weekly"), sales)


def test_a_peak_that_may_be_a_season_is_kept_with_an_alert():
    sales = drawn(np.full((3, 60), 30.0))
    sales[0, -48] = 240
    estimate = demand(sales, 8, "weekly")
    assert (estimate.panel.sales == sales).all() and estimate.alerts[0].action.startswith("Kept")


def test_a_peak_that_all_series_share_is_demand():
    sales = drawn(daily_rates())
    sales[:, -20] *= 7
    assert untouched(demand(sales), sales)


def test_a_first_promotion_is_demand():
    sales, promo = drawn(daily_rates()), np.zeros((4, 414), dtype=np.float32)
    sales[0, -20:-18] *= 8
    promo[0, 380:382] = 1
    assert (demand(sales, known={"promo": promo}).panel.sales == sales).all()


@pytest.mark.parametrize("seed", range(3))
def test_lumpy_spare_parts_keep_their_total(seed):
    random = np.random.default_rng(seed)
    sales = ((random.random((200, 60)) < 0.3) * random.geometric(0.2, (200, 60))).astype(np.float32)
    estimate = demand(sales, 6, "monthly")
    assert np.nansum(estimate.panel.sales) * estimate.view.factor.mean() == pytest.approx(sales.sum(), rel=0.01)


def test_large_orders_that_are_a_regular_part_of_the_trade_are_given_back():
    sales = drawn(daily_rates(120, 728, 10))
    sales[np.arange(120), np.random.default_rng(1).integers(0, 728, 120)] += 1500
    estimate = demand(sales)
    assert estimate.panel.sales.sum() < 0.87 * sales.sum()
    assert estimate.panel.sales.sum() * estimate.view.factor.mean() == pytest.approx(sales.sum(), rel=0.03)


def test_a_peak_or_a_gap_on_the_day_of_a_listed_event_stays_in():
    sales, events = drawn(daily_rates(level=100)), {"Fair": np.datetime64(START) + np.array([370, 380])}
    sales[0, 370], sales[:, 380] = 3000, 0
    assert (demand(sales, events=events).panel.sales == sales).all()
    assert demand(sales).changed == {"outlier": 1, "no_data": 4}
