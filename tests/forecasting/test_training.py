from dataclasses import replace
from datetime import date, timedelta
from functools import cache

import numpy as np
import polars as pl
import pytest

from shelfcast.data.generate import generate
from shelfcast.data.load import panel_from_frames
from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.evaluation.origins import BacktestOptions, backtest_splits
from shelfcast.forecasting.cross_validation import backtest_members
from shelfcast.forecasting.evaluation import evaluate
from shelfcast.forecasting.frames import output_frames
from shelfcast.forecasting.job import started
from shelfcast.forecasting.members import Members
from shelfcast.models.base import Forecast, Model
from shelfcast.nightly.metadata import forecast_notices
from tests.panels import SHOP, SMALL_BOOSTER, config_with, issue, panel_from, shop_panel, with_other_future

CHEAP = {"models": [SMALL_BOOSTER, "moving_average"], "reconcile": {"models": ["seasonal_naive"], "trust": 0.5}}
LEVELS = [[], ["category"], ["store"], ["store", "department"]]


class Fragile(Model):
    def fit(self, panel):
        pass

    def predict(self, panel, origin):
        return Forecast(np.array([np.nan, 1e9, 5.0])[:, None] * np.ones(panel.horizon))


class Broken(Fragile):
    def fit(self, panel):
        raise RuntimeError("no licence")


@cache
def shop_run():
    forecaster, evaluation, issued = issue(shop_panel(), hierarchy=LEVELS, lead_time=5, **CHEAP)
    return evaluation, output_frames(issued, forecaster.job.config)


def test_the_leaderboard_holds_members_combiners_and_the_benchmark():
    board = {row["model"]: row for row in shop_run()[0].leaderboard.to_dicts()}
    combiners = {"average", "selection", "composition", "least_squares", "lavr"}
    assert (
        set(board)
        == {"lightgbm", "moving_average", "ensemble", "seasonal_naive", "best_simple", "fixed_weights"} | combiners
    )
    assert board["lavr"]["rmsse"] < 0.85 * board["seasonal_naive"]["rmsse"]
    assert board["lavr"]["beats_benchmark"] == 1


def test_skill_is_the_share_of_the_benchmarks_error_that_is_removed():
    # Sales rise by one a day: tomorrow is 1 above today, and 7 above the same weekday last week.
    _, evaluation, _ = issue(panel_from(np.arange(100.0, 200), 1), models=["naive"], metric="mae", demand=False)
    naive = evaluation.leaderboard.row(by_predicate=pl.col("model") == "naive", named=True)
    assert (naive["mae"], naive["skill"]) == pytest.approx((1, 6 / 7))


def test_scores_by_step_and_attribute_cover_the_same_cells():
    evaluation = shop_run()[0]
    stores = evaluation.by_attribute.filter(model="ensemble", attribute="store")
    whole = evaluation.leaderboard.row(by_predicate=pl.col("model") == "ensemble", named=True)
    assert np.average(stores["rmsse"], weights=stores["series"] - stores["rmsse_left_out"]) == pytest.approx(
        whole["rmsse"]
    )
    assert evaluation.by_step.filter(model="ensemble")["step"].to_list() == [1, 2, 3, 4, 5, 6, 7]


@pytest.mark.parametrize("level", LEVELS)
def test_every_level_adds_up(level):
    frames = shop_run()[1]
    rows = frames["forecast"].join(shop_panel().descriptors, on=["store", "item"])
    summed = rows.group_by(*level, "date").agg(pl.sum("forecast")).sort(*level, "date")
    totals = frames["totals"].filter(level="/".join(level) or "total").sort(*level, "date")
    np.testing.assert_allclose(totals["forecast"], summed["forecast"], rtol=1e-5)


@pytest.mark.parametrize("table", ["forecast", "totals", "lead_time"])
def test_quantiles_are_ordered_and_never_negative(table):
    quantiles = shop_run()[1][table].select("q10", "q50", "q90").to_numpy()
    assert (quantiles >= 0).all() and (np.diff(quantiles) >= 0).all() and quantiles[:, 2].sum() > quantiles[:, 0].sum()


def test_lead_time_demand_is_not_the_sum_of_the_periods_quantiles():
    frames = shop_run()[1]
    days = frames["forecast"].filter(pl.col("date") <= frames["lead_time"]["date"][0])
    assert frames["lead_time"]["forecast"].sum() == pytest.approx(days["forecast"].sum(), rel=1e-5)
    assert days["forecast"].sum() < frames["lead_time"]["q90"].sum() < 0.95 * days["q90"].sum()


@pytest.mark.parametrize("backtest", [{}, {"folds": 2, "window": 200}])
def test_sales_after_a_scored_origin_change_no_forecast_made_there(backtest):
    panel, found = shop_panel(), []
    config = config_with(backtest={"origins": 4, **backtest}, **CHEAP | {"reconcile": {"models": ["moving_average"]}})
    splits = backtest_splits(panel, config.backtest)
    for version in (panel, with_other_future(panel, splits.scored_from)):
        with started(config) as job:
            found.append(evaluate(job, backtest_members(job, version, splits)).forecasts)
    for name in found[0]:
        np.testing.assert_array_equal(found[0][name][0], found[1][name][0], err_msg=name)
    assert (found[0]["ensemble"][1] != found[1]["ensemble"][1]).any()


def test_a_member_that_fails_is_dropped_and_the_reason_recorded():
    panel = panel_from(np.random.default_rng(0).poisson(5, (3, 60)))
    forecaster, _, issued = issue(panel, models=[f"{__name__}:Fragile", f"{__name__}:Broken"], hierarchy=[])
    series = output_frames(issued, forecaster.job.config)["series"]
    assert series["method"].to_list() == ["moving_average", "moving_average", "ensemble"]
    assert series["fallbacks"].str.contains("Broken: RuntimeError: no licence").all()
    assert "Fragile: returned NaN" in series["fallbacks"][0] and "Fragile: exploded" in series["fallbacks"][1]
    np.testing.assert_allclose(issued.series.forecast[:, 0], [*panel.sales[:2, -28:].mean(axis=1), 5], rtol=1e-6)
    assert {(n.code, n.count) for n in forecast_notices(forecaster, issued)} == {
        ("member_failed", 2),
        ("member_failed", 3),
        ("moving_average", 2),
        ("unseen_season", 4),
    }


def test_each_zero_forecast_is_put_down_to_its_own_cause():
    days, start = 1240, date(2021, 1, 4)
    sales = np.random.default_rng(0).poisson(30, (40, days))
    sales[0, [(start + timedelta(day)).month not in (6, 7) for day in range(days)]] = 0
    shut = {"Stocktaking": [100, 300, 700, days + 10], "Flood": [200, 500, 900]}
    sales[:, [100, 300, 700, 200, 500, 900]] = 0
    events = {name: np.datetime64(start) + np.array(offsets) for name, offsets in shut.items()}
    forecaster, _, issued = issue(panel_from(sales, 14, start=start, events=events), models=["naive"], hierarchy=[])
    notices = {notice.code: notice for notice in forecast_notices(forecaster, issued)}
    assert notices["closed"].message == "40 forecasts are zero, as Stocktaking has always meant no sales."
    # The horizon starts on 28 May, and the first series' season on 1 June.
    assert notices["not_selling"].count == 4


def test_summed_medians_come_with_a_warning():
    forecaster, _, issued = issue(shop_panel(), models=["naive"], metric="wape", hierarchy=[[]], reconcile={"trust": 0})
    assert "summed_median" in [notice.code for notice in forecast_notices(forecaster, issued)]


def test_totals_are_used_only_where_the_backtest_shows_a_gain():
    # Each series is too sparse to show its weekly pattern, but their total shows it clearly.
    week = np.tile([1, 1, 1, 1, 1, 4, 4], 40)
    panel = panel_from(np.random.default_rng(0).poisson(0.4 * week, (200, 280)), horizon=7)
    helpful, _, issued = issue(panel, models=["mean"], reconcile={"models": ["seasonal_naive"]})
    useless, *_ = issue(panel, models=["mean"], reconcile={"models": ["naive"]})
    assert helpful.reconciliation_weight >= 0.5 and useless.reconciliation_weight == 0
    total = Hierarchy.of(panel, [[]]).total(issued.series.forecast)[0]
    assert total[5] > 1.7 * total[0]


def test_stock_outs_do_not_bias_the_forecast_of_demand():
    # Several shops: one shop's total is off by a few percent from its seasons and best sellers alone.
    totals = np.zeros(2)
    for seed in (1, 2, 3):
        shop = generate(1, 300, 760, horizon=14, seed=seed)
        out = pl.Series(np.random.default_rng(seed).random(shop.sales.height) < 0.2)
        sales = shop.sales.with_columns(sales=pl.col("sales") * ~out, in_stock=pl.col("in_stock") & ~out)
        panel = panel_from_frames(config_with(14).data, 14, sales, shop.plan, [shop.items])
        models = [{"name": "lightgbm", "rows": 15_000, "trees": 60}]
        forecaster, _, issued = issue(panel, models=models, hierarchy=[], quantiles=[], backtest={"origins": 2})
        forecast = output_frames(issued, forecaster.job.config)["forecast"]
        totals += forecast.join(shop.truth, on=["store", "item", "date"]).select("forecast", "expected").sum().row(0)
    assert totals[0] / totals[1] == pytest.approx(1, abs=0.03)


def test_new_items_are_labelled_and_delisted_ones_stop():
    shop = generate(2, 14, 300, horizon=7)
    gone = (pl.col("item") == "bakery-0001") & (pl.col("date") > shop.sales["date"].sort()[shop.sales.height // 2])
    sales = shop.sales.filter(~gone, pl.col("item") != "juice-0004")
    panel = panel_from_frames(config_with(data=SHOP).data, 7, sales, shop.plan.filter(~gone), [shop.items])
    forecaster, _, issued = issue(panel, models=["moving_average"], hierarchy=[])
    frames = output_frames(issued, forecaster.job.config)
    assert frames["series"].filter(item="juice-0004").select("kind", "method").rows() == [("new", "similar_items")] * 2
    assert frames["series"].filter(item="bakery-0001")["method"].to_list() == ["delisted"] * 2
    assert (frames["forecast"].filter(item="juice-0004")["forecast"] > 0).all()
    assert frames["forecast"].filter(item="bakery-0001").select("forecast", "q90").to_numpy().max() == 0


@pytest.mark.parametrize("periods", [1, 2, 5, 6, 9, 20])
@pytest.mark.parametrize("value", [0, 3])
def test_a_very_short_history_still_gets_a_forecast(periods, value):
    panel = panel_from(np.full((2, periods), value), horizon=10)
    _, evaluation, issued = issue(panel, models=[SMALL_BOOSTER, "ets", "naive"], lead_time=10)
    assert (evaluation is None) == (not backtest_splits(panel, BacktestOptions()).origins)
    np.testing.assert_allclose(issued.series.forecast, value, atol=0.05)
    assert np.isfinite(issued.series.quantiles).all() and np.isfinite(issued.lead_time.quantiles).all()


def test_the_demand_of_a_fit_serves_only_a_forecast_from_the_same_sales():
    panel = shop_panel()
    with started(config_with(models=["naive"])) as job:
        members, doubled = Members(job.config.members, job.task, job.watch), replace(panel, sales=2 * panel.sales)
        for later, origin, is_reused in ((panel, 400, True), (panel, 401, False), (doubled, 400, False)):
            fitted = members.fit(panel.upto(400))
            assert (members.demand_at(later.upto(origin)) is fitted) == is_reused
