"""The default members on generated sales, against the expected demand that the sales were drawn from."""

import numpy as np
import pytest

from tests.panels import issue, panel_from

SERIES, PERIODS, HORIZON = 40, 420, 14
MODELS = [{"name": "lightgbm", "rows": 20_000, "trees": 80}, "ets", "arima"]


@pytest.fixture(scope="module")
def shop():
    """Weekday patterns, promotions and slow drift, with Poisson noise."""
    random, days = np.random.default_rng(0), np.arange(PERIODS + HORIZON)
    promo = np.repeat(random.random((SERIES, len(days) // 7)) < 0.15, 7, axis=1)
    weekday = np.array([0.8, 0.8, 0.9, 1.0, 1.2, 1.6, 0.7])[days % 7] ** random.uniform(0.5, 1.5, (SERIES, 1))
    drift = np.exp(random.normal(0, 0.004, promo.shape).cumsum(axis=1))
    expected = random.lognormal(2.3, 0.7, (SERIES, 1)) * weekday * drift * np.where(promo, 1.8, 1)
    panel = panel_from(random.poisson(expected[:, :PERIODS]), HORIZON, known={"promo": promo.astype(np.float32)})
    _, evaluation, prediction = issue(panel, models=MODELS, hierarchy=[], backtest={"origins": 6})
    futures = random.poisson(expected[:, PERIODS:], (200, SERIES, HORIZON))
    return panel, expected[:, PERIODS:], futures, evaluation, prediction.series


def test_the_error_is_close_to_the_least_possible_and_a_moving_averages_is_not(shop):
    panel, expected, futures, _, series = shop

    def over_least(forecast):
        errors, least = (np.sqrt(((one - futures) ** 2).mean(axis=(0, 2))) for one in (forecast, expected))
        return (errors / least).mean()

    assert over_least(series.forecast) < 1.05
    assert over_least(panel.sales[:, -28:].mean(axis=1, keepdims=True)) > 1.3
    assert series.forecast.sum() == pytest.approx(expected.sum(), rel=0.02)


def test_the_interval_holds_what_it_promises(shop):
    *_, futures, _, series = shop
    low, high = series.quantiles[..., 0], series.quantiles[..., -1]
    # Counts often equal a whole-numbered bound, so the promised share lies between the open and the closed interval's.
    assert ((low < futures) & (futures < high)).mean() < 0.8 < ((low <= futures) & (futures <= high)).mean() < 0.88


def test_the_backtest_sees_the_gain_over_the_best_simple_method(shop):
    ours = shop[3].leaderboard.filter(model="ensemble").row(0, named=True)
    assert ours["skill_over_simple"] > 0.15 and ours["beats_simple"] == 1
