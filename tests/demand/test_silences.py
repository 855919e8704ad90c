import numpy as np
import polars as pl
import pytest

from tests.demand.shops import daily_rates, demand, drawn, found, kinds, on, period, untouched


@pytest.mark.parametrize("frequency", ["daily", "weekly", "monthly"])
def test_a_fast_movers_run_of_zeros_is_left_out_once_it_ends(frequency):
    sales = drawn(np.full((3, 60), 40.0))
    sales[1, 52:57] = 0
    estimate = demand(sales, frequency=frequency)
    assert np.argwhere(np.isnan(estimate.panel.sales)).tolist() == [[1, t] for t in range(52, 57)]
    assert kinds(estimate) == [("stock_out", 1)] and estimate.changed == {"stock_out": 5}
    assert untouched(demand(sales, frequency=frequency, options={"stock_outs": False}), sales)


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
    assert np.isnan(estimate.panel.sales[:, -3:]).all() and (estimate.view.factor == 1).all()
    assert kinds(estimate) == [("no_data", None)]


def test_a_series_that_stops_fades_and_its_likely_successor_is_named():
    sales = drawn(daily_rates())
    sales[3, :-4], sales[0, -4:] = np.nan, 0
    estimate = demand(sales)
    assert (estimate.view.factor[0] <= 0.02).all() and (estimate.view.factor[1:] == 1).all()
    assert kinds(estimate) == [("silent", 0), ("successor", 0)] and "item=0003" in estimate.alerts[0].message
    assert (estimate.chance_back == 1).all()  # So that no empty shelf of the old code is restocked.
    assert untouched(demand(sales, options={"silent": False}), sales)


def test_an_item_that_gets_a_new_code_in_every_store_is_named_in_each():
    keys = pl.DataFrame({"store": np.repeat(["A", "B"], 3), "item": ["new", "old", "tea"] * 2})
    sales = drawn(daily_rates(6))
    sales[[0, 3], :-9], sales[[1, 4], -9:] = np.nan, 0
    assert [alert.series for alert in demand(sales, keys=keys).alerts if alert.kind == "successor"] == [1, 4]


def test_without_precedents_a_return_gets_less_likely_as_a_silence_goes_on():
    def factor(days):
        sales = drawn(daily_rates())
        sales[0, -days:] = 0
        return demand(sales).view.factor[0]

    # After 2 days, on the 14th: 1 - (0.1 + 0.9 / (1 + 15.5 / 8)²) / (0.1 + 0.9 / (1 + 2 / 8)²).
    assert factor(2)[-1] == pytest.approx(0.698, abs=0.001)
    assert (np.diff(factor(5)) >= 0).all() and factor(2).sum() > factor(5).sum() > factor(30).sum() > 0


def test_a_silent_series_is_expected_back_when_pauses_have_usually_ended():
    sales = drawn(daily_rates(150, 700))
    for row in range(1, 150):
        sales[row, 4 * row + 50 : 4 * row + 58] = 0
    sales[0, -4:] = 0
    estimate = demand(sales)
    assert (estimate.view.factor[0, :3] < 0.05).all() and (estimate.view.factor[0, 6:] > 0.85).all()
    assert estimate.doubt[0, 4] > 0.1 and not estimate.doubt[1:].any()


def test_where_stock_outs_come_in_bouts_the_forecast_allows_for_the_next():
    sales = drawn(daily_rates(60, 700))
    for row in range(1, 60):
        first = 9 * row + 50
        sales[row, first : first + 8] = sales[row, first + 18 : first + 26] = 0
    sales[0, -14:-6] = 0
    factor = demand(sales).view.factor[0]
    # Half of all pauses were followed by another after 10 days of sales, and this one ended 6 days ago.
    assert factor[0] == 1 and factor[6] == pytest.approx(0.53, abs=0.1)


def test_a_stray_sale_does_not_bring_a_dead_item_back():
    sales = drawn(daily_rates())
    sales[:2, -120:] = 0
    sales[0, -14], sales[1, -1] = 4, 4
    estimate = demand(sales)
    assert found(estimate, "silent").select("row", "start").rows() == [(0, 280)]
    assert (estimate.panel.sales == sales).all() and estimate.has_stopped.tolist() == [True, False, False, False]


def test_years_without_a_sale_are_no_stock_out():
    sales = drawn(daily_rates(days=1200))
    sales[0, 200:1168] = 0
    estimate = demand(sales)
    assert (estimate.panel.sales == sales).all() and found(estimate, "stock_out").is_empty()


def test_a_seasonal_item_is_zero_until_its_season_starts():
    days = period(2024, 5, 25)
    rates = daily_rates(3, days)
    rates[0, ~on(lambda day: day.month in (6, 7), days)] = 0
    estimate = demand(sales := drawn(rates))
    assert estimate.view.factor[0].tolist() == [0] * 7 + [1] * 7
    assert np.nanmean(estimate.panel.sales[0, period(2021, 6, 1) :]) == pytest.approx(30, rel=0.05)
    assert kinds(estimate) == [("off_season", 0)] and (estimate.view.factor[1:] == 1).all()
    assert (demand(sales, options={"seasons": False, "recurring": False}).view.factor == 1).all()


def test_a_pause_that_every_summer_had_is_not_the_end_of_an_item():
    sales = drawn(np.full((3, 190), 200.0))
    for first in (27, 80, 132, 184):
        sales[0, first : first + 7] = 0
    estimate = demand(sales, 6, "weekly")
    assert estimate.view.factor[0].tolist() == [0, 1, 1, 1, 1, 1] and kinds(estimate) == [("off_season", 0)]


def test_a_long_pause_that_was_seen_once_is_as_likely_to_come_again_as_not():
    sales = drawn(np.full((3, 78), 200.0))
    sales[0, 28:54] = 0
    estimate = demand(sales, 6, "weekly")
    assert estimate.view.factor[0].tolist() == [1, 1, 0.5, 0.5, 0.5, 0.5] and estimate.doubt[0, -1] == 1
    assert "may be its off-season" in estimate.alerts[0].message


def test_a_long_pause_that_other_years_did_not_have_is_not_forecast_again():
    sales = drawn(np.full((3, 182), 200.0))
    sales[0, 132:158] = 0
    assert (demand(sales, 6, "weekly").view.factor == 1).all()


def test_a_week_that_sold_in_an_earlier_year_is_never_forecast_as_zero():
    sales = drawn(np.full((3, 4 * 52 + 26), 200.0))
    for year in (1, 2, 3):
        sales[0, 28 + 52 * year : 38 + 52 * year] = 0
    assert demand(sales, 6, "weekly").view.factor[0, 3:] == pytest.approx(0.25)
