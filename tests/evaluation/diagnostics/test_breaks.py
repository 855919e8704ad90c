from datetime import date

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from shelfcast.data.calendar import Calendar
from shelfcast.evaluation.diagnostics.breaks import chow, find_break
from shelfcast.evaluation.diagnostics.history import History

TIME = np.arange(730)
SALES = 50 + 10 * (TIME % 7 > 4) + 8 * np.sin(2 * np.pi * TIME / 365.25) + np.random.default_rng(0).normal(0, 4, 730)


def history(sales, frequency="daily", **known):
    return History(Calendar(frequency, date(2022, 1, 3)), 0, sales, known)


def test_chow_matches_the_formula_on_three_separate_fits():
    time, values = TIME[:60], SALES[:60]
    pooled, first, second = (
        np.polyfit(time[part], values[part], 1, full=True)[1][0] for part in (slice(60), slice(25), slice(25, 60))
    )
    statistic = ((pooled - first - second) / 2) / ((first + second) / (60 - 4))
    result = chow(values, np.c_[np.ones(60), time], 25)
    assert (result.statistic, result.p_value) == pytest.approx((statistic, stats.f.sf(statistic, 2, 56)))


def test_a_step_is_dated_to_the_day_and_measured():
    result = find_break(history(SALES + 25 * (TIME >= 500)))
    assert (result.period, result.kind, result.shift) == (500, "level", pytest.approx(25, rel=0.1))
    assert result.finding.p_value < 1e-9


def test_a_turn_of_the_trend_is_found():
    result = find_break(history(SALES + 0.2 * np.maximum(TIME - 400, 0)))
    assert (result.period, result.kind) == (pytest.approx(400, abs=21), "trend")
    assert result.finding.p_value < 1e-6


def test_seasons_steady_growth_and_a_price_cut_are_no_break():
    assert find_break(history(SALES + 0.05 * TIME)).finding.p_value > 0.05
    cut = (TIME >= 500).astype(float)
    assert find_break(history(SALES + 25 * cut, price=3 - cut)).finding.p_value > 0.05


def test_a_given_date_pays_nothing_for_a_search():
    shifted = history(SALES + 4 * (TIME >= 499))
    assert find_break(shifted, at=499).finding.p_value < find_break(shifted).finding.p_value / 5
    assert find_break(shifted, at=5000).finding.reason == "too short"


@pytest.mark.parametrize("rho", [0, 0.6])
def test_the_search_finds_a_break_in_at_most_about_one_unbroken_series_in_twenty(rho):
    noise = lfilter([1], [1, -rho], np.random.default_rng(1).normal(size=(200, 104)))
    assert np.mean([find_break(history(50 + row, "weekly")).finding.p_value < 0.05 for row in noise]) < 0.08
