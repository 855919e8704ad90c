from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from shelfcast.features import table as tables
from shelfcast.features.alignment import by_event
from shelfcast.features.export import feature_frame
from shelfcast.features.grouping import sales_indices
from shelfcast.features.options import FeatureOptions
from shelfcast.features.rows import forecast_rows, training_rows
from shelfcast.features.schema import Schema
from shelfcast.features.table import FAMILIES, build_table
from tests.panels import panel_from, shop_panel, with_other_future

EVERYTHING = FeatureOptions(
    lags={"nearest": [1, 2, 9], "seasonal": [1, 3]},
    windows={
        "means": [7, 28, "all"],
        "spans": [28, "all"],
        "statistics": ["min", "max", "median", "range", "var", "std"],
        "same_season": [4],
        "half_lives": [7],
    },
    trend={"terms": ["t", "sqrt", "square"]},
    seasonal={"parts": ["weekday", "day", "week", "month", "quarter"]},
    fourier={"orders": {365.25: 2}},
)


def naive_features(panel, series, origin, step, scale):
    """One row, by pandas and plain loops."""
    target, y = origin + step - 1, pd.Series(panel.sales[series, :origin], dtype=float)
    day = panel.calendar.start + timedelta(days=target)
    phase = y[y.index % 7 == target % 7]
    price, promo = np.log(panel.known["price"][series].astype(float)), panel.known["promo"][series]
    store = (panel.keys["store"] == panel.keys["store"][series]).to_numpy()
    recent = slice(max(0, origin - 56), origin)
    alike = y.where(promo[:origin] == promo[target]).tail(112)
    over_scale = {
        "lags.lag_1": y.get(origin - 1),
        "lags.lag_9": y.get(origin - 9),
        "lags.lag_1_minus_2": y.get(origin - 1, np.nan) - y.get(origin - 2, np.nan),
        "lags.seasonal_lag_1": phase.iloc[-1] if len(phase) else None,
        "lags.seasonal_lag_3": phase.iloc[-3] if len(phase) > 2 else None,
        "windows.mean_7": y.tail(7).mean(),
        "windows.mean_all": y.mean(),
        "windows.same_season_4": phase.tail(4).mean(),
        "windows.weighted_mean_7": y.ewm(halflife=7, ignore_na=True).mean().iloc[-1],
        "covariates.promo.sales_alike": alike.mean(),
    }
    for span, window in (("28", y.tail(28)), ("all", y)):
        found = {
            "min": window.min(),
            "max": window.max(),
            "median": window.dropna().median(),
            "std": window.std(ddof=0),
        }
        found |= {"range": window.max() - window.min(), "var": window.var(ddof=0) / scale}
        over_scale |= {f"windows.{name}_{span}": value for name, value in found.items()}
    angle = 2 * np.pi * (day - date(1970, 1, 1)).days / 365.25
    return {name: np.nan if value is None else value / scale for name, value in over_scale.items()} | {
        "horizon.step": step,
        "trend.sqrt": target**0.5,
        "trend.square": target**2,
        "seasonal.weekday": day.weekday(),
        "seasonal.day": day.day,
        "seasonal.week": day.isocalendar().week - 1,
        "seasonal.quarter": (day.month - 1) // 3,
        "fourier.sin_365.25_1": np.sin(angle),
        "fourier.cos_365.25_2": np.cos(2 * angle),
        "holidays.days": sum(np.datetime64(day) in days for days in panel.events.values()),
        "covariates.price.over_usual": price[target] - np.nanmean(price[recent]),
        "covariates.price.over_store": price[target] - np.nanmean(np.log(panel.known["price"][store, target])),
        "covariates.promo.before": promo[target - 1],
        "covariates.promo.next": promo[target + 1] if step < panel.horizon else np.nan,
        "demand.since_sale": origin - 1 - y[y > 0].index[-1],
        "demand.zero_share": (y.tail(56).dropna() == 0).mean(),
        "demand.age": min(364, origin - y[y > 0].index[0]),
        "demand.out_of_stock_share": panel.out_of_stock[series, recent].mean(),
    }


def test_features_equal_a_naive_computation():
    panel = shop_panel()
    table = build_table(panel, Schema.learn(panel, EVERYTHING), training_rows(panel, 150, seed=1))
    table = table[~np.isnan(table.scale)]
    assert len(table.rows) > 100
    for row, place in enumerate(zip(table.rows.series, table.rows.origin, table.rows.step, strict=True)):
        expected = naive_features(panel, *map(int, place), table.scale[row])
        found = {name: table.values[row, table.names.index(name)] for name in expected}
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-4, nan_ok=True)


@pytest.mark.parametrize("origin", [1, 40, 380, 470])
def test_nothing_after_an_origin_changes_its_features(origin):
    panel = shop_panel()
    schema, rows = Schema.learn(panel.upto(origin), EVERYTHING), forecast_rows(panel.n_series, [origin], panel.horizon)
    honest = build_table(panel.upto(origin), schema, rows)
    for other in (panel, with_other_future(panel, origin)):
        assert Schema.learn(other.upto(origin), EVERYTHING) == schema
        np.testing.assert_array_equal(build_table(other, schema, rows).values, honest.values)


@pytest.mark.parametrize(
    ("frequency", "periods", "horizon"), [("weekly", 170, 60), ("monthly", 50, 30), ("quarterly", 20, 9)]
)
def test_a_horizon_beyond_a_year_reads_no_future(frequency, periods, horizon):
    panel = panel_from(np.random.default_rng(0).poisson(9, (5, periods)), horizon, frequency, date(2018, 1, 1))
    origin = periods - horizon
    schema, rows = Schema.learn(panel.upto(origin), FeatureOptions()), forecast_rows(5, [origin], horizon)
    honest = build_table(panel.upto(origin), schema, rows)
    np.testing.assert_array_equal(build_table(with_other_future(panel, origin), schema, rows).values, honest.values)


def test_blocks_and_threads_change_nothing(monkeypatch):
    panel = shop_panel()
    schema, rows = Schema.learn(panel, FeatureOptions()), training_rows(panel, 500, seed=0)
    whole = build_table(panel, schema, rows)
    monkeypatch.setattr(tables, "_BLOCK_CELLS", 5 * panel.n_periods)
    np.testing.assert_array_equal(build_table(panel, schema, rows, threads=2).values, whole.values)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_can_be_switched_off(family):
    panel, rows = shop_panel(), forecast_rows(3, [400], 7)
    without = FeatureOptions(**EVERYTHING.model_dump() | {family: False})
    before, after = (build_table(panel, Schema.learn(panel, options), rows).names for options in (EVERYTHING, without))
    assert {name.partition(".")[0] for name in set(before) - set(after)} == {family}


def test_last_year_is_moved_to_this_years_level():
    season = np.array([1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 4.0])
    panel = panel_from(np.concatenate([10 * season, 20 * season]), 12, "monthly", date(2020, 1, 1))
    table = build_table(panel, Schema.learn(panel, FeatureOptions()), forecast_rows(1, [24], 12))
    column = dict(zip(table.names, table.values.T, strict=True))
    np.testing.assert_allclose(column["last_year.typical"] * table.scale, 20 * season, rtol=1e-5)
    np.testing.assert_allclose(column["last_year.before"][1:] * table.scale[1:], 20 * season[:-1], rtol=1e-5)
    np.testing.assert_allclose(column["last_year.yearly_growth"], 2)


@pytest.mark.parametrize(
    ("day", "last_year"),
    [
        (date(2024, 3, 29), date(2023, 4, 7)),  # Good Friday
        (date(2024, 12, 25), date(2023, 12, 25)),  # a fixed date on another weekday
        (date(2024, 8, 6), date(2023, 8, 8)),  # an ordinary Tuesday
    ],
)
def test_last_year_is_matched_by_event(day, last_year):
    christmas = np.array(["2023-12-25", "2024-12-25"], dtype="datetime64[D]")
    panel = panel_from(np.ones(740), start=date(2023, 1, 1), events={"Christmas": christmas})
    assert panel.calendar.date(by_event(panel, 1)[panel.period_of(day)]) == last_year


def test_a_launch_does_not_move_its_groups_index():
    pattern = np.tile([1.0, 2, 1, 4], 10)
    sales = np.array([5 * pattern, np.where(np.arange(40) < 17, np.nan, 90 * pattern)])
    np.testing.assert_allclose(sales_indices(panel_from(sales), [np.zeros(2, np.int32)])[0][0], pattern, rtol=1e-4)


def test_the_running_regression_finds_a_series_own_price_response():
    price = np.random.default_rng(0).choice([1.0, 1.3, 1.6], (2, 304)).astype(np.float32)
    sales = 1000 * price ** np.array([[-1], [-3]])
    panel = panel_from(sales[:, :300], 4, "weekly", known={"price": price}, price="price")
    table = build_table(panel, Schema.learn(panel, FeatureOptions()), forecast_rows(2, [300], 4))
    found = table.values[:, table.names.index("response.forecast_26")] * table.scale
    np.testing.assert_allclose(found, sales[:, 300:].ravel(), rtol=0.03)


def test_sampled_rows_have_an_observed_target_and_some_history():
    panel = shop_panel()
    rows = training_rows(panel, 3000, seed=0, half_life=100)
    assert len(rows) == pytest.approx(3000, rel=0.05)
    assert not np.isnan(panel.sales[rows.series, rows.target]).any()
    assert (rows.origin > panel.launch[rows.series]).all()
    assert (rows.target >= 400).sum() == pytest.approx(2 * ((rows.target >= 300) & (rows.target < 400)).sum(), rel=0.15)


def test_the_export_holds_true_targets_and_the_rows_to_forecast():
    panel = panel_from(np.arange(1, 41), horizon=3)
    frame = feature_frame(panel, FeatureOptions(), size=50, seed=0)
    known = frame.drop_nulls("target.value")
    assert known["target.value"].to_list() == [(day - date(2022, 1, 2)).days for day in known["target.date"]]
    assert frame.height - known.height == 3
    assert ((frame["target.date"] - frame["origin.date"]).dt.total_days() == frame["horizon.step"]).all()
