import numpy as np
import pytest
from scipy import linalg, stats

from benchmarks.significance import alarms, simulate_losses
from shelfcast.evaluation import overlap
from shelfcast.evaluation.significance import (
    _block,
    _resampled_gains,
    _step_down,
    diebold_mariano,
    difference_interval,
    reality_check,
    romano_wolf,
    sign_test,
    superior_predictive_ability,
    wilcoxon_test,
)

PAIRED = [sign_test, wilcoxon_test, diebold_mariano]
GAP = np.array([1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, -0.5])


def test_sign_and_wilcoxon_match_a_count_of_the_256_sign_patterns():
    sign, ranks = sign_test(GAP, 0 * GAP, 1), wilcoxon_test(GAP, 0 * GAP, 1)
    assert (sign.statistic, sign.p_value) == (7, pytest.approx(2 * (1 + 8) / 256))
    assert (ranks.statistic, ranks.p_value) == (1, pytest.approx(2 * 2 / 256))


def test_diebold_mariano_matches_a_hand_calculation():
    # The mean is 3.5 and its variance 35/36. Six periods at two steps shrink the statistic by the root of 5/9.
    result = diebold_mariano([1, 2, 3, 4, 5, 6], np.zeros(6), 2)
    assert (result.statistic, result.textbook_p_value) == pytest.approx((2.6458, 0.0457), abs=1e-4)
    assert result.p_value >= result.textbook_p_value


def test_a_negative_long_run_variance_gives_way_to_newey_wests():
    from statsmodels.api import OLS

    gaps = np.tile([3.0, 1.0], 200) + np.random.default_rng(0).normal(0, 0.1, 400)
    reference = OLS(gaps, np.ones(400)).fit(cov_type="HAC", cov_kwds={"maxlags": 1, "use_correction": False})
    # With this many periods the correction for short samples is under half a percent.
    assert diebold_mariano(gaps, 0 * gaps, 2).statistic == pytest.approx(reference.tvalues[0], rel=0.005)


def test_one_step_ahead_is_the_paired_t_test():
    first, second = np.random.default_rng(0).gamma(2, size=(2, 40))
    reference, result = stats.ttest_rel(first, second), diebold_mariano(first, second, 1)
    assert (result.statistic, result.p_value) == pytest.approx((reference.statistic, reference.pvalue))
    interval = difference_interval(first, second, 1)
    assert (interval.low, interval.high) == pytest.approx(tuple(reference.confidence_interval()), abs=0.05)


def test_the_variances_of_the_cosines_match_matrix_algebra():
    periods, horizon = 30, 6
    _, variances = overlap._candidates(periods, horizon)
    basis = np.cos(np.pi * np.outer(np.arange(6), np.arange(periods) + 0.5) / periods)
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    fully_shared = linalg.toeplitz(np.maximum(0, 1 - np.arange(periods) / horizon))
    assert variances[8] == pytest.approx(np.diag(basis @ fully_shared @ basis.T), rel=2e-3)


def test_reality_check_and_spa_match_the_maximum_of_independent_normals():
    noise = linalg.qr(np.c_[np.ones(400), np.random.default_rng(1).normal(size=(400, 3))], mode="economic")[0][:, 1:]
    # Uncorrelated gains with standard errors 0.05, 0.05 and 0.25; the first is two of them above zero.
    losses = -(noise * [20, 20, 100] + [0.1, 0, 0])
    white = 1 - stats.norm.cdf(2) ** 2 * stats.norm.cdf(0.4)
    assert reality_check(np.zeros(400), losses, 1).p_value == pytest.approx(white, abs=0.04)
    hansen = 1 - stats.norm.cdf(2) ** 3
    assert superior_predictive_ability(np.zeros(400), losses, 1).p_value == pytest.approx(hansen, abs=0.025)


def test_romano_wolf_steps_down_to_a_model_that_one_step_would_miss():
    noise = linalg.qr(np.c_[np.ones(400), np.random.default_rng(1).normal(size=(400, 9))], mode="economic")[0][:, 1:]
    # The best of nine normals needs 2.53 standard errors, the last one left only 1.64.
    assert romano_wolf(np.zeros(400), -(noise + np.array([9] * 8 + [2.1]) / 400), 1).better == (True,) * 9
    assert romano_wolf(np.zeros(400), -(noise + np.array([0] * 8 + [2.1]) / 400), 1).better == (False,) * 9


@pytest.mark.parametrize(("periods", "horizon"), [(0, 1), (5, 1), (55, 28)])
def test_too_few_periods_is_said_and_has_no_p_value(periods, horizon):
    losses = np.arange(periods) + 1.0, np.zeros(periods), horizon
    for test in [*PAIRED, reality_check, superior_predictive_ability]:
        result = test(*losses)
        assert (result.p_value, result.significant()) == (None, False)
        assert result.reason.startswith(f"too few periods: {periods}")
    assert romano_wolf(*losses).better is None
    assert difference_interval(*losses).low is None


def test_identical_constant_and_missing_losses():
    losses = np.random.default_rng(2).gamma(2, size=30).round(2) + 2
    for test in [*PAIRED, reality_check, superior_predictive_ability]:
        assert test(losses, losses, 3).p_value == 1
        assert test(losses, losses - 1, 3).significant()
    assert romano_wolf(losses, np.c_[losses, losses - 1, losses + 1, losses / 9], 3).better == (
        False,
        True,
        False,
        True,
    )
    assert diebold_mariano(np.r_[losses, np.nan], np.r_[losses / 2, 1], 3) == diebold_mariano(losses, losses / 2, 3)
    with pytest.raises(ValueError, match="same periods"):
        sign_test(losses, losses[1:], 3)


def test_order_and_units_do_not_matter():
    first, second = simulate_losses(np.random.default_rng(3), 24, 8, "drift").T
    for test in PAIRED:
        assert test(first, second, 8).p_value == pytest.approx(test(second * 1e9, first * 1e9, 8).p_value)


@pytest.mark.parametrize(("periods", "horizon"), [(84, 28), (24, 8)])
def test_equal_forecasts_are_called_different_about_one_time_in_twenty(periods, horizon):
    random = np.random.default_rng(4)
    kinds = ["noise", "drift", "origin", "folds"] * 60
    runs = [alarms(simulate_losses(random, periods, horizon, kind, 4), horizon, resamples=40) for kind in kinds]
    rates = {test: np.mean([run[test] for run in runs]) for test in runs[0]}
    assert rates.pop("textbook DM") > 0.1
    assert all(0.01 < rate < 0.09 for rate in rates.values()), rates


def test_a_real_gap_is_result():
    random = np.random.default_rng(5)
    runs = [alarms(simulate_losses(random, 84, 28, "noise", 4, gap=1.0), 28) for _ in range(8)]
    assert all(sum(run[test] for run in runs) >= 6 for test in runs[0]), runs


def test_near_copies_of_a_winner_do_not_hide_it():
    """Ten forecasts that err together are one hypothesis, not ten."""
    alone = together = 0
    for seed in range(30):
        random = np.random.default_rng(seed)
        model = random.normal(-0.8, 1, (84, 1))
        copies = model + random.normal(0, 0.01, (84, 10))
        alone += romano_wolf(np.zeros(84), model, 28, resamples=100).better[0]
        together += romano_wolf(np.zeros(84), copies, 28, resamples=100).better[0]
    assert alone >= 10 and together >= alone - 1


@pytest.mark.parametrize(("periods", "horizon"), [(13, 1), (42, 7)])
def test_the_bootstrap_of_romano_wolf_picks_the_models_that_arch_does(periods, horizon):
    from arch.bootstrap import StepM

    random, ours, theirs = np.random.default_rng(periods), [], []
    for seed in range(10):
        gains = random.normal(size=(periods, 1)) + random.normal(np.linspace(-1, 1.5, 8), 1, (periods, 8))
        reference = StepM(np.zeros(periods), -gains, 0.05, _block(periods, horizon), 500, seed=seed)
        reference.compute()
        theirs += np.isin(np.arange(8), reference.superior_models).tolist()
        ours += _step_down(*_resampled_gains(gains, horizon, seed, 2000), 0.05).tolist()
    assert 10 < sum(theirs) < 70
    assert np.not_equal(ours, theirs).sum() <= 3
