import lightgbm
import numpy as np
import pytest

from shelfcast.config import load_config
from shelfcast.data.load import load_panel
from shelfcast.forecasting.forecast_rows import step_stride
from shelfcast.models.boosting import Boosting
from shelfcast.report.collect.drivers import Paths, in_units, moves_of


def fitted(rows, labels, trees, **params):
    params = {"verbose": -1, "num_threads": 1, "num_leaves": 15, "boost_from_average": False, **params}
    return lightgbm.train(params, lightgbm.Dataset(rows, labels), trees)


@pytest.mark.parametrize("seed", range(3))
def test_moves_add_up_to_the_score_and_follow_lightgbms_own_contributions(seed):
    rows = np.random.default_rng(seed).normal(size=(1500, 4))
    booster = fitted(rows, 2 * rows[:, 0] + np.sin(rows[:, 1]) + 0.3 * rows[:, 0] * rows[:, 2], 30)
    moves = Paths(booster, np.array([0, 1, 1, 2])).moves(rows[:200])
    assert np.ptp(booster.predict(rows[:200]) - moves.sum(axis=1)) < 1e-4
    exact = booster.predict(rows[:200], pred_contrib=True)
    by_family = np.column_stack([exact[:, 0], exact[:, 1] + exact[:, 2], exact[:, 3]])
    assert np.abs(moves - by_family).sum() < 0.1 * np.abs(by_family).sum()


def test_moves_account_for_the_whole_of_the_models_forecast(shop):
    panel, model = load_panel(load_config(shop).data, 7), Boosting(rows=2000, trees=10)
    model.fit(panel)
    table, one_family = next(model.tables(panel, [panel.n_periods])), np.zeros(len(model.names), dtype=int)
    moves = moves_of([(start, Paths(trees, one_family)) for start, trees in model.boosters], table)
    assert np.ptp(moves) > 0.2
    assert np.ptp(np.log(model.apply(table)) - moves[:, 0]) < 1e-4


def test_trees_without_splits_move_nothing():
    rows = np.random.default_rng(0).normal(size=(50, 2))
    assert not Paths(fitted(rows, np.ones(50), 3), np.array([0, 1])).moves(rows).any()


def test_factors_become_units_that_add_up():
    doubled_twice, offset = np.log([2.0, 2.0]), np.log([2.0, 0.5])
    units = in_units(np.array([doubled_twice, offset]), np.array([40.0, 10.0]), None)
    assert units == pytest.approx(np.array([[10, 15, 15], [10, 10 * np.log(2), -10 * np.log(2)]]))
    assert in_units(np.array([[0.5, -0.2]]), np.array([13.0]), np.array([10.0]))[0] == pytest.approx([10, 5, -2])


def test_sampled_steps_see_every_weekday():
    for horizon in range(7, 200):
        assert len({step % 7 for step in range(0, horizon, step_stride(horizon, 10**9))}) == 7
