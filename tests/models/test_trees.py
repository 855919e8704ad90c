import pickle

import lightgbm
import numpy as np
import pytest
from sklearn.tree import DecisionTreeRegressor

from shelfcast.models.booster import Booster
from shelfcast.models.booster_params import resolved
from shelfcast.models.boosting import Boosting
from shelfcast.models.forest import Forest
from tests.panels import panel_from


def rows(count, seed):
    """A number, a number with gaps, a category, and a column of few values."""
    random = np.random.default_rng(seed)
    x = np.column_stack([*random.normal(size=(2, count)), random.integers(0, 70, count), random.integers(-2, 3, count)])
    y = x[:, 0] * x[:, 3] + np.sin(x[:, 2]) + np.where(x[:, 1] > 1, 3, x[:, 1])
    x[x[:, 1] > 1, 1] = np.nan
    return x.astype(np.float32), y


def unseen_rows():
    x, _ = rows(5000, 1)
    x[:100, 0], x[100:200, 2], x[200:300, 2], x[300:400, 2], x[400:500, 3] = np.nan, np.nan, 500, -3, np.nan
    return x


def trained(seed=0, **params):
    data = lightgbm.Dataset(*rows(2000, seed), categorical_feature=[2])
    return lightgbm.train({"verbose": -1, "num_threads": 1, "min_data_per_group": 5} | params, data, 8)


@pytest.mark.parametrize(
    "params", [{}, {"use_missing": False}, {"zero_as_missing": True}, {"linear_tree": True}, {"min_gain_to_split": 1e9}]
)
def test_scores_and_gains_are_lightgbms(params):
    reference, x = trained(**params), unseen_rows()
    booster = pickle.loads(pickle.dumps(Booster(reference.model_to_string())))
    np.testing.assert_allclose(booster.scores(x, threads=2), reference.predict(x, num_threads=1), atol=1e-12)
    np.testing.assert_allclose(booster.gains(4), reference.feature_importance("gain"), rtol=1e-4)


def test_a_continued_booster_is_a_model_that_lightgbm_reads():
    earlier, later, x = trained(0), trained(2), unseen_rows()
    both = Booster(earlier.model_to_string()).scaled(0.5).followed_by(Booster(later.model_to_string()))
    expected = 0.5 * earlier.predict(x, num_threads=1) + later.predict(x, num_threads=1)
    np.testing.assert_allclose(both.scores(x), expected, atol=1e-12)
    np.testing.assert_allclose(both.native.predict(x, num_threads=1), expected, atol=1e-12)


def test_moves_add_up_to_the_score_less_a_constant():
    trees, x = Booster(trained().model_to_string()).trees, unseen_rows()
    moves = trees.moves(x, np.array([0, 1, 2, 0]))
    np.testing.assert_allclose(moves.sum(axis=1), trees.predict(x) - trees.value[trees.roots].sum(), atol=1e-9)


def test_a_model_that_is_cut_short_is_refused():
    with pytest.raises(ValueError, match="whole"):
        Booster(trained().model_to_string()[:3000])


def test_a_pickled_forest_forecasts_as_scikit_learn_does(tmp_path):
    (x, y), fill, later = rows(2000, 0), np.array([0.1, -0.2, 30, 1]), unseen_rows()
    reference = DecisionTreeRegressor(min_samples_leaf=3).fit(np.where(np.isnan(x), fill, x), y)
    (tmp_path / "cache.pickle").write_bytes(pickle.dumps({"trees": [reference.tree_], "fill": fill}))
    forest = Forest()
    forest.load_learned(tmp_path)
    np.testing.assert_allclose(forest.trees.predict(later), reference.predict(np.where(np.isnan(later), fill, later)))


@pytest.mark.parametrize("kind", [Boosting, Forest])
def test_a_refit_learns_what_only_the_new_periods_show_even_after_a_load(kind, tmp_path):
    # The flag is on in both stretches, but lifts sales only in the second.
    random = np.random.default_rng(0)
    flag = (random.random((20, 164)) < 0.3).astype(np.float32)
    rate = 50 * (1 + flag * (np.arange(164) >= 60))
    panel = panel_from(random.poisson(rate[:, :160]), known={"flag": flag})
    model, loaded = kind(rows=3000, half_life=25), kind(rows=3000, half_life=25)
    model.fit(panel.upto(60))
    model.save(tmp_path)
    loaded.load(tmp_path)
    for either in model, loaded:
        either.refit(panel)
    forecast, on = model.predict(panel, 160).values, flag[:, 160:] > 0
    assert forecast[on].mean() / forecast[~on].mean() == pytest.approx(2, abs=0.4)
    np.testing.assert_array_equal(loaded.predict(panel, 160).values, forecast)


def test_aliases_take_effect():
    model = Boosting(rows=500, params={"eta": 0.31, "reg_lambda": 7, "n_estimators": 3})
    model.fit(panel_from(np.random.default_rng(0).poisson(9, (5, 60))))
    booster = model.boosters[0][1]
    assert "[learning_rate: 0.31]" in booster.text and "[lambda_l2: 7]" in booster.text
    assert booster.num_trees() == 3
    assert not model.option_notices()


def test_each_parameter_without_effect_is_named():
    params = {"eta": 0.3, "learning_rate": 0.1, "lamda_l1": 1, "loss": "l1", "subsample": 0.5, "max_depth": 4}
    assert resolved(params)[0]["learning_rate"] == 0.1
    messages = {notice.message.split("'")[1]: notice.message for notice in Boosting(params=params).option_notices()}
    assert set(messages) == {"eta", "lamda_l1", "loss", "subsample"}
    assert "lambda_l1" in messages["lamda_l1"]
