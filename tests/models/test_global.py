from datetime import date

import numpy as np
import pytest
from scipy import special

from shelfcast.models.base import Forecast, Model, Task
from shelfcast.models.corrections import Corrected
from shelfcast.models.registry import ModelSpec
from shelfcast.models.tabular import TabularOptions
from shelfcast.models.targets import Target, inverse_boxcox
from tests.panels import SMALL_BOOSTER, panel_from

WEEK = np.array([10, 8, 9, 12, 16, 25, 14.0])


def forecast_of(panel, point="mean", **spec):
    model = ModelSpec(**spec).build(Task(point))
    model.fit(panel)
    return model.predict(panel, panel.n_periods).values


@pytest.mark.parametrize(
    "spec",
    [
        *(
            {"name": "linear", "transform": name}
            for name in ("scale", "log", "boxcox", "difference", "seasonal_difference")
        ),
        {"name": "linear", "strategy": "recursive"},
        {"name": "lightgbm", "trees": 60},
        {"name": "lightgbm", "trees": 60, "strategy": "recursive"},
        {"name": "lightgbm", "trees": 60, "transform": "log"},
        {"name": "random_forest", "trees": 10},
    ],
    ids=str,
)
def test_a_weekly_pattern_is_recovered(spec):
    sizes = np.arange(5, 25)[:, None]
    panel = panel_from(np.random.default_rng(0).poisson(sizes * np.tile(WEEK, 25)), horizon=7)
    errors = forecast_of(panel, rows=5000, **spec) / (sizes * WEEK) - 1
    assert np.abs(errors).mean() < 0.07


@pytest.mark.parametrize(
    "spec", [SMALL_BOOSTER | {"trees": 60, "rows": 8000}, {"name": "random_forest", "rows": 8000}], ids=str
)
@pytest.mark.parametrize(("point", "expected"), [("mean", np.exp(0.32)), ("median", 1), ("mape", np.exp(-0.64))])
def test_the_point_forecast_follows_the_metric(spec, point, expected):
    panel = panel_from(100 * np.random.default_rng(0).lognormal(0, 0.8, (60, 120)), 2, "monthly", date(2010, 1, 1))
    assert forecast_of(panel, point, **spec).mean() == pytest.approx(100 * expected, rel=0.15)


def test_the_box_cox_power_is_recovered():
    target = Target(transform="boxcox")
    target.learn_power(special.inv_boxcox(np.random.default_rng(0).normal(2, 0.7, 20_000), 0.4))
    assert target.power == pytest.approx(0.4, abs=0.05)


@pytest.mark.parametrize("power", [0, 0.3, 1])
def test_the_adjusted_inverse_gives_the_mean(power):
    draws = special.inv_boxcox(np.random.default_rng(0).normal(3, 0.4, 400_000), power)
    assert inverse_boxcox(np.array(3.0), power, 0.16, "mean") == pytest.approx(draws.mean(), rel=0.005)


class Flat(Model):
    Options = TabularOptions

    def fit(self, panel):
        pass

    def predict(self, panel, origin):
        return Forecast(np.full((panel.n_series, panel.horizon), 90.0))


def test_the_corrections_recover_a_bias_and_an_autoregression():
    random, errors = np.random.default_rng(0), np.zeros((300, 120))
    for t in range(1, 120):
        errors[:, t] = 0.7 * errors[:, t - 1] + random.normal(0, 5, 300)
    panel, model = panel_from(100 + errors, horizon=3), Corrected(Flat(corrections=["bias", "autoregression"]))
    model.fit(panel)
    assert model.bias == pytest.approx(0.1, abs=0.01)
    assert model.coefficients == pytest.approx([0.7], abs=0.03)
    expected = 100 + errors[:, -1:] * 0.7 ** np.arange(1, 4)
    assert np.abs(model.predict(panel, 120).values - expected).mean() < 0.6
