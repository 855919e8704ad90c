import numpy as np
import pytest
from statsforecast.models import MSTL, DynamicOptimizedTheta, Theta

from tests.models.simulated import fitted, panel_of

TIME = np.arange(132)
NOISE = np.random.default_rng(0).normal(size=132)
MONTHLY = ((100 + TIME) * (1 + 0.2 * np.sin(2 * np.pi * TIME / 12)) + NOISE).astype(np.float32)


@pytest.mark.parametrize(
    ("name", "options", "reference"),
    [
        ("mstl", {}, MSTL(12)),
        ("theta", {}, Theta(12)),
        ("theta", {"variant": "dynamic_optimized"}, DynamicOptimizedTheta(12)),
    ],
)
def test_the_forecast_matches_statsforecast(name, options, reference):
    _, forecast = fitted(name, panel_of(MONTHLY, 14), **options)
    assert forecast == pytest.approx(reference.forecast(MONTHLY.astype(float), 14)["mean"], rel=1e-4)


def test_theta_continues_a_line_at_half_its_slope():
    _, forecast = fitted("theta", panel_of(100 + 2.0 * TIME + 0.01 * NOISE), season=1)
    assert np.diff(forecast) == pytest.approx(np.ones(5), abs=0.01)


def test_mstl_repeats_two_seasons_in_step_from_a_later_origin():
    time = np.arange(330)
    truth = 100 + 10 * (time % 7 > 4) + 8 * np.sin(2 * np.pi * time / 30)
    panel = panel_of(truth[:310] + np.random.default_rng(1).normal(0, 0.3, 310), 20, "daily")
    model, forecast = fitted("mstl", panel.upto(299), seasons=[7, 30])
    assert forecast == pytest.approx(truth[299:319], abs=1)
    assert model.predict(panel, 310).values[0] == pytest.approx(truth[310:], abs=1)
