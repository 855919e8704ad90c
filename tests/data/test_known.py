"""From a file's rows to known columns: a till export must not give its sales away, and a plan is checked."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import shelfcast
from shelfcast.data.description import DataOptions
from shelfcast.data.known import known_at
from shelfcast.data.load import load_panel, panel_from_frames
from shelfcast.evaluation.origins import Splits
from shelfcast.forecasting.cross_validation import backtest_members
from shelfcast.forecasting.job import started
from tests.panels import SMALL_BOOSTER, config_with

SERIES, DAYS, HORIZON = 200, 280, 7
DATES = [date(2023, 1, 2) + timedelta(k) for k in range(DAYS + HORIZON)]


def till(lift, seed=0, stores=1):
    """Rows only where something sold, the plan, and the true promotions. An item's stores share its promotions."""
    random = np.random.default_rng(seed)
    promo = np.repeat(np.repeat(random.random((SERIES // stores, 41)) < 0.2, 7, axis=1), stores, axis=0)
    sales = random.poisson(random.uniform(0.2, 0.8, (SERIES, 1)) * lift**promo)
    table = pl.DataFrame(
        {
            "item": np.repeat([f"{k // stores:03}" for k in range(SERIES)], len(DATES)),
            "store": np.repeat([f"{k % stores}" for k in range(SERIES)], len(DATES)),
            "date": DATES * SERIES,
            "sales": sales.ravel(),
            "promo": promo.ravel().astype(int),
            "price": np.where(promo, 3.0, 4.0).ravel(),
        }
    )
    is_past = pl.col("date") < DATES[DAYS]
    return table.filter(is_past, pl.col("sales") > 0), table.filter(~is_past).drop("sales"), promo[:, :DAYS]


def read(history, plan, column):
    options = DataOptions(sales="till", keys=["item", "store"], known=[column])
    return panel_from_frames(options, HORIZON, history, plan)


def lift_in(panel, on):
    relative = panel.sales / np.nanmean(panel.sales, axis=1, keepdims=True)
    return np.nanmean(relative[on]) / np.nanmean(relative[~on])


@pytest.mark.parametrize("lift", [1.0, 2.0])
@pytest.mark.parametrize("column", ["promo", "price"])
def test_a_column_goes_with_sales_only_as_far_as_it_moves_them(column, lift):
    history, plan, promo = till(lift)
    panel = read(history, plan, column)
    on = np.isin(panel.known[column][:, :DAYS], [1, 3])
    assert lift_in(panel, on) == pytest.approx(lift_in(panel, promo), rel=0.07)
    assert on.mean() == pytest.approx(promo.mean(), abs=0.02) and (on == promo)[panel.sales > 0].all()
    assert panel.inferred == (column,) and "inferred" in panel.notices[-1].message


def test_other_stores_say_what_held_on_silent_days():
    history, plan, promo = till(1.0, stores=20)
    panel = read(history, plan, "promo")
    assert (panel.known["promo"][:, :DAYS] == promo)[panel.sales >= 0].mean() > 0.999 and not panel.inferred


def test_an_idle_promotion_earns_nothing_in_the_backtest_of_a_file(tmp_path):
    history, plan, _ = till(1.0, seed=1)
    history.write_csv(tmp_path / "sales.csv")
    plan.write_csv(tmp_path / "plan.csv")

    def error(**columns):
        data = {"sales": str(tmp_path / "sales.csv"), "keys": ["item"], **columns}
        settings = {"models": [{"name": "lightgbm", "rows": 15_000, "trees": 40, "starts": ["scale"]}], "quantiles": []}
        settings |= {"hierarchy": [], "backtest": {"origins": 4}, "mlflow": {"enabled": False}}
        board = shelfcast.backtest({"data": data, "horizon": HORIZON, "output": str(tmp_path), **settings}).leaderboard
        return board.filter(model="lightgbm")["rmse"].item()

    assert error(known=["promo"], future=str(tmp_path / "plan.csv")) == pytest.approx(error(), rel=0.01)


@pytest.mark.parametrize("column", ["promo", "price"])
def test_an_origin_has_the_known_values_that_a_night_on_that_date_reads(tmp_path, column):
    till(2.0)[0].write_csv(tmp_path / "sales.csv")
    options = DataOptions(sales=str(tmp_path / "sales.csv"), keys=["item"], known=[column])
    whole, night = load_panel(options, HORIZON), load_panel(options, HORIZON, DATES[199])
    np.testing.assert_array_equal(known_at(whole, 200).known[column], night.known[column])
    assert not np.array_equal(whole.upto(200).known[column], night.known[column], equal_nan=True)


def test_no_later_row_of_the_file_changes_a_forecast_of_the_backtest(tmp_path):
    history, origin = till(2.0)[0].filter(pl.col("item") < "040"), 240
    date, sales = pl.col("date"), pl.col("sales")
    # Within the horizon the rows are the plan, so only their sales may differ.
    other = history.filter((date < DATES[origin + HORIZON]) | (sales > 1)).with_columns(
        sales=pl.when(date >= DATES[origin]).then(9 * sales).otherwise(sales)
    )

    def forecasts(table):
        table.write_csv(tmp_path / "sales.csv")
        data = {"sales": str(tmp_path / "sales.csv"), "keys": ["item"], "known": ["promo", "price"]}
        with started(config_with(HORIZON, data, models=[SMALL_BOOSTER, "ets"])) as job:
            return backtest_members(job, job.read(), Splits([[230, origin]], origin)).members.values

    np.testing.assert_array_equal(forecasts(history), forecasts(other))


@pytest.mark.parametrize("price", [400, 0.04, 0, -4])
def test_an_implausible_planned_price_is_replaced_and_named(price):
    history, plan, _ = till(1.0)
    panel = read(history, plan.with_columns(price=pl.when(item="007").then(price).otherwise("price")), "price")
    assert (panel.known["price"][7, DAYS:] == 4).all()
    assert [(alert.kind, alert.series) for alert in panel.alerts] == [("price", 7)]


def test_a_series_that_the_plan_lacks_is_named_unless_the_plan_lists_only_promotions():
    history, plan, _ = till(1.0)
    busiest = history.filter(pl.col("date") == DATES[DAYS - 1])["item"][0]
    panel = read(history, plan.filter(pl.col("item") != busiest), "promo")
    assert [(alert.kind, alert.series) for alert in panel.alerts] == [("no_plan", int(busiest))]
    assert not read(history, plan.filter(promo=1), "promo").alerts
