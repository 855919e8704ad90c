import numpy as np
import pytest
from scipy import stats

from shelfcast.ensemble.intervals import Outlook
from shelfcast.planning.policy_fit import FittedPolicy, _sample
from shelfcast.planning.replay import Replay
from tests.panels import panel_from
from tests.planning.stocks import certain, distributed_as, rules_of

NORMAL = distributed_as(stats.norm)


def test_a_replay_by_hand():
    # Orders of 10 arrive on days 2 to 6. Day 2 loses 3, and day 3 leaves 4, so that the order for day 5 is 6.
    panel = panel_from([[10] * 20 + [10, 13, 6, 10, np.nan, 12]], horizon=8)
    rules = rules_of(1, lead_time=1, holding_cost=0.1, shortage_cost=5)
    outcome = Replay(panel, [20], certain(np.full((1, 1, 8), 10.0)), NORMAL, rules).with_buffers(np.ones((1, 1)), True)
    assert (outcome.periods, outcome.demand, outcome.lost, outcome.held) == (4, 41, 5, 8)


def test_periods_that_no_forecast_reaches_are_not_scored():
    panel = panel_from([[10] * 23 + [500] * 3 + [10] * 3], horizon=3)
    rules = rules_of(1, lead_time=1, review=2, service_level=0.999)
    outcome = Replay(panel, [20, 26], certain(np.full((2, 1, 3), 10.0)), NORMAL, rules).with_buffers(
        np.ones((1, 1)), True
    )
    assert (outcome.periods, outcome.demand, outcome.lost, outcome.held) == (4, 40, 0, 20)


def test_the_cover_rule_tops_up_to_a_multiple_of_average_sales():
    panel, rules = panel_from([[10] * 26], horizon=8), rules_of(1, lead_time=1, service_level=0.9)
    outcome = Replay(panel, [20], certain(np.full((1, 1, 8), 10.0)), NORMAL, rules).with_cover(np.array([1.0, 1.5]))
    assert outcome.lost.tolist() == [[0], [0]] and outcome.held.tolist() == [[0], [50]]


@pytest.fixture(scope="module")
def biased():
    """Forecasts are a tenth too low, in the backtest (periods 60 to 89) and after it."""
    random = np.random.default_rng(0)
    rate = random.lognormal(2, 0.7, (80, 1))
    panel = panel_from(random.poisson(rate * random.gamma(8, 1 / 8, (80, 120))), horizon=6)
    forecast = Outlook(*(np.broadcast_to(values, (10, 80, 6)) for values in (0.9 * rate, np.sqrt(rate + rate**2 / 8))))
    return panel, forecast, FittedPolicy.learn(panel.upto(90), list(range(60, 90, 3)), forecast, NORMAL)


@pytest.mark.parametrize("level", [0.85, 0.97])
def test_the_tuned_buffer_meets_the_service_level_on_later_periods(biased, level):
    panel, forecast, policy = biased
    rules = rules_of(80, lead_time=2, review=2, service_level=level)
    tuning = policy.tuned(panel.upto(90), rules).tuning
    later = Replay(panel, list(range(90, 120, 3)), forecast, policy.model, rules)
    outcome = later.with_buffers(tuning.buffer(rules)[None], True)
    assert 1 - outcome.lost.sum() / outcome.demand.sum() == pytest.approx(level, abs=0.015)
    ours, cover = tuning.figures
    assert tuning.buffers["service_level"] > 1.1 and cover.lost <= ours.lost and cover.stock > ours.stock


def test_a_stored_policy_is_tuned_again_only_for_other_rules(biased, tmp_path):
    panel, rules = biased[0].upto(90), rules_of(80, lead_time=1, holding_cost=0.2, shortage_cost=1)
    policy = biased[2].tuned(panel, rules)
    policy.save_fit(tmp_path)
    policy.save_tuning(tmp_path)
    stored = FittedPolicy.load(tmp_path, tmp_path)
    assert stored.tuned(biased[0], rules) is stored and stored.tuning == policy.tuning
    other = rules_of(80, lead_time=3, service_level=0.9)
    assert stored.tuned(panel, other).tuning == biased[2].tuned(panel, other).tuning != policy.tuning


def test_a_weighted_sample_stands_for_all_series():
    volume = np.random.default_rng(0).lognormal(0, 1.5, 20_000)
    series, weights = _sample(volume, 500)
    assert len(series) == pytest.approx(500, abs=10)
    assert (weights.sum(), weights @ volume[series]) == pytest.approx((20_000, volume.sum()), rel=0.05)
