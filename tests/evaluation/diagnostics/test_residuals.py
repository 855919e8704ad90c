import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from shelfcast.evaluation.diagnostics.residuals import check_residuals, ljung_box

NOISE = np.random.default_rng(3).normal(size=200)


def failures(residuals):
    findings = check_residuals(residuals, residuals + 50, 7).findings
    return {test for test, finding in findings.items() if (finding.p_value < 0.01) != (test == "residual_adf")}


def test_ljung_box_matches_a_hand_calculation_and_loses_a_degree_for_each_parameter():
    # The autocorrelations of 1, -1, 1, … are -7/8, 6/8 and -5/8.
    statistic = 8 * 10 * ((7 / 8) ** 2 / 7 + (6 / 8) ** 2 / 6 + (5 / 8) ** 2 / 5)
    finding = ljung_box(np.tile([1.0, -1], 4), 3, fitted=1)
    assert (finding.statistic, finding.p_value) == pytest.approx((statistic, np.exp(-statistic / 2)))


def test_noise_passes_and_its_bias_test_is_scipys():
    assert failures(NOISE) == set()
    assert check_residuals(NOISE, NOISE, 7).findings["bias"].p_value == pytest.approx(
        stats.ttest_1samp(NOISE, 0).pvalue
    )


def test_each_fault_is_caught_by_its_own_test():
    assert failures(NOISE + 0.5) == {"bias", "wilcoxon"}
    assert failures(lfilter([1], [1, -0.5], NOISE - NOISE.mean())) == {"autocorrelation"}
    assert "residual_adf" in failures(NOISE.cumsum())
    assert "normality" in failures(NOISE**3)
    assert "constant_variance" in failures(NOISE * np.linspace(0.5, 2, 200))


def test_closed_days_do_not_shift_the_lags():
    residuals = lfilter([1], np.r_[1, np.zeros(6), -0.7], NOISE)
    residuals[::7] = np.nan
    assert check_residuals(residuals, residuals, 7).strongest_lag == 7
