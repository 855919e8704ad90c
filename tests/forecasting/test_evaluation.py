from dataclasses import replace

import numpy as np
import pytest

from shelfcast.evaluation.origins import backtest_splits
from shelfcast.evaluation.simple import simple_forecasts
from shelfcast.forecasting.backtest_limits import after_search
from shelfcast.forecasting.cross_validation import backtest_members
from shelfcast.forecasting.evaluation import evaluate
from shelfcast.forecasting.job import started
from tests.panels import config_with, panel_from


def evaluated(panel, **settings):
    config = config_with(panel.horizon, **{"hierarchy": [], "quantiles": [], **settings})
    with started(config, cores=1) as job:
        splits = after_search(config, panel, backtest_splits(panel, config.backtest))
        return evaluate(job, backtest_members(job, panel, splits))


def rows(evaluation):
    return {row["model"]: row for row in evaluation.leaderboard.to_dicts()}


def noise(series=30, periods=300):
    return panel_from(np.random.default_rng(0).poisson(20, (series, periods)), 7)


@pytest.mark.parametrize(
    ("method", "expected"),
    [("seasonal_average", [5.5, 3, 7]), ("yearly_average", [100 / 14] * 3), ("moving_median", [7.5] * 3)],
)
def test_simple_methods_equal_a_hand_calculation(method, expected):
    sales = np.array([[1, 2, 3, 4, 5, 6, 7, 8, 9, np.nan, 10, 11, 12, 13, 9, 99]])
    np.testing.assert_allclose(simple_forecasts(method, panel_from(sales, 3), [15])[0, 0], expected, rtol=1e-6)


def test_averaging_noise_beats_the_benchmark_but_not_the_best_simple_method():
    evaluation = evaluated(noise(), models=["moving_average"])
    ours = rows(evaluation)["ensemble"]
    # Seasonal naive has twice the noise's variance, and an average of 28 days 29/28 of it.
    assert ours["skill"] == pytest.approx(1 - np.sqrt(29 / 28 / 2), abs=0.03) and ours["beats_benchmark"] == 1
    assert ours["skill_over_simple"] == pytest.approx(1 - np.sqrt(29 / 28), abs=0.015) and ours["beats_simple"] == 0
    assert evaluation.simple_method == "yearly_average"


def test_the_simple_method_is_chosen_before_the_scored_periods():
    panel = noise()
    panel.sales[:, backtest_splits(panel, config_with().backtest).scored_from :] += 100
    assert evaluated(panel, models=["mean"]).simple_method == "yearly_average"


def test_the_benchmark_gets_the_closures_that_members_get():
    panel, is_open = noise(), np.random.default_rng(1).random((30, 307)) > 0.2
    panel = replace(panel, sales=panel.sales * is_open[:, :300], known={"open": is_open.astype(np.float32)})
    forecasts = evaluated(panel, demand=False, models=[{"name": "seasonal_naive", "label": "member"}]).forecasts
    np.testing.assert_array_equal(forecasts["seasonal_naive"], forecasts["member"])
    np.testing.assert_array_equal(forecasts["best_simple"] == 0, forecasts["member"] == 0)


def test_fixed_weights_never_move_and_a_users_models_keep_their_labels():
    models = [{"name": "naive", "label": "best_simple"}, {"name": "mean", "label": "fixed_weights"}]
    evaluation = evaluated(noise(), models=models)
    forecasts, board = evaluation.forecasts, rows(evaluation)
    halves = (forecasts["best_simple"] + forecasts["fixed_weights"]) / 2
    np.testing.assert_allclose(forecasts["fixed_weights (built in)"], halves, rtol=1e-6)
    assert board["best_simple (built in)"]["skill_over_simple"] == 0
    assert board["best_simple"]["skill_over_simple"] == pytest.approx(1 - np.sqrt(2), abs=0.08)


def test_wrmsse_fits_the_weights_to_the_series_that_carry_the_revenue():
    # The last value suits the one large series, which wanders; the mean suits the many small ones.
    random = np.random.default_rng(0)
    sales = np.vstack([1e4 + 50 * random.normal(size=300).cumsum(), random.poisson(5, (20, 300))])
    weight_of_naive = {
        metric: next(iter(evaluated(panel_from(sales, 2), models=["naive", "mean"], metric=metric).weights.values()))[
            0, 0
        ]
        for metric in ("rmsse", "wrmsse")
    }
    assert weight_of_naive["rmsse"] < 0.5 and weight_of_naive["wrmsse"] > 0.8


@pytest.mark.parametrize(("periods", "horizon", "scored"), [(104, 39, 20), (39, 12, 12), (130, 39, 39), (20, 8, 4)])
def test_every_step_is_scored_or_named_as_untested(periods, horizon, scored):
    evaluation = evaluated(replace(noise(3, periods), horizon=horizon), models=["mean"])
    assert evaluation.by_step["step"].max() == scored
    expected = [("untested_steps", horizon - scored)] if scored < horizon else []
    assert [(notice.code, notice.count) for notice in evaluation.notices] == expected
    assert all(f"steps {scored + 1} to {horizon}" in notice.message for notice in evaluation.notices)


@pytest.mark.parametrize(
    ("last_seen", "first", "notices"),
    [(200, 258, []), (280, 281, []), (296, 297, [("untested_steps", 4)]), (299, 258, [("tuned_periods", 42)])],
)
def test_a_tuned_config_is_scored_on_what_the_search_did_not_see(last_seen, first, notices):
    panel = noise(3)
    evaluation = evaluated(panel, models=["mean"], tune={"seen_until": panel.calendar.date(last_seen)})
    assert evaluation.origins[0] == first
    assert [(notice.code, notice.count) for notice in evaluation.notices] == notices
