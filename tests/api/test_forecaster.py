"""`shelfcast.Forecaster`: frames in, frames out, and no refit."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from sklearn.linear_model import Ridge

import shelfcast
from shelfcast import Forecaster, InputError
from shelfcast.data.generate import LAST_DAY, generate
from tests.panels import SMALL_BOOSTER
from tests.shop import ROOT, Shop, day, steady_sales

KEYS = ["store", "item"]
QUICK = {"models": ["seasonal_naive", "moving_average"], "hierarchy": [], "backtest": {"origins": 4}}
SALES = steady_sales()


def until(night):
    return SALES.filter(pl.col("date") <= day(night))


@pytest.fixture(scope="module")
def naive():
    return Forecaster(4, keys=KEYS, models=["naive"], hierarchy=[], demand=False).fit(until(0))


@pytest.fixture(scope="module")
def shop():
    made = generate(2, 5, 150, horizon=7)
    models = [SMALL_BOOSTER, Ridge(alpha=9.0), "ets"]
    settings = {"horizon": 7, "keys": KEYS, "known": ["price", "promo"], "models": models, "hierarchy": []}
    return made, settings, Forecaster(**settings).fit(made.sales, attributes=made.items)


def test_a_plan_that_comes_after_the_fit_is_followed_and_leaves_no_trace(shop):
    made, settings, model = shop
    at_once = shelfcast.forecast(made.sales, future=made.plan, attributes=made.items, **settings)
    later = model.predict(future=made.plan)
    # A fit that has the plan also knows what follows its last rows.
    assert (later["forecast"] - at_once["forecast"]).abs().sum() < 0.03 * at_once["forecast"].sum()
    promoted = model.predict(future=made.plan.with_columns(promo=1))
    assert promoted["forecast"].sum() > 1.05 * at_once["forecast"].sum()
    assert_frame_equal(model.predict(future=made.plan), later)


def test_the_leaderboard_can_be_worked_out_from_the_cross_validation(shop):
    made, _, model = shop
    table = model.cross_validation
    assert table.columns == [
        *KEYS,
        "cutoff",
        "date",
        "sales",
        "lightgbm",
        "Ridge",
        "ets",
        "ensemble",
        "q10",
        "q50",
        "q90",
    ]
    assert (table["date"] - table["cutoff"]).dt.total_days().unique().sort().to_list() == list(range(1, 8))
    assert table.join(made.sales, on=[*KEYS, "date"]).select(pl.col("sales") == pl.col("sales_right")).to_series().all()
    scores = {row["model"]: row for row in model.leaderboard.to_dicts()}
    for name in ("Ridge", "ets", "ensemble"):
        assert (table[name] - table["sales"]).abs().mean() == pytest.approx(scores[name]["mae"], rel=1e-5)
    inside = table["sales"].is_between(table["q10"], table["q90"]).mean()
    assert inside == pytest.approx(scores["ensemble"]["coverage"])


@pytest.mark.parametrize("first", [None, -20, 1], ids=["whole history", "overlap", "only new days"])
def test_newer_sales_move_the_origin(naive, first):
    newer = until(3) if first is None else until(3).filter(pl.col("date") >= day(first))
    ahead = naive.predict(newer)
    assert ahead["date"].unique().sort().to_list() == [day(night) for night in range(4, 8)]
    assert ahead.filter(date=day(4))["forecast"].to_list() == newer.filter(date=day(3))["sales"].to_list()
    assert naive.predict()["date"].min() == day(1)


def test_newer_sales_fit_nothing_and_give_a_later_nights_forecast(tmp_path, monkeypatch):
    settings = {"models": ["tests.troubled:Level", "smoothing"], "ensemble": {"name": "average", "tracking": False}}
    job = Shop(tmp_path, **settings)
    job.night(0)
    model = Forecaster(4, keys=KEYS, **QUICK | settings).fit(until(0))
    monkeypatch.setenv("FIT_LOG", str(tmp_path / "fits"))
    assert_frame_equal(model.predict(until(5)), job.night(5).forecast)
    assert not (tmp_path / "fits").exists()


@pytest.mark.parametrize(
    ("newer", "message"),
    [
        (until(-2), "the fit has seen those up to"),
        (until(9).filter(pl.col("date") > day(4)), "no row is dated between 2016-03-16 and 2016-03-21"),
        (until(3).filter(pl.col("date") > day(0), store="S0"), "has 4 rows a period, where the fit's sales had 12"),
    ],
)
def test_sales_that_would_mislead_are_refused(naive, newer, message):
    with pytest.raises(InputError, match=message):
        naive.predict(newer)


def test_a_day_on_which_the_shop_always_closes_is_no_gap():
    open_days = SALES.filter(pl.col("date").dt.weekday() < 7)
    model = Forecaster(2, keys=KEYS, **QUICK).fit(open_days.filter(pl.col("date") <= day(3)))
    assert model.predict(open_days.filter(date=day(5)))["date"].min() == day(6)


def test_the_whole_history_of_some_series_forecasts_those_alone(naive):
    assert naive.predict(until(3).filter(store="S1"))["store"].unique().to_list() == ["S1"]


def test_partitions_are_pooled_saved_and_matched_by_name(tmp_path):
    model = Forecaster(4, keys=KEYS, partition_by="store", **QUICK).fit(until(0))
    table, scores = model.cross_validation, dict(model.leaderboard["model", "mae"].rows())
    assert scores["ensemble"] == pytest.approx((table["ensemble"] - table["sales"]).abs().mean())
    model.save(tmp_path / "model")
    some = Forecaster.load(tmp_path / "model").predict(until(2).filter(store="S2"))
    assert_frame_equal(some, model.predict(until(2)).filter(store="S2"))
    with pytest.raises(InputError, match="store=S9 is new"):
        model.predict(until(2).with_columns(pl.col("store").replace("S2", "S9")))


NOTEBOOK = """
import numpy, polars, shelfcast
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

class Median(shelfcast.Model):
    def fit(self, panel): ...
    def predict(self, panel, origin):
        return shelfcast.Forecast(numpy.median(panel.sales[:, :origin], 1)[:, None].repeat(panel.horizon, 1))

pipeline = make_pipeline(FunctionTransformer(lambda x: x.clip(-2, 2)), Ridge())
model = shelfcast.Forecaster(
    3, keys=["store", "item"], models=[Median, pipeline], hierarchy=[], features={"custom": [lambda rows: rows["step"]]}
)
model.fit(polars.read_parquet("sales.parquet")).save("model")
model.predict().write_parquet("expected.parquet")
"""


def test_what_a_notebook_defined_loads_in_another_process(tmp_path):
    until(0).write_parquet(tmp_path / "sales.parquet")
    subprocess.run([sys.executable, "-c", NOTEBOOK], cwd=tmp_path, env={"PYTHONPATH": str(ROOT)}, check=True)
    model = Forecaster.load(tmp_path / "model")
    assert_frame_equal(model.predict(), pl.read_parquet(tmp_path / "expected.parquet"))
    assert {"Median", "Pipeline"} < set(model.leaderboard["model"])
    assert_frame_equal(model.fit(until(0)).predict(), pl.read_parquet(tmp_path / "expected.parquet"), rel_tol=1e-3)


def test_a_saved_model_keeps_everything_and_overwrites_only_its_own_kind(shop, tmp_path):
    made, _, model = shop
    for _ in range(2):
        model.save(tmp_path / "model")
    loaded = Forecaster.load(str(tmp_path / "model"))
    assert_frame_equal(loaded.predict(future=made.plan), model.predict(future=made.plan))
    assert_frame_equal(loaded.cross_validation, model.cross_validation)
    with pytest.raises(InputError, match="holds other files"):
        model.save(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["model"]
    (tmp_path / "model/history/sales.parquet").write_text("")
    for folder, message in ((tmp_path, "has no forecaster.json"), (tmp_path / "model", "is damaged")):
        with pytest.raises(InputError, match=message):
            Forecaster.load(folder)


def test_a_model_that_cannot_be_stored_fails_at_the_save_and_spares_the_earlier_one(naive, tmp_path):
    naive.save(tmp_path / "model")
    with pytest.raises(shelfcast.ShelfcastError, match="cannot be pickled"):
        Forecaster(4, keys=KEYS, models=["tests.troubled:Unpicklable"], hierarchy=[]).fit(until(0)).save(
            tmp_path / "model"
        )
    assert_frame_equal(Forecaster.load(tmp_path / "model").predict(), naive.predict())


def test_a_plot_shows_the_sales_and_the_last_forecast(shop):
    made, _, model = shop
    store, item = made.sales.select(KEYS).row(0)
    ahead = model.predict(future=made.plan)
    sold, low, high, forecast = model.plot(store=store, item=item).data
    own = ahead.filter(store=store, item=item)
    np.testing.assert_allclose([low.y, high.y, forecast.y], own["q10", "q90", "forecast"].to_numpy().T)
    assert sold.y[-1] == made.sales.filter(store=store, item=item, date=LAST_DAY)["sales"].item()
    summed = model.plot(store=store)
    assert summed.layout.title.text == f"Sum of 5 series, store={store}" and len(summed.data) == 2
    assert summed.data[1].y.sum() == pytest.approx(ahead.filter(store=store)["forecast"].sum(), rel=1e-5)
    with pytest.raises(InputError, match=f"Did you mean '{item}'"):
        model.plot(item=item + "x")


def test_nothing_works_before_a_fit_and_a_short_history_has_no_backtest():
    model = Forecaster(2, models=["naive"])
    with pytest.raises(shelfcast.ShelfcastError, match="Call `fit` first"):
        model.predict()
    with pytest.raises(InputError, match="Give it to `fit`"):
        Forecaster(2, future="plan.csv").fit(SALES)
    model.fit(pd.DataFrame({"date": pd.date_range("2024-01-01", periods=4), "sales": 3}))
    assert model.leaderboard.empty and model.cross_validation.empty
    assert model.predict()["forecast"].tolist() == [3, 3]
