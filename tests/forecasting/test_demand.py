"""The demand stage inside the whole pipeline."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import shelfcast
from shelfcast.data.amendments import Correction
from shelfcast.evaluation.origins import Splits
from shelfcast.forecasting.cross_validation import cross_validate
from shelfcast.forecasting.job import started
from shelfcast.forecasting.members import Members
from tests.panels import SMALL_BOOSTER, config_with, issue, panel_from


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
    assert (backtest[3, :, 0, 0] < 1).all() and backtest[4, 0, :3, 0] == pytest.approx([30, 30, 75], rel=0.12)


def test_scores_stay_on_recorded_sales_and_one_freak_moves_no_other_series():
    settings = {"models": ["moving_average"], "reconcile": {"models": ["moving_average"], "trust": 0.75}}
    panel = troubled()
    _, evaluation, prediction = issue(panel.upto(250), **settings)
    assert np.nanmax(evaluation.scorer.actuals) == panel.sales[1, 232]
    # The third series has sold about 72 a day for 22 days. Over the next week, nine tenths of that rise are kept.
    assert prediction.series.forecast.mean(axis=1) == pytest.approx([30, 30, 68, 30, 30, 30], rel=0.1)
    assert sorted(alert.kind for alert in prediction.alerts) == ["level_shift", "outlier", "stock_out", "totals_pull"]


def test_a_member_on_recorded_sales_sees_a_new_level_as_it_is_and_sits_out_a_bulk_order():
    models = ["moving_average", {"name": "moving_average", "label": "plain"}]
    with started(config_with(models=models, demand={"recorded": ["plain"]})) as job:
        members, panel = Members(job.config.members, job.task, job.watch), troubled()
        members.fit(panel.upto(236))
        forecasts = members.predict(panel, [236])
        unedited = job.config.members[0].build(job.task).predict(panel, 236).values
    (_, plain), others = forecasts.values[0], [0, 2, 3, 4, 5]
    assert plain[others] == pytest.approx(unedited[others]) and np.isnan(plain[1]).all()
    assert "one-off" in forecasts.latest["plain"].skipped[1]


def test_a_misspelt_reader_of_recorded_sales_is_named():
    with started(config_with(models=["naive", "ets"], demand={"recorded": ["naiv"]})) as job:
        assert "'naiv' is not in `models`. Did you mean 'naive'" in job.notices[0].message


def test_the_only_member_reads_demand_whatever_it_is_called():
    settings = {"models": [{"name": "moving_average", "label": "random_forest"}], "hierarchy": []}
    assert issue(troubled().upto(236), **settings)[2].series.forecast[1] == pytest.approx(30, rel=0.1)


def test_a_change_that_may_not_last_widens_the_range():
    rates = np.full((12, 250), 100.0)
    rates[0], rates[0, -10:], rates[1] = 50, 150, 125
    forecast = issue(panel_from(np.random.default_rng(0).poisson(rates), 7), models=["ets"], hierarchy=[])[2].series
    width = np.ptp(forecast.quantiles[:, -1], axis=1)
    assert forecast.forecast[0, -1] == pytest.approx(forecast.forecast[1, -1], rel=0.12) and width[0] > 2 * width[1]


def test_corrected_sales_give_the_weights_and_ranges_of_right_ones():
    right = panel_from(np.random.default_rng(0).poisson(30, (6, 200)), 7)
    right.sales[2, 170:190] = 30
    wrong = replace(right, sales=right.sales.copy())
    wrong.sales[2, 170:190] = 900
    line = Correction(
        keys={"item": "0002"}, first=right.calendar.date(170), last=right.calendar.date(189), sales=30, line=2
    )
    settings = {"models": ["naive", "moving_average"], "demand": False, "ensemble": {"lambda": 10}}
    forecasts = []
    for panel in (right, replace(wrong, corrections=(line,))):
        forecaster, evaluation, _ = issue(panel.upto(185), **settings)
        night = forecaster.predict(panel)
        forecasts.append((night.weights, night.series.quantiles, night.totals.quantiles, evaluation.scorer.actuals))
    for expected, got in zip(*forecasts, strict=True):
        np.testing.assert_array_equal(got, expected)


def test_a_backtest_says_what_the_stage_gains_by_running_without_it(tmp_path):
    panel = troubled()
    dates = panel.calendar.dates(np.arange(260))
    sales = pl.DataFrame({"item": np.repeat(panel.ids, 260), "date": np.tile(dates, 6), "sales": panel.sales.ravel()})
    sales.write_csv(tmp_path / "sales.csv")
    config = {"data": {"sales": str(tmp_path / "sales.csv"), "keys": ["item"]}, "horizon": 7, "output": str(tmp_path)}
    config |= {"models": [SMALL_BOOSTER, "ets"], "hierarchy": [], "mlflow": {"enabled": False}}
    result = shelfcast.backtest(config)
    on, off = (
        dict(one.leaderboard["model", "rmsse"].rows())
        for one in (result, shelfcast.backtest(config | {"demand": False}))
    )
    assert on["without_demand_stage"] == off["ensemble"] > on["ensemble"] and "without_demand_stage" not in off
    assert (
        f"The demand stage gains {1 - on['ensemble'] / off['ensemble']:.1%}"
        in (result.folder / "report.html").read_text()
    )

    run = shelfcast.run(config, as_of=dates[249].item())
    listed = run.tables["findings"].filter(pl.col("sure") > 0.9).select("item", "kind", "from", "to")
    assert listed.rows() == [
        ("0000", "stock_out", dates[225].item(), dates[239].item()),
        ("0002", "level_shift", dates[228].item(), dates[249].item()),
        ("0001", "outlier", dates[232].item(), dates[232].item()),
    ]
