import numpy as np
import pytest
from pydantic import ValidationError
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA

from shelfcast.evaluation.diagnostics.forecasts import choose
from shelfcast.models.arima import Arima
from shelfcast.models.registry import ModelSpec
from tests.models.simulated import fitted, panel_of

NOISE = np.random.default_rng(0).normal(size=800)


def arima(sales, point="mean", **options):
    model, forecast = fitted("arima", panel_of(sales, 6, "quarterly"), point, regressors=False, **options)
    return model.fitted["000"], forecast


def test_a_fixed_sarima_recovers_known_coefficients():
    sales = 100 + lfilter([1, 0, 0, 0, 0.4], [1, -0.6], NOISE)
    found, _ = arima(sales, order=[1, 0, 0], seasonal_order=[0, 0, 1])
    assert found["ar"] + found["ma"] == pytest.approx([0.6, 0, 0, 0, 0.4], abs=0.06)


@pytest.mark.parametrize(
    ("order", "seasonal", "drift"),
    [([1, 0, 0], [0, 0, 0], True), ([1, 1, 0], [0, 0, 0], True)],
)
def test_forecasts_match_statsmodels(order, seasonal, drift):
    sales = 100 + 0.5 * np.arange(120) + lfilter([1], [1, -0.5, 0, 0, -0.4, 0.2], NOISE[:120]).cumsum() / 3
    trend = "n" if not drift else "t" if order[1] else "ct"
    reference = ARIMA(sales, order=order, seasonal_order=(*seasonal, 4), trend=trend).fit().forecast(6)
    assert arima(sales, order=order, seasonal_order=seasonal, drift=drift)[1] == pytest.approx(reference, abs=0.1)


def test_the_airline_model_has_the_likelihood_and_the_forecast_that_statsmodels_gives_it():
    sales = 100 + lfilter([1, 0.4, 0, 0, -0.5, -0.2], [1, -1, 0, 0, -1, 1], NOISE[:120]) / 10
    found, forecast = arima(sales, order=[0, 1, 1], seasonal_order=[0, 1, 1])
    reference = ARIMA(sales, order=(0, 1, 1), seasonal_order=(0, 1, 1, 4))
    at_ours = reference.filter([found["ma"][0], found["ma"][3], found["variance"]])
    assert at_ours.llf > reference.fit().llf - 0.5
    assert forecast == pytest.approx(at_ours.forecast(6), abs=0.01)


def test_the_criteria_match_statsmodels():
    sales = 100 + 5 * lfilter([1], [1, -0.6], NOISE[:60])
    reference = ARIMA(sales, order=(1, 0, 0)).fit()
    chosen = choose("arima", Arima(order=[1, 0, 0], regressors=False), panel_of(sales, 1, "quarterly"), 0)
    assert chosen.form == "ARIMA(1,0,0)"
    assert chosen.criteria == pytest.approx((reference.aic, reference.aicc, reference.bic), abs=0.05)


def test_the_search_finds_an_ar1():
    found, _ = arima(100 + lfilter([1], [1, -0.5], NOISE[:400]), order="auto", criterion="bic", season=1)
    assert (found["ar"], found["ma"]) == (pytest.approx([0.5], abs=0.08), [])


@pytest.mark.parametrize("power", [0, 0.5, 1])
def test_box_cox_finds_the_power_that_evens_out_the_spread(power):
    level = np.repeat(np.geomspace(50, 3000, 100), 4)
    sales = level + 10 * (level / 50) ** (1 - power) * NOISE[:400]
    assert arima(sales, order=[0, 1, 1], box_cox=True)[0]["power"] == pytest.approx(power, abs=0.25)


def test_the_inverse_gives_the_median_or_the_mean_of_a_lognormal_walk():
    sales = np.exp(5 + 0.1 * NOISE[:200].cumsum())
    median, mean = (arima(sales, point, order=[0, 1, 0], box_cox=0)[1] for point in ("median", "mean"))
    assert median == pytest.approx(np.full(6, sales[-1]))
    assert mean == pytest.approx(sales[-1] * np.exp(np.arange(1, 7) * np.mean((0.1 * NOISE[1:200]) ** 2) / 2), rel=1e-3)


def test_box_cox_takes_zeros():
    assert arima(
        np.resize([3, 0, 8, 15], 40) * (1 + 0.01 * NOISE[:40]), order=[0, 0, 0], seasonal_order=[0, 1, 0], box_cox=0.5
    )[1] == pytest.approx([3, 0, 8, 15, 3, 0], abs=0.3)


def test_a_seasonal_order_needs_an_order():
    with pytest.raises(ValidationError, match="need a fixed order"):
        ModelSpec(name="arima", seasonal_order=[0, 1, 1])
