import numpy as np
import pandas as pd
import pytest
from utilsforecast import losses

from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.evaluation.metrics import Scorer
from shelfcast.evaluation.origins import BacktestOptions, backtest_splits
from tests.panels import panel_from


@pytest.mark.parametrize("seed", range(3))
def test_metrics_equal_utilsforecasts(seed):
    random, levels = np.random.default_rng(seed), [0.1, 0.5, 0.9]
    sales, forecast = random.uniform(1, 20, (6, 40)).astype(np.float32), random.uniform(1, 20, (1, 6, 5))
    quantiles = forecast[..., None] * [0.5, 1, 1.5]
    ours = Scorer.at(panel_from(sales, horizon=5), [35]).score(forecast, quantiles, levels)

    long = pd.DataFrame({"unique_id": np.repeat(range(6), 40), "ds": np.tile(range(40), 6), "y": sales.ravel()})
    columns = dict(zip(["m-lo-80", "m", "m-hi-80"], quantiles.reshape(-1, 3).T, strict=True))
    train, test = long[long.ds < 35], long[long.ds >= 35].assign(**columns)
    theirs = {
        "mse": losses.mse(test, ["m"]),
        "mae": losses.mae(test, ["m"]),
        "mape": losses.mape(test, ["m"]) * 100,
        "mase": losses.mase(test, ["m"], 7, train),
        "rmsse": losses.rmsse(test, ["m"], 1, train),
        "pinball": losses.mqloss(test, {"m": list(columns)}, np.array(levels)),
        "coverage": losses.coverage(test, ["m"], 80),
    }
    assert {name: ours[name] for name in theirs} == pytest.approx({n: t["m"].mean() for n, t in theirs.items()}, 1e-5)


def test_metrics_equal_a_hand_calculation():
    price = np.array([[1.0] * 7, [3.0] * 7], dtype=np.float32)
    panel = panel_from([[2, 4, 2, 4, 6], [1, 2, 3, 2, 0]], 2, "weekly", known={"price": price}, price="price")
    scores = Scorer.at(panel, [3], Hierarchy.of(panel, [[]])).score(np.array([[[5.0, 5], [2, 2]]]))
    series = (6 * (1 / 4) ** 0.5 + 15 * (2 / 1) ** 0.5) / 21  # revenues 6 and 15
    total = (1 / 5) ** 0.5  # errors 1 and 1; the total moved by 3 and -1
    expected = {
        "wape": 4 / 12,
        "bias": 2 / 12,
        "rmse": 1.5**0.5,
        "theil_u": (6 / 30) ** 0.5,
        "wrmsse": (series + total) / 2,
    }
    assert {name: scores[name] for name in expected} == pytest.approx(expected)


def test_undefined_series_are_left_out_and_counted():
    panel = panel_from([[1, 3, 1, 3], [5, 5, 5, 0], [1, 2, 1, np.nan]], 1, "weekly")
    scores = Scorer.at(panel, [3]).score(np.full((1, 3, 1), 2.0))
    assert (scores["rmsse"], scores["mase"], scores["mae"]) == (0.5, 0.5, 1.5)
    assert [scores[name] for name in ("series", "rmsse_left_out", "mase_left_out", "mape_left_out")] == [2, 1, 1, 1]


@pytest.mark.parametrize("seed", range(30))
def test_a_plan_has_origins_that_choose_and_origins_that_score(seed):
    random = np.random.default_rng(seed)
    panel = panel_from(np.ones((1, random.integers(6, 900))), int(random.integers(1, 90)))
    options = BacktestOptions(folds=int(random.integers(1, 5)), origins=[None, 2, 7][seed % 3])
    plan = backtest_splits(panel, options)
    assert plan.origins == sorted(set(plan.origins))
    assert 0.6 * panel.n_periods < plan.origins[0] < plan.scored_from <= plan.origins[-1] < panel.n_periods
    assert plan.scored_from in plan.origins
