from functools import cache

import numpy as np
import pytest
from scipy import stats

from shelfcast.ensemble.intervals import Intervals, first_total, over_lead_time
from shelfcast.ensemble.quantiles import Cells, column_name
from shelfcast.ensemble.scales import SeriesScales

LEVELS = [0.1, 0.5, 0.9]
SHAPE = (6, 600, 8)


def cells_for(mean, age=700):
    mean = np.broadcast_to(mean, SHAPE).astype(np.float32)
    level = mean.mean(axis=2)
    noise = np.sqrt(level)
    return Cells(mean, mean[:, None], SeriesScales(noise, noise, level, level, np.exp(-level), age + 0 * level))


def quantiles_of(cells, actuals, whole=False):
    return Intervals.fit(cells, actuals, LEVELS).quantiles(cells, whole)


@cache
def normal_case():
    random, young = np.random.default_rng(0), np.arange(SHAPE[1]) % 2
    deviation = (5 + 1.5 * np.arange(8)) * (1 + young)[:, None]
    actuals = 300 + deviation * random.normal(size=SHAPE)
    return quantiles_of(cells_for(300, np.where(young, 20, 700)), actuals), actuals, deviation


def test_quantiles_match_those_of_the_true_distribution():
    found, actuals, deviation = normal_case()
    assert ((found[..., 0] <= actuals) & (actuals <= found[..., 2])).mean() == pytest.approx(0.8, abs=0.015)
    assert np.abs((found[..., 2] - found[..., 0]) / (2 * stats.norm.ppf(0.9) * deviation) - 1).mean() < 0.08


def test_intervals_are_wider_for_far_steps_and_young_series():
    width = np.ptp(normal_case()[0], axis=-1)
    assert width[:, :, -1].mean() > 2 * width[:, :, 0].mean()
    assert width[:, 1::2].mean() > 1.6 * width[:, ::2].mean()


def test_slow_movers_get_the_whole_quantiles_of_their_counts():
    rate = np.geomspace(0.03, 6, SHAPE[1])[:, None]
    found = quantiles_of(cells_for(rate), np.random.default_rng(0).poisson(rate, SHAPE).astype(float), whole=True)
    expected = stats.poisson.ppf(LEVELS, rate[..., None])
    assert (found == expected).mean() > 0.88
    assert np.abs(found - expected).max() <= 1
    assert (found[:, rate[:, 0] < 1.5, :, 0] == 0).all()
    assert (np.diff(found, axis=-1) >= 0).all()


@pytest.mark.parametrize(("shared", "deviation"), [(0, 10 * 8**0.5), (1, 10 * 8)])
def test_lead_time_quantiles_follow_how_errors_add_up(shared, deviation):
    errors = 10 * np.random.default_rng(0).normal(size=(*SHAPE[:2], 1 if shared else 8))
    found = quantiles_of(over_lead_time(cells_for(100), 8), first_total(np.broadcast_to(100 + errors, SHAPE), 8))
    assert found[..., 2].mean() - 800 == pytest.approx(stats.norm.ppf(0.9) * deviation, rel=0.1)


def test_without_errors_to_learn_from_the_quantiles_are_still_ordered():
    found = quantiles_of(cells_for(50), np.full(SHAPE, np.nan))
    assert (np.diff(found, axis=-1) > 0).all() and (found >= 0).all()


def test_column_names():
    assert [column_name(level) for level in (0.05, 0.1, 0.57, 0.975)] == ["q5", "q10", "q57", "q97.5"]
