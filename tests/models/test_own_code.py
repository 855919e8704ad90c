"""A user's regressors and features: how they are named, what they see, and what a bug in them shows."""

import numpy as np
import polars as pl
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from xgboost import XGBRegressor

import shelfcast
from shelfcast.config import load_config
from shelfcast.features.options import FeatureOptions
from shelfcast.features.rows import forecast_rows
from shelfcast.features.schema import Schema
from shelfcast.features.table import build_table
from shelfcast.models.base import Task
from shelfcast.models.boosting import Boosting
from shelfcast.models.local import LocalModel
from shelfcast.models.registry import ModelSpec
from tests.panels import SMALL_BOOSTER, config_with, panel_from, shop_panel, with_other_future
from tests.shop import Shop, day, steady_sales

SALES = steady_sales().filter(pl.col("date") <= day(0))
READY = make_pipeline(StandardScaler(), Ridge())


class Buggy(RegressorMixin, BaseEstimator):
    def fit(self, x, y):
        return {}["slope"]

    def predict(self, x):
        return np.zeros(len(x))


class BuggyPerSeries(LocalModel):
    def default_budget(self, calendar):
        return 100

    def fit_series(self, series):
        return {}["level"]

    def forecast_series(self, parameters, series, origins):
        return np.zeros((len(origins), series.horizon))


def forecast(**settings):
    return shelfcast.forecast(SALES, keys=["store", "item"], horizon=3, hierarchy=[], **settings)


@pytest.mark.parametrize(
    ("given", "path", "params"),
    [
        (Ridge(alpha=3.0), "sklearn.linear_model.Ridge", {"alpha": 3.0}),
        (Ridge, "sklearn.linear_model.Ridge", None),
        (XGBRegressor(max_depth=2), "xgboost.sklearn.XGBRegressor", {"max_depth": 2}),
        ({"name": "sklearn.linear_model.Ridge", "params": {"alpha": 2}}, "sklearn.linear_model.Ridge", {"alpha": 2}),
        ({"name": "sklearn", "estimator": Ridge(tol=0.1)}, "sklearn.linear_model.Ridge", {"tol": 0.1}),
        (f"{__name__}:READY", f"{__name__}:READY", None),
    ],
)
def test_a_regressor_becomes_plain_settings(given, path, params):
    spec = ModelSpec.model_validate(given)
    assert (spec.name, spec.options["estimator"], spec.options.get("params")) == ("sklearn", path, params)


def test_two_of_a_kind_are_numbered_and_set_by_their_titles():
    config = config_with(models=[Ridge(), Ridge(alpha=2.0), READY])
    assert [spec.title for spec in config.members] == ["Ridge", "Ridge2", "Pipeline"]
    changed = load_config(config, ["models.Ridge.params.alpha=5", "models.Ridge2.params.alpha=7"])
    assert [spec.options["params"] for spec in changed.members[:2]] == [{"alpha": 5}, {"alpha": 7}]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (LogisticRegression(), "is not a regressor"),
        (StandardScaler(), "is not a regressor"),
        ("sklearn", "estimator: Field required"),
        ({"name": "sklearn.linear_model.Ridge", "params": {"alfa": 1}}, "unexpected keyword argument 'alfa'"),
        ("sklearn.linear_model.Rigde", "has no 'Rigde'"),
        ("no_such_package.Ridge", "Install it"),
        ("json.loads", "neither a subclass of shelfcast.Model nor"),
    ],
)
def test_what_cannot_be_a_member_is_refused_at_once(model, message):
    with pytest.raises(shelfcast.InputError, match=message):
        config_with(models=[model])


@pytest.mark.parametrize(
    "regressor",
    [Ridge(), READY, KNeighborsRegressor(), HistGradientBoostingRegressor(max_iter=40), XGBRegressor(n_estimators=20)],
    ids=lambda regressor: type(regressor).__name__,
)
def test_a_regressor_learns_a_promotion_whatever_its_column_is_called(regressor):
    random = np.random.default_rng(0)
    flag = (random.random((10, 124)) < 0.3).astype(np.float32)
    panel = panel_from(random.poisson(50 * (1 + flag[:, :120])), known={"on [deal] <now>": flag})
    model = ModelSpec.model_validate({"name": regressor, "rows": 2000}).build(Task())
    model.fit(panel)
    values, is_on = model.predict(panel, 120).values, flag[:, 120:] > 0
    assert (values[is_on].mean(), values[~is_on].mean()) == pytest.approx((100, 50), rel=0.2)
    assert not hasattr(regressor, "n_features_in_")


def seen(rows):
    return {
        "price": rows["price"],
        "window": rows["display"] == "window",
        "weekday": rows["date"].astype(int) % 7,
        "step": (rows["date"] - rows["cutoff"]).astype(int) - rows["step"],
        "second": rows["store"] == "S02",
        "last": rows.history(200)[:, -1],
        "first": rows.history(200)[:, 0],
        "visits": rows.history(2, "visits")[:, 0],
    }


def features_of(panel, origin):
    schema = Schema.learn(shop_panel(days=140).upto(100), FeatureOptions(custom=[seen]))
    table = build_table(panel, schema, forecast_rows(panel.n_series, [origin], 7))
    named = {
        name.removeprefix("custom.seen."): values for name, values in zip(table.names, table.values.T, strict=True)
    }
    return {name: values.reshape(-1, 7) for name, values in (named | {"scale": table.scale}).items()}


def test_a_feature_function_sees_the_plan_and_the_past_and_no_more():
    panel = shop_panel(days=140)
    found = features_of(panel, 120)
    np.testing.assert_array_equal(found["price"], panel.known["price"][:, 120:127])
    assert (found["window"] == (panel.known["display"][:, 120:127] == panel.labels["display"].index("window"))).all()
    assert found["second"][:, 0].tolist() == (panel.keys["store"] == "S02").to_list()
    assert not found["step"].any() and np.isnan(found["first"]).all()
    sold = ~np.isnan(found["scale"][:, 0])
    np.testing.assert_allclose((found["last"] * found["scale"])[sold, 3], panel.sales[sold, 119], rtol=1e-5)
    np.testing.assert_array_equal(found["visits"][:, 0], panel.past["visits"][:, 118])
    np.testing.assert_equal(features_of(with_other_future(panel, 120), 120), found)


def test_a_feature_teaches_what_no_built_in_one_knows():
    def every_eleventh(days):
        return days.astype(int) % 11 == 0

    panel = panel_from(np.zeros((10, 150)), horizon=11)
    is_on = every_eleventh(panel.calendar.dates(np.arange(161)))
    panel.sales[:] = np.random.default_rng(0).poisson(30 * (1 + 2 * is_on[:150]), (10, 150))
    peaks = []
    for custom in ([], lambda rows: every_eleventh(rows["date"])):
        model = Boosting(Task(features=FeatureOptions(custom=custom)), rows=3000)
        model.fit(panel)
        peaks.append(model.predict(panel, 150).values[:, is_on[150:]].mean())
    assert peaks[0] < 60 and peaks[1] == pytest.approx(90, rel=0.2)


def test_totals_do_without_a_feature_that_reads_a_key(caplog):
    settings = {"models": ["naive"], "reconcile": {"models": [SMALL_BOOSTER], "trust": 0.5}, "hierarchy": [[]]}
    features = {"custom": [lambda rows: rows["item"] == "I1"]}
    assert len(shelfcast.forecast(SALES, keys=["store", "item"], horizon=3, features=features, **settings)) == 36
    assert "could not" not in caplog.text


@pytest.mark.parametrize(
    ("settings", "line"),
    [
        ({"models": [Buggy()]}, 'return {}["slope"]'),
        ({"models": [BuggyPerSeries]}, 'return {}["level"]'),
        ({"models": [SMALL_BOOSTER], "features": {"custom": [lambda rows: rows["stor"]]}}, "Did you mean 'store'"),
        ({"models": [SMALL_BOOSTER], "features": {"custom": [lambda rows: [1]]}}, "one number for each row"),
    ],
)
def test_a_bug_shows_its_traceback_and_raises_if_no_model_is_left(settings, line, caplog):
    with pytest.raises(shelfcast.ShelfcastError, match="No model"):
        forecast(**settings)
    caplog.clear()
    by_the_others = forecast(**settings | {"models": [*settings["models"], "naive"]})
    assert len(by_the_others) == 36 and "Traceback" in caplog.text and line in caplog.text


def test_a_lone_model_that_forecasts_nothing_fails_a_backtest(tmp_path):
    shop = Shop(tmp_path, models=[{"name": "tests.troubled:Moody", "factor": 1000}])
    shop.export(0)
    with pytest.raises(shelfcast.ShelfcastError, match=r"No model could forecast any series\. Moody: exploded"):
        shelfcast.backtest(shop.config)


def test_the_command_shows_a_bug_and_publishes_nothing(tmp_path, monkeypatch):
    shop = Shop(tmp_path, models=[f"{__name__}:Buggy"])
    shop.export(0)
    code, printed = shop.process()
    assert code == 1 and 'return {}["slope"]' in printed and not (shop.out / "latest").exists()
    (tmp_path / "typo.py").write_text("import numpy\nnumpy.no_such_thing()\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(shelfcast.InputError, match=r"typo\.py\", line 2"):
        config_with(models=["typo:Model"])


def test_a_lone_stored_model_that_can_no_longer_forecast_is_refitted(tmp_path, monkeypatch):
    shop = Shop(tmp_path, models=["tests.troubled:Moody"])
    shop.night(0)
    monkeypatch.setenv("MOODY", "1")
    assert shop.night(1).info["refit_reasons"] == ["no stored model could forecast: ValueError('not with this fit')"]
