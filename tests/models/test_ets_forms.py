import itertools

import numpy as np
import pytest
from pydantic import ValidationError
from statsforecast.ets import ets_f, forecast_ets

from shelfcast.models.registry import ModelSpec
from tests.models.simulated import fitted, panel_of

TIME = np.arange(48)
WAVE = np.resize([-1, 0.5, 1, -0.5], 48)
NOISE = np.random.default_rng(0).normal(size=48)
SALES = ((100 + 2 * TIME) * (1 + 0.15 * WAVE) + 2 * NOISE).astype(np.float32)


@pytest.mark.parametrize(
    "form", ["".join(parts) for parts in itertools.product("AM", ["N", "A", "Ad", "M", "Md"], "NAM")]
)
def test_every_form_forecasts_as_statsforecast_does(form):
    reference = ets_f(SALES.astype(float), 4, form.replace("d", ""), damped="d" in form, restrict=False)
    _, forecast = fitted("ets", panel_of(SALES, 6, "quarterly"), form=form)
    expected = forecast_ets(reference, 6)["mean"]
    if "d" in form:
        # statsforecast damps by φ + φ + φ² + …, not φ + φ² + φ³ + …: run on from its last state with its own filter.
        for step in range(1, 6):
            expected[step] = forecast_ets(ets_f(np.r_[SALES, expected[:step]], 4, reference), 1)["mean"][0]
    assert forecast == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("form", "truth"),
    [
        ("simple", np.full(48, 100.0)),
        ("holt", 100.0 + 3 * TIME),
        ("damped", 300 - 200 * 0.95**TIME),
        ("exponential", 100 * 1.03**TIME),
        ("additive_holt_winters", 100 + 3 * TIME + 20 * WAVE),
        ("multiplicative_holt_winters", (100 + 3 * TIME) * (1 + 0.2 * WAVE)),
        ("auto", (100 + 3 * TIME) * (1 + 0.2 * WAVE)),
    ],
)
def test_each_named_form_continues_its_own_kind_of_series(form, truth):
    _, forecast = fitted("ets", panel_of((truth + 0.2 * NOISE)[:42], 6, "quarterly"), form=form)
    assert forecast == pytest.approx(truth[42:], rel=0.015)


def test_simple_smoothing_recovers_alpha():
    noise = np.random.default_rng(1).normal(size=2000)
    model, _ = fitted("ets", panel_of(200 + noise + 0.3 * (noise.cumsum() - noise), 1, "daily"), form="simple")
    assert model.fitted["000"]["smoothing"][0] == pytest.approx(0.3, abs=0.04)


def test_holt_winters_takes_a_season_of_52_weeks():
    truth = 100 + 30 * np.sin(2 * np.pi * np.arange(170) / 52)
    _, forecast = fitted("ets", panel_of(truth[:160] + np.resize(NOISE, 160), 10, "weekly"), form="ANA")
    assert forecast == pytest.approx(truth[160:], abs=3)


def test_bic_prefers_a_simpler_form_than_aic():
    panel = panel_of(100 + 0.2 * WAVE + NOISE, 1, "quarterly")
    forms = [fitted("ets", panel, form="ANZ", criterion=name)[0].fitted["000"]["form"] for name in ("aic", "bic")]
    assert forms == ["ANAN", "ANNN"]


def test_a_form_that_cannot_be_used_says_why():
    panel = panel_of(np.where(TIME == 20, 0, SALES), 1)
    assert "has zeros" in fitted("ets", panel, form="MAM")[0].predict(panel, 48).skipped[0]
    with pytest.raises(AssertionError, match="needs two seasons, 24 periods, and it has 20"):
        fitted("ets", panel.upto(20), form="AAA")
    with pytest.raises(ValidationError, match="'ANdN' is not a form"):
        ModelSpec(name="ets", form="ANdN")
