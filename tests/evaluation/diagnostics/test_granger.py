import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.stattools import grangercausalitytests

from shelfcast.evaluation.diagnostics.granger import granger_graph, granger_test


def arrows(series, **options):
    links = granger_graph(series, 4, **options)
    return {(link.source, link.target) for link in links if link.q_value is not None and link.q_value < 0.01}


def test_the_f_test_matches_statsmodels_at_the_chosen_lag():
    source, noise = np.random.default_rng(0).normal(size=(2, 300))
    target = noise - 0.5 * np.roll(source, 2)
    link = granger_test(source, target, 2)
    statistic, p_value, *_ = grangercausalitytests(np.c_[target, source], [2])[2][0]["ssr_ftest"]
    assert (link.finding.statistic, link.finding.p_value) == pytest.approx((statistic, p_value))
    longer = granger_test(source, target, 6)
    assert (longer.lags, longer.strongest_lag, longer.effect < 0) == (2, 2, True)


@pytest.mark.parametrize("bystanders", [0, 30])
def test_conditioning_removes_the_link_that_a_common_cause_makes(bystanders):
    promo, *noise = np.random.default_rng(1).normal(size=(3 + bystanders, 300))
    series = {"promo": promo, "early": np.roll(promo, 1) + noise[0], "late": np.roll(promo, 2) + noise[1]}
    series |= {f"other {number}": values for number, values in enumerate(noise[2:])}
    targets = ["early", "late"] if bystanders else None
    assert ("early", "late") in arrows(series, targets=targets, conditional=False)
    assert arrows(series, targets=targets) == {("promo", "early"), ("promo", "late")}
    assert granger_test(promo, noise[0], 4, noise[1:]).lasso == bool(bystanders)


def test_shared_weekdays_wandering_and_gaps_make_no_links():
    random = np.random.default_rng(2)
    noise, weekend = random.normal(size=(4, 400)), 5.0 * (np.arange(400) % 7 > 4)
    series = {"a": noise[0] + weekend, "b": noise[1] + weekend, "c": noise[2].cumsum(), "d": noise[3].cumsum()}
    series["a"][random.random(400) < 0.1] = np.nan
    assert arrows(series, season=7) == set()


def test_unrelated_series_give_about_five_percent():
    noise = lfilter([1], [1, -0.5], np.random.default_rng(3).normal(size=(300, 2, 150)))
    assert 0.02 < np.mean([granger_test(*pair, 4).finding.p_value < 0.05 for pair in noise]) < 0.09


def test_a_flat_series_is_marked():
    links = granger_graph({"flat": np.ones(100), "other": np.random.default_rng(4).normal(size=100)}, 2)
    assert [(link.finding.reason, link.q_value) for link in links] == [("too flat", None)] * 2
