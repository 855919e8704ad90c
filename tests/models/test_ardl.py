import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.ardl import ARDL

from tests.models.simulated import fitted, panel_of

PLAIN = {"seasonal": False}


def simulate(periods, ma=0.0, seed=0):
    random = np.random.default_rng(seed)
    x, noise = random.uniform(size=periods + 6).astype(np.float32), random.normal(size=periods + 106)
    pushes = 20 + np.r_[np.zeros(100), lfilter([8, -3], [1], x)] + lfilter([1, ma], [1], noise)
    return lfilter([1], [1, -0.6, 0.25], pushes)[100:-6].astype(np.float32), x


def forecast_of(sales, x, **options):
    model, forecast = fitted("ardl", panel_of(sales, 6, "quarterly", x=x), **PLAIN | options)
    return model.fitted["000"], forecast


def test_the_forecast_matches_statsmodels(monkeypatch):
    monkeypatch.setattr("shelfcast.models.design.independent", lambda *_: ["known.x"])
    sales, x = simulate(120)
    reference = ARDL(sales.astype(float), 2, x[:120, None].astype(float), 1).fit().forecast(6, exog=x[120:, None])
    assert forecast_of(sales, x, lags=2)[1] == pytest.approx(reference, rel=1e-5)


def test_the_criterion_finds_the_order():
    assert forecast_of(*simulate(600), criterion="bic")[0]["ar"] == pytest.approx([0.6, -0.25], abs=0.06)


def test_armax_recovers_known_coefficients():
    found, _ = forecast_of(*simulate(900, ma=0.5), lags=2, ma=1)
    assert found["ar"] + found["ma"] == pytest.approx([0.6, -0.25, 0.5], abs=0.07)
    assert found["slopes"][0] / found["scales"]["known.x"][1] == pytest.approx(8, abs=0.3)


def test_chosen_lags_alone_are_used():
    assert [value != 0 for value in forecast_of(*simulate(120), lags=[1, 4])[0]["ar"]] == [True, False, False, True]


def test_a_weekday_that_is_always_closed_does_not_bend_the_others():
    truth = 100 + np.resize([30, 10, 0, -10, 5, 20, 0], 364)
    sales = truth + lfilter([1], [1, -0.6], np.random.default_rng(1).normal(size=364))
    expected = truth[:13] + (sales - truth)[-2] * 0.6 ** np.arange(2, 15)
    sales[6::7] = np.nan
    _, forecast = fitted("ardl", panel_of(sales, 13, "daily"), regressors=False)
    assert np.delete(forecast, 6) == pytest.approx(np.delete(expected, 6), abs=0.7)
