"""The default ETS and ARIMA, against statsforecast and against data whose truth is known."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from shelfcast.models import state_space
from shelfcast.models.arima import Arima
from shelfcast.models.arima_filter import forecast_arima
from shelfcast.models.base import Task
from shelfcast.models.effects import Design
from shelfcast.models.ets import Ets
from tests.panels import panel_from

WALK = 50 + np.random.default_rng(0).normal(size=300).cumsum() + np.random.default_rng(1).normal(size=300)
both = pytest.mark.parametrize("kind", [Ets, Arima])


def path_of(y, candidate):
    return state_space.forecast(y[None], np.ones((1, len(y))), np.array([candidate]), np.ones((1, 1)), 6)[0]


def forecast_of(model, panel):
    model.fit(panel)
    return model.predict(panel, panel.n_periods).values


def test_a_candidate_is_statsforecasts_damped_trend():
    from statsforecast.ets import ets_f

    fit = ets_f(WALK, 1, "AAN", damped=True)
    alpha, beta, _, phi = fit["par"][:4]
    level, slope = fit["states"][-1]
    expected = level + slope * np.cumsum(phi ** np.arange(1, 7))
    np.testing.assert_allclose(path_of(WALK, state_space.damped_trend(alpha, beta, phi)), expected, rtol=1e-4)


def test_a_candidate_is_an_arima_1_1_1():
    # By hand, from Δy = gain·e[-1] + Δ(x + e) with x + e = (1 + φ(kick - 1)B)e / (1 - φB).
    gain, kick, phi = 0.2, 0.8, 0.5
    moving_average = [gain - 1 + phi * (kick - 1), phi * (1 - gain - kick)]
    expected = forecast_arima(WALK, [1 + phi, -phi], moving_average, np.array([300]), 6)[0]
    assert moving_average[1] == pytest.approx(0)
    np.testing.assert_allclose(path_of(WALK, (gain, kick, phi)), expected, rtol=1e-4)


def test_a_gap_leaves_the_level_where_it_was():
    gapped = np.insert(WALK, [0, 298, 298, 300], np.nan)
    np.testing.assert_allclose(path_of(gapped, (0.3, 0, 0)), path_of(WALK, (0.3, 0, 0)), rtol=1e-6)


def test_the_weights_find_each_series_own_smoothing():
    alphas, errors = np.array([0.05, 0.3, 0.8]), np.random.default_rng(0).normal(size=(3, 1500))
    y = errors + alphas[:, None] * (errors.cumsum(axis=1) - errors)
    weights = state_space.candidate_weights(y, np.ones(y.shape), np.outer(alphas, [1, 0, 0]), 1)
    assert (weights.diagonal() > 0.9).all()


@both
def test_promotions_are_taken_out_of_the_level_and_put_back(kind):
    random = np.random.default_rng(0)
    promo = (random.random((30, 214)) < 0.15).astype(np.float32)
    promo[:, 193:200], promo[:, 200:207], promo[:, 207:] = 1, 0, 1
    truth = 40 * np.array([1, 0.8, 0.9, 1, 1.2, 1.7, 0.6])[np.arange(214) % 7] * 3**promo
    panel = panel_from(random.poisson(truth[:, :200]), 14, known={"promo": promo})
    assert np.abs(forecast_of(kind(), panel) / truth[:, 200:] - 1).mean() < 0.05


@both
def test_a_short_noisy_series_borrows_the_season_of_the_others(kind):
    truth = np.tile(20 * (1 + 0.5 * np.sin(np.arange(42) * np.pi / 6)), (60, 1))
    panel = panel_from(np.random.default_rng(0).poisson(truth[:, :30]), 12, "monthly", date(2020, 1, 1))
    # Its own two years would put each month's index out by 16%.
    assert np.abs(forecast_of(kind(Task("mean")), panel) / truth[:, 30:] - 1).mean() < 0.09


@both
def test_the_season_keeps_its_phase_when_the_history_starts_later(kind):
    panel, model = panel_from(np.tile([5, 5, 5, 5, 5, 20, 5], (3, 60)), 7), kind()
    expected, later = forecast_of(model, panel), panel.since(3)
    assert expected[0].argmax() == 5
    np.testing.assert_allclose(model.predict(later, later.n_periods).values, expected, rtol=1e-4)


@both
def test_every_series_is_covered_and_a_refit_is_a_fresh_fit(kind):
    panel = panel_from(np.random.default_rng(0).poisson(8, (600, 40)), 2, "monthly", date(2020, 1, 1))
    model = kind()
    model.fit(panel.upto(30))
    model.refit(panel)
    forecast = model.predict(panel, 40)
    assert not forecast.skipped
    np.testing.assert_array_equal(forecast.values, forecast_of(kind(), panel))


@both
def test_a_series_that_stops_selling_fades_though_it_was_fitted_in_logs(kind):
    panel, model = panel_from(np.random.default_rng(0).poisson(50, (5, 260))), kind(Task("median"))
    model.fit(panel.upto(200))
    stopped = replace(panel, sales=panel.sales * (np.arange(260) < 200))
    assert model.predict(stopped, 260).values.max() < 15


def test_without_known_columns_no_stray_memory_reaches_the_effects():
    stray = np.full(8, np.nan, np.float32)
    own = np.lib.stride_tricks.as_strided(stray, (6, 0, 50), (0, 0, 0))
    effect = Design(np.ones((50, 2), np.float32), own).effect(np.full((6, 2), 0.25, np.float32))
    np.testing.assert_array_equal(effect, 0.5)
