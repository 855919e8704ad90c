from functools import cache

import numpy as np
import pytest
from scipy import stats

from shelfcast.ensemble.intervals import Intervals, first_total, over_lead_time
from shelfcast.ensemble.quantiles import Cells, column_name
from shelfcast.ensemble.scales import SeriesScales
from shelfcast.ensemble.shocks import Dependence

LEVELS = [0.1, 0.5, 0.9]
SHAPE = (6, 600, 8)


def cells_for(mean, age=700, shape=SHAPE):
    mean = np.broadcast_to(mean, shape).astype(np.float32)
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
    quantiles, actuals, deviation = normal_case()
    assert ((quantiles[..., 0] <= actuals) & (actuals <= quantiles[..., 2])).mean() == pytest.approx(0.8, abs=0.015)
    assert np.abs((quantiles[..., 2] - quantiles[..., 0]) / (2 * stats.norm.ppf(0.9) * deviation) - 1).mean() < 0.08


def test_intervals_are_wider_for_far_steps_and_young_series():
    width = np.ptp(normal_case()[0], axis=-1)
    assert width[:, :, -1].mean() > 2 * width[:, :, 0].mean()
    assert width[:, 1::2].mean() > 1.6 * width[:, ::2].mean()


def test_slow_movers_get_the_whole_quantiles_of_their_counts():
    rate = np.geomspace(0.03, 6, SHAPE[1])[:, None]
    quantiles = quantiles_of(cells_for(rate), np.random.default_rng(0).poisson(rate, SHAPE).astype(float), whole=True)
    expected = stats.poisson.ppf(LEVELS, rate[..., None])
    assert (quantiles == expected).mean() > 0.88
    assert np.abs(quantiles - expected).max() <= 1
    assert (quantiles[:, rate[:, 0] < 1.5, :, 0] == 0).all()
    assert (np.diff(quantiles, axis=-1) >= 0).all()


@pytest.mark.parametrize(("shared", "deviation"), [(0, 10 * 8**0.5), (1, 10 * 8)])
def test_lead_time_quantiles_follow_how_errors_add_up(shared, deviation):
    errors = 10 * np.random.default_rng(0).normal(size=(*SHAPE[:2], 1 if shared else 8))
    quantiles = quantiles_of(over_lead_time(cells_for(100), 8), first_total(np.broadcast_to(100 + errors, SHAPE), 8))
    assert quantiles[..., 2].mean() - 800 == pytest.approx(stats.norm.ppf(0.9) * deviation, rel=0.1)


def test_overlap_and_horizons_equal_a_hand_count():
    # Origins 0, 2 and 4 forecast periods 0-3, 2-5 and 4-5: ten forecasts of six periods.
    assert Dependence.of([0, 2, 4], 4, 6, "mean") == Dependence("mean", 10 / 6, 1.5)


@pytest.mark.parametrize("point", ["mean", "median"])
def test_intervals_allow_for_shocks_that_all_series_share(point):
    # Each origin has one shock, twice as large as a series' own noise. Three are seen, and 200 follow.
    random, shape, covered = np.random.default_rng(0), (3, 15, 8), {True: [], False: []}
    cells, dependence = cells_for(300, shape=shape), Dependence.of([0, 8, 16], 8, 24, point)
    for _ in range(150):
        actuals = 300 + 10 * random.normal(size=(3, 1, 1)) + 5 * random.normal(size=shape)
        later = 300 + np.sqrt(125) * random.normal(size=(200, 1, 1))
        for aware in covered:
            intervals = Intervals.fit(cells, actuals, LEVELS, dependence=dependence if aware else None)
            low, _, high = np.moveaxis(intervals.quantiles(cells, whole=False)[0], -1, 0)
            covered[aware].append(((low <= later) & (later <= high)).mean())
    assert np.mean(covered[False]) < 0.67
    assert 0.75 < np.mean(covered[True]) < 0.85


def test_a_shortfall_by_design_is_kept_and_a_shock_is_not():
    cells, dependence = cells_for(100), Dependence.of(list(range(0, 48, 8)), 8, 48, "median")
    usual = 120 + 10 * np.random.default_rng(0).normal(size=SHAPE)
    intervals = Intervals.fit(cells, usual + 5, LEVELS, dependence=dependence, usual=usual)
    assert intervals.quantiles(cells, whole=False)[..., 1].mean() == pytest.approx(120, abs=0.5)


def test_intervals_widen_beyond_the_tested_steps():
    cells, actuals = cells_for(300), normal_case()[1]
    tested, untested = (Intervals.fit(cells, actuals, LEVELS, tested_steps=steps) for steps in (8, 4))
    ratio = untested.spread.of(cells) / tested.spread.of(cells)
    np.testing.assert_allclose(ratio[0, 0], [1, 1, 1, 1, 1.057, 1.107, 1.150, 1.189], atol=0.001)
    assert np.ptp(untested.quantiles(cells, False)[:, :, -1]) > 1.1 * np.ptp(tested.quantiles(cells, False)[:, :, -1])


def test_without_errors_to_learn_from_the_quantiles_are_still_ordered():
    quantiles = quantiles_of(cells_for(50), np.full(SHAPE, np.nan))
    assert (np.diff(quantiles, axis=-1) > 0).all() and (quantiles >= 0).all()


def test_column_names():
    assert [column_name(level) for level in (0.05, 0.1, 0.57, 0.975)] == ["q5", "q10", "q57", "q97.5"]
