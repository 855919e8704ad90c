from typing import get_args

import numpy as np
import pytest

from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.ensemble.loss import Loss
from shelfcast.ensemble.rules import Metric
from shelfcast.evaluation.metrics import Scorer
from tests.panels import panel_from

ORIGINS = [20, 22, 25, 28]


def test_losses_are_averaged_over_series_and_origins_by_target_period():
    errors = np.array([[[1, 2], [3, np.nan]], [[5, 7], [8, 9]]])
    loss = Loss("mae", np.zeros((2, 2, 2)), np.ones(2), np.ones(2))
    assert loss.by_period([errors], [10, 11])[:, 0].tolist() == [2, 5, 8]


@pytest.mark.parametrize("metric", get_args(Metric))
def test_the_loss_is_the_leaderboards_metric_and_its_gradient_the_slope(metric):
    random = np.random.default_rng(0)
    rates = random.lognormal(1, 1, (6, 1))
    panel = panel_from(np.where(random.random((6, 30)) < 0.15, np.nan, random.poisson(rates, (6, 30))), 4)
    scorer = Scorer.at(panel, ORIGINS, Hierarchy.of(panel, [[]]))
    forecast, direction = rates * random.lognormal(0, 0.3, (4, 6, 4)), random.normal(size=(4, 6, 4))
    loss = scorer.loss(metric)
    value, gradient = loss.with_gradient(forecast)
    assert value == loss(forecast) == pytest.approx(scorer.score(forecast)[metric], rel=1e-5)
    slope = (loss(forecast + 1e-6 * direction) - loss(forecast - 1e-6 * direction)) / 2e-6
    assert (gradient * direction).sum() == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize("metric", ["rmsse", "wrmsse", "mase"])
def test_sums_by_period_add_up_to_the_difference_of_the_metrics(metric):
    random = np.random.default_rng(1)
    panel = panel_from(random.poisson(random.lognormal(1, 1, (6, 1)), (6, 30)), 4)
    scorer, pair = Scorer.at(panel, ORIGINS, Hierarchy.of(panel, [[]])), list(random.gamma(2, 2, (2, 4, 6, 4)))
    (first, weight), (second, _) = scorer.loss(metric).sums_by_period(pair, ORIGINS).sum(axis=2)
    assert (first - second) / weight == pytest.approx(scorer.score(pair[0])[metric] - scorer.score(pair[1])[metric])
