"""The demand stage inside the whole pipeline."""

import numpy as np
import pytest

from shelfcast.evaluation.origins import Splits
from shelfcast.forecasting.cross_validation import cross_validate
from shelfcast.forecasting.job import started
from shelfcast.forecasting.members import Members
from tests.panels import config_with, issue, panel_from


def troubled():
    """A stock-out, a bulk order and a new level, each of which looks different from origins inside and after it."""
    rates = np.full((6, 260), 30.0)
    rates[0, 225:240], rates[1, 232], rates[2, 228:] = 0, 2000, 75
    return panel_from(np.random.default_rng(0).poisson(rates), 7)


def test_each_origin_of_a_backtest_forecasts_as_a_night_with_only_that_history_would():
    panel, origins = troubled(), [220, 227, 233, 238, 245, 252]
    with started(config_with(models=["moving_average", "ets"])) as job:
        members = Members(job.config.members, job.task, job.watch)
        backtest = cross_validate(job, panel, Splits([origins], 238), members, None, None).out_of_sample.forecasts
        nights = [members.predict(panel_from(panel.sales[:, :origin], 7), [origin]).values[0] for origin in origins]
    np.testing.assert_allclose(backtest, nights, rtol=1e-5)
    assert (backtest[3, :, 0] < 3).all() and backtest[4, 0, :3, 0] == pytest.approx([30, 30, 75], rel=0.12)


def test_scores_stay_on_recorded_sales_and_one_freak_moves_no_other_series():
    settings = {"models": ["moving_average"], "reconcile": {"models": ["moving_average"], "trust": 0.75}}
    panel = troubled()
    _, evaluation, prediction = issue(panel.upto(250), **settings)
    assert np.nanmax(evaluation.scorer.actuals) == panel.sales[1, 232]
    assert prediction.series.forecast[:, 0] == pytest.approx([30, 30, 75, 30, 30, 30], rel=0.1)
    assert sorted(alert.kind for alert in prediction.alerts) == ["level_shift", "outlier", "stock_out"]
