"""What every model must do."""

from functools import cache

import numpy as np
import pytest

from shelfcast.models.base import Task
from shelfcast.models.guard import checked, highest_sales
from shelfcast.models.registry import MODELS, ModelSpec
from tests.panels import SMALL_BOOSTER, panel_from, shop_panel, with_other_future

SPECS = {name: {"name": name} for name in MODELS} | {
    "lightgbm": SMALL_BOOSTER,
    "random_forest": {"name": "random_forest", "rows": 3000, "trees": 8},
    "linear": {"name": "linear", "rows": 3000},
    "sklearn": {"name": "sklearn.linear_model.Ridge", "rows": 3000, "params": {"alpha": 30}},
    "xgboost": {"name": "xgboost.XGBRegressor", "rows": 3000, "params": {"n_estimators": 20, "max_depth": 3}},
    "recursive": SMALL_BOOSTER | {"strategy": "recursive"},
    "corrected": SMALL_BOOSTER | {"corrections": ["bias", "autoregression"]},
}
FORECAST_FROM_ONE_VALUE = {
    "naive",
    "seasonal_naive",
    "mean",
    "moving_average",
    "smoothing",
    "croston",
    "tsb",
    "adida",
    "imapa",
}
CUTOFF, LATER = 110, 123
pytestmark = pytest.mark.parametrize("name", SPECS)


def build(name):
    return ModelSpec(**SPECS[name]).build(Task(effort=0.1))


def small_shop():
    return shop_panel(stores=1, items=8, days=140)


@cache
def fitted(name):
    model = build(name)
    model.fit(small_shop().upto(CUTOFF))
    return model


def usable(model, panel, origin):
    return checked(model.predict(panel.upto(origin), origin), highest_sales(panel, origin), panel.horizon)


def test_forecasts_from_a_later_origin_cover_each_series_or_give_a_reason(name):
    panel = small_shop()
    forecast = usable(fitted(name), panel, LATER)
    covered = ~np.isnan(forecast.values[:, 0])
    assert not forecast.failed
    assert covered.sum() >= 3
    assert set(np.flatnonzero(~covered)) == set(forecast.skipped)


def test_forecasts_follow_each_series_own_level(name):
    levels = np.array([20, 50, 200, 1000, 35, 400])
    panel, model = panel_from(np.random.default_rng(0).normal(1, 0.03, (6, 140)) * levels[:, None], 7), build(name)
    model.fit(panel.upto(CUTOFF))
    assert usable(model, panel, LATER).values.mean(axis=1) == pytest.approx(levels, rel=0.07)


def test_nothing_after_an_origin_changes_its_forecast(name):
    panel, model = small_shop(), fitted(name)
    honest = model.predict(panel.upto(LATER), LATER).values
    other = with_other_future(panel, LATER)
    np.testing.assert_array_equal(model.predict(other, LATER).values, honest)
    np.testing.assert_allclose(model.predict_many(other, [CUTOFF, LATER, 135])[1].values, honest, rtol=1e-5)


def test_a_second_fit_on_the_same_past_gives_the_same_forecast(name):
    panel, again = small_shop(), build(name)
    again.fit(with_other_future(panel, CUTOFF).upto(CUTOFF))
    np.testing.assert_array_equal(usable(again, panel, CUTOFF).values, usable(fitted(name), panel, CUTOFF).values)


def test_a_stored_fit_gives_the_same_forecast(name, tmp_path):
    fitted(name).save(tmp_path)
    loaded = build(name)
    loaded.load(tmp_path)
    np.testing.assert_array_equal(*(usable(model, small_shop(), LATER).values for model in (loaded, fitted(name))))


def test_series_are_matched_by_name_when_the_list_changes(name):
    panel, kept = small_shop(), np.array([0, 2, 3, 4, 5, 6, 7])
    whole, part = (
        usable(fitted(name), panel, LATER).values[kept],
        usable(fitted(name), panel.select(kept), LATER).values,
    )
    # Global models also read the series' groups, which have lost a member.
    np.testing.assert_allclose(part.mean(axis=1), whole.mean(axis=1), rtol=0.3, atol=0.2)


def test_awkward_series_get_a_sane_number_or_a_reason(name):
    random, t = np.random.default_rng(0), np.arange(100)
    steady = random.poisson(10, (4, 100)).astype(float)
    awkward = {
        "one observation": np.where(t == 99, 3, np.nan),
        "shorter than a season": np.where(t > 95, steady[0], np.nan),
        "all zeros": np.zeros(100),
        "constant": np.full(100, 7),
        "one spike": np.where(t == 60, 500, 0),
        "long gap": np.where((t > 20) & (t < 90), np.nan, steady[1]),
        "ended long ago": np.where(t < 20, steady[2], np.nan),
        "never seen": np.full(100, np.nan),
    }
    panel, model = panel_from([*awkward.values(), *steady], horizon=7), build(name)
    model.fit(panel)
    forecast = usable(model, panel, 100)
    assert np.abs(forecast.values[len(awkward) :].mean() - 10) < 4
    for position, (kind, sales) in enumerate(awkward.items()):
        if position in forecast.skipped or position in forecast.failed:
            assert np.isnan(forecast.values[position]).all(), kind
        else:
            assert 0 <= forecast.values[position].min() <= forecast.values[position].max() <= 3 * np.nanmax(sales), kind


def test_a_panel_of_one_value_does_not_raise(name):
    panel, model = panel_from([[4]]), build(name)
    model.fit(panel)
    forecast = usable(model, panel, 1)
    if name in FORECAST_FROM_ONE_VALUE:
        assert forecast.values == pytest.approx(4, rel=0.1)
    else:
        assert np.isnan(forecast.values).all()
        assert forecast.skipped[0] in ("too short", "too little history to train on")
