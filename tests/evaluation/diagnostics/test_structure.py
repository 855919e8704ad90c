import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.stattools import acf

from shelfcast.evaluation.diagnostics import structure
from shelfcast.evaluation.diagnostics.finding import benjamini_hochberg, untestable
from shelfcast.evaluation.diagnostics.history import fill_gaps

WEEK = np.array([-3, -2, -1, 0, 1, 2, 3.0])


def test_smoothers_match_hand_values():
    values = np.array([1, 2, 6, 4, 12.0])
    np.testing.assert_allclose(structure.moving_average(values, 3), [np.nan, 3, 4, 22 / 3, np.nan])
    np.testing.assert_allclose(structure.moving_average(values, 4), [np.nan, np.nan, 18.5 / 4, np.nan, np.nan])
    np.testing.assert_allclose(structure.loess(2.0 * np.arange(30), 9), 2.0 * np.arange(30), atol=1e-9)


@pytest.mark.parametrize("seasons", [[7], [7, 30]])
def test_decomposition_recovers_trend_seasons_and_outliers(seasons):
    time = np.arange(420)
    parts = {7: WEEK[time % 7], 30: 4 * np.sin(2 * np.pi * time / 30)}
    values = 50 + 0.05 * time + sum(parts[season] for season in seasons) + np.random.default_rng(0).normal(0, 0.3, 420)
    values[200] += 30
    result = structure.decompose(values, [*seasons, 364], robust=True)
    assert list(result.seasons) == seasons
    assert np.abs(result.trend - 50 - 0.05 * time).mean() < 0.2
    assert all(np.abs(result.seasons[season] - parts[season]).mean() < 0.3 for season in seasons)
    assert np.flatnonzero(structure.outliers(result.remainder, np.ones(420, bool))).tolist() == [200]


def test_correlogram_matches_an_ar1_and_statsmodels_bands():
    values = lfilter([1], [1, -0.6], np.random.default_rng(1).normal(size=5000))
    result = structure.correlogram(values, 3)
    assert result.acf == pytest.approx([0.6, 0.36, 0.216], abs=0.04)
    assert result.pacf == pytest.approx([0.6, 0, 0], abs=0.04)
    reference, bounds = acf(values, nlags=3, alpha=0.05, result_object=False)
    assert result.acf_band == pytest.approx((bounds[:, 1] - reference)[1:])


def test_bootstrap_interval_is_as_wide_as_theory_says_for_an_ar1():
    low, high = structure.bootstrap_interval(lfilter([1], [1, -0.5], np.random.default_rng(2).normal(size=2000)))
    assert high - low == pytest.approx(2 * 1.96 / (1 - 0.5) / np.sqrt(2000), rel=0.2)


def test_benjamini_hochberg_matches_a_hand_calculation():
    np.testing.assert_allclose(
        benjamini_hochberg(np.array([0.01, np.nan, 0.04, 0.03, 0.5])), [0.04, np.nan, 0.16 / 3, 0.16 / 3, 0.5]
    )


def test_short_and_flat_series_are_told_apart():
    assert untestable(np.r_[np.arange(11.0), [np.nan] * 50]) == "too short"
    assert untestable(np.full(100, 4.0)) == untestable(np.r_[np.zeros(100), 1, 5]) == "too flat"
    assert untestable(np.arange(12.0)) is None


def test_a_gap_gets_its_weekday_and_the_level():
    values = 10 + np.tile(WEEK, 20)
    holed = np.where(np.arange(140) == 104, np.nan, values)
    np.testing.assert_allclose(fill_gaps(holed, 7), values)
