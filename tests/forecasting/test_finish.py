"""A backtest's origin and a night are finished alike, and totals cannot overrule the members."""

from dataclasses import replace

import numpy as np
import pytest

from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.evaluation.origins import Splits
from shelfcast.forecasting.calibration import calibrate, fixed_combiner
from shelfcast.forecasting.cross_validation import cross_validate
from shelfcast.forecasting.finish import Finishing, combine, finish
from shelfcast.forecasting.forecaster import FittedPipeline
from shelfcast.forecasting.job import started
from shelfcast.forecasting.members import Members
from shelfcast.forecasting.totals import total_members
from tests.panels import SMALL_BOOSTER, config_with, issue, panel_from


def test_each_origin_of_a_backtest_and_a_night_from_the_same_fit_agree():
    rates = np.full((8, 260), 30.0)
    rates[0, 225:240], rates[1, 232], rates[2, 228:], rates[3, 241:] = 0, 2000, 75, 0
    panel = panel_from(np.random.default_rng(0).poisson(rates), 7, delisted_from=np.array([999] * 7 + [248]))
    origins, levels = [220, 227, 233, 238, 245, 252], [[]]
    models = [SMALL_BOOSTER, {"name": "random_forest", "rows": 500, "trees": 2}, "ets"]
    with started(config_with(models=models, reconcile={"models": ["ets"], "trust": 0.5})) as job:
        members, of_totals = Members(job.config.members, job.task, job.watch), total_members(job, levels)
        hierarchy = Hierarchy.of(panel, levels)
        validation = cross_validate(job, panel, Splits([origins], 238), members, hierarchy, of_totals)
        learned = calibrate(job, validation)
        first = replace(fixed_combiner(job, validation), options=learned.combiner.options)
        combined = combine(validation.members, first.copy(), validation.sales)
        backtest = finish(
            job, validation.members, combined, Finishing(hierarchy, 0.5, learned.uncertainty.series, True)
        )
        forecaster = FittedPipeline(
            job, members, of_totals, levels, 0.5, learned.uncertainty, first, panel.ids, panel.calendar.date(219)
        )
        nights = [forecaster.predict(panel.upto(origin)).series for origin in origins]
    np.testing.assert_allclose([night.forecast for night in nights], backtest.forecast, rtol=1e-5)
    np.testing.assert_array_equal([night.quantiles for night in nights], backtest.quantiles)
    assert not backtest.forecast[4, 7, 3:].any() and (backtest.forecast != backtest.before_totals).any()


@pytest.mark.parametrize(
    ("limit", "expected", "alerts"), [({}, 10.5, 1), ({"limit": 0.02}, 10.2, 0), ({"limit": 9}, 20, 1)]
)
def test_totals_pull_only_so_far_and_say_so(limit, expected, alerts):
    sales = np.full((4, 60), 10.0)
    sales[:, :30] = 30
    reconcile = {"models": ["mean"], "trust": 1, **limit}
    prediction = issue(panel_from(sales), models=["naive"], demand=False, reconcile=reconcile)[2]
    assert prediction.series.forecast == pytest.approx(expected)
    assert [alert.kind for alert in prediction.alerts] == ["totals_pull"] * alerts
    assert all(f"raised the forecast for all series by {expected / 10 - 1:.0%}" in a.message for a in prediction.alerts)


def test_totals_do_not_flatten_a_peak_that_only_a_few_series_have():
    sales = np.random.default_rng(0).poisson(100, (12, 400)).astype(float)
    days = panel_from(sales).calendar.dates(np.arange(414))
    is_payday = days.astype("datetime64[M]") + np.timedelta64(9, "D") == days
    sales[:2, is_payday[:400]] *= 4
    settings = {"models": ["moving_average"], "reconcile": {"models": ["moving_average"], "trust": 1}}
    forecast = issue(panel_from(sales, 14), **settings)[2].series.forecast
    assert forecast[:, is_payday[400:]].ravel() == pytest.approx([400] * 2 + [100] * 10, rel=0.08)
