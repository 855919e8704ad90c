import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter
from statsmodels.tsa.stattools import adfuller

from shelfcast.evaluation.diagnostics.stationarity import box_cox_lambda, dickey_fuller, differences

NOISE = np.random.default_rng(0).normal(size=300)


@pytest.mark.parametrize(
    ("values", "stationary"), [(NOISE, True), (lfilter([1], [1, -0.3, 0, -0.5], NOISE), True), (NOISE.cumsum(), False)]
)
def test_dickey_fuller_matches_statsmodels(values, stationary):
    finding = dickey_fuller(values)
    statistic, p_value, *_ = adfuller(values, result_object=False)
    assert (finding.statistic, finding.p_value) == pytest.approx((statistic, p_value), abs=1e-6)
    assert (finding.p_value < 0.05) == stationary


@pytest.mark.parametrize("values", [np.exp(NOISE), (NOISE + 4) ** 2, np.floor(3 * np.exp(NOISE))])
def test_box_cox_matches_scipy(values):
    assert box_cox_lambda(values) == pytest.approx(stats.boxcox(values + (values.min() == 0))[1], abs=0.005)


def test_an_exact_line_or_cycle_is_not_tested():
    assert {dickey_fuller(values).reason for values in (np.arange(99.0), np.arange(99.0) % 7)} == {"too regular"}


def test_differences_undo_integration():
    assert [differences(values, 7, 0) for values in (NOISE, NOISE.cumsum(), NOISE.cumsum().cumsum())] == [
        (0, 0),
        (0, 1),
        (0, 2),
    ]
    assert differences(NOISE + np.arange(300) + 9 * (np.arange(300) % 7), 7, 0.9) == (1, 0)
