import numpy as np
import polars as pl
import pytest

from tests.demand.shops import daily_rates, demand, drawn, kinds, on, period, untouched


@pytest.mark.parametrize("frequency", ["daily", "weekly", "monthly"])
def test_a_fast_movers_run_of_zeros_is_left_out_once_it_ends(frequency):
    sales = drawn(np.full((3, 60), 40.0))
    sales[1, 52:57] = 0
    estimate = demand(sales, frequency=frequency)
    assert np.argwhere(np.isnan(estimate.panel.sales)).tolist() == [[1, t] for t in range(52, 57)]
    assert kinds(estimate) == [("stock_out", 1)] and estimate.changed == {"stock_out": 5}
    assert untouched(demand(sales, frequency=frequency, options={"stock_outs": False, "level_shifts": False}), sales)


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_movers_zeros_are_demand(seed):
    sales = drawn(np.full((40, 500), 0.08), seed)
    sales[0, 400:450] = 0
    assert untouched(demand(sales), sales)


def test_a_closed_store_of_slow_movers_is_one_finding():
    keys = pl.DataFrame({"store": np.repeat(["A", "B"], 30), "item": [f"{k:02}" for k in range(30)] * 2})
    sales = drawn(np.full((60, 200), 0.5))
    sales[30:, 190:194] = 0
    estimate = demand(sales, keys=keys)
    assert np.isnan(estimate.panel.sales[30:, 190:194]).all() and np.isnan(estimate.panel.sales).sum() == 120
    assert [(alert.kind, alert.keys, alert.period) for alert in estimate.alerts] == [("no_data", {"store": "B"}, 190)]


def test_a_file_that_ends_in_silence_is_not_the_end_of_every_series():
    sales = drawn(daily_rates())
    sales[:, -3:] = 0
    estimate = demand(sales)
    assert np.isnan(estimate.panel.sales[:, -3:]).all() and np.isinf(estimate.ceiling).all()
    assert kinds(estimate) == [("no_data", None)]


def test_a_series_that_stops_fades_and_its_likely_successor_is_named():
    sales = drawn(daily_rates())
    sales[3, :-4], sales[0, -4:] = np.nan, 0
    estimate = demand(sales)
    assert estimate.ceiling[0] == pytest.approx(0.05 * 30, rel=0.1) and np.isinf(estimate.ceiling[1:]).all()
    assert kinds(estimate) == [("silent", 0), ("successor", 0)] and "item=0003" in estimate.alerts[-1].message
    assert untouched(demand(sales, options={"silent": False}), sales)


@pytest.mark.parametrize(("days", "most"), [(2, np.inf), (5, 15), (14, 1.5)])
def test_without_precedents_a_silent_series_fades_within_days(days, most):
    sales = drawn(daily_rates())
    sales[0, -days:] = 0
    estimate = demand(sales)
    assert estimate.ceiling[0] == pytest.approx(most, rel=0.1) and kinds(estimate) == [("silent", 0)]


def test_a_silent_series_is_expected_back_where_pauses_usually_end():
    sales = drawn(daily_rates(30, 600))
    for row in range(1, 30):
        sales[row, 15 * row + 50 : 15 * row + 58] = 0
    sales[0, -4:] = 0
    chance = demand(sales).ceiling[0] / 30
    assert (chance[:4] < 0.05).all() and np.isinf(chance[4:]).all()  # All 29 earlier pauses took 8 days.


def test_a_seasonal_item_is_zero_until_its_season_starts():
    days = period(2024, 5, 25)
    rates = daily_rates(3, days)
    rates[0, ~on(lambda day: day.month in (6, 7), days)] = 0
    estimate = demand(sales := drawn(rates))
    assert estimate.factor[0].tolist() == [0] * 7 + [1] * 7 and (estimate.factor[1:] == 1).all()
    assert np.nanmean(estimate.panel.sales[0, period(2021, 6, 1) :]) == pytest.approx(30, rel=0.05)
    assert kinds(estimate) == [("off_season", 0)]
    assert (demand(sales, options={"seasons": False, "recurring": False}).factor == 1).all()
