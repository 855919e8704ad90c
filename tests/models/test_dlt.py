from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from shelfcast.models import dlt_equations
from shelfcast.runtime.errors import InputError
from tests.models.simulated import fitted, panel_of

WEEK = np.array([-3, -2, -1, 0, 1, 2, 3.0])


def simulate(explained, noise, smoothing=(0.3, 0.2, 0.15, 0.8), season=WEEK, level=100.0):
    """The paper's equations, one period at a time."""
    alpha, slope_rate, season_rate, phi = smoothing
    y, terms, slope = [explained[0] + level + season[0]], [*season, season[0]], 0.0
    for t in range(1, len(noise)):
        y.append(explained[t] + level + phi * slope + terms[t] + noise[t])
        moved = alpha * (y[t] - explained[t] - terms[t]) + (1 - alpha) * (level + phi * slope)
        level, slope = moved, slope_rate * (moved - level) + (1 - slope_rate) * phi * slope
        terms.append(season_rate * (y[t] - explained[t] - level) + (1 - season_rate) * terms[t])
    return np.array(y)


def test_the_recursions_return_the_noise_of_the_papers_equations_and_continue_them():
    noise, smoothing = np.random.default_rng(0).normal(size=60), np.array([0.3, 0.2, 0.15, 0.8])
    y = simulate(np.zeros(60), noise)
    errors = dlt_equations.recursions(y[:, None], np.ones(60, bool), WEEK[:, None], smoothing)[0]
    assert errors[1:, 0] == pytest.approx(noise[1:])
    mode = dlt_equations.Mode(smoothing, np.zeros(0), WEEK, 1, 5)
    assert dlt_equations.paths(mode, y[:40], np.zeros((60, 0)), noise[40:, None])[:, 0] == pytest.approx(y[40:])


def test_known_parameters_are_recovered():
    random = np.random.default_rng(1)
    x = random.normal(size=(2000, 1))
    y = simulate(1.5 * x[:, 0], 0.5 * random.standard_t(5, 2000))
    mode = dlt_equations.posterior_mode(y, x, 7, dlt_equations.Priors(np.zeros(1), np.ones(1), 5), 0.8, None)
    assert mode.smoothing == pytest.approx([0.3, 0.2, 0.15, 0.8], abs=0.06)
    assert (mode.coefficients[0], mode.noise) == pytest.approx((1.5, 0.5), abs=0.04)
    assert mode.first_season == pytest.approx(WEEK, abs=0.5)
    assert 4 <= mode.freedom <= 7


def test_a_general_optimiser_finds_no_higher_posterior():
    random = np.random.default_rng(2)
    x = random.normal(size=(60, 1))
    y = simulate(0.5 * x[:, 0], 0.3 * random.standard_t(5, 60), season=np.array([1.0, -1]))
    mode = dlt_equations.posterior_mode(y, x, 2, dlt_equations.Priors(np.zeros(1), np.full(1, 0.1)), 0.8, 5)

    def cost(point):
        *rates, beta, term, noise = point
        values, season = y[:, None] - beta * x, np.array([[term], [-term]])
        errors = dlt_equations.recursions(values, np.ones(60, bool), season, np.array([*rates, 0.8]))[0][1:]
        priors = stats.norm.logpdf([beta / 0.1, term, -term]).sum() + stats.halfcauchy.logpdf(noise)
        return -stats.t.logpdf(errors, 5, scale=noise).sum() - priors

    ours = [*mode.smoothing[:3], mode.coefficients[0], mode.first_season[0], mode.noise]
    assert cost(ours) < optimize.minimize(cost, ours, bounds=[(0, 1)] * 3 + [(-3, 3)] * 2 + [(0.01, 3)]).fun + 0.02


@pytest.mark.parametrize("trend", ["linear", "loglinear"])
def test_a_global_trend_is_continued_despite_an_outlier_and_a_gap(trend):
    time = np.arange(168)
    truth = 50 + np.resize(WEEK, 168) + (0.5 * time if trend == "linear" else 30 * np.log1p(time / 7))
    sales = truth[:140] + np.random.default_rng(3).normal(0, 0.3, 140)
    sales[100], sales[120:125] = 400, np.nan
    _, forecast = fitted("dlt", panel_of(sales, 28, "daily"), trend=trend, regressors=False)
    assert forecast == pytest.approx(truth[140:], abs=0.6)


def test_a_tight_prior_overrules_the_data_and_a_misspelt_one_is_refused():
    random = np.random.default_rng(4)
    promo = np.r_[random.random(100) < 0.3, 0, 1]
    panel = panel_of(50 + 20 * promo[:100] + random.normal(size=100), 2, "quarterly", promo=promo)
    for priors, uplift in [({}, 20), ({"promo": {"sd": 1e-4}}, 0)]:
        model, planned = fitted("dlt", panel, season=1, priors=priors)
        unplanned = model.predict(replace(panel, known={"promo": np.r_[promo[:100], 0, 0][None]}), 100).values[0]
        assert planned - unplanned == pytest.approx([0, uplift], abs=0.6)
    with pytest.raises(InputError, match="Did you mean 'promo'"):
        fitted("dlt", panel, priors={"prmo": {}})


def test_simulated_quantiles_match_those_of_the_true_process():
    random = np.random.default_rng(5)
    panel = panel_of(simulate(np.zeros(1500), random.normal(size=1500), (0.5, 0, 0, 0.8), level=500), 7, "daily")
    model, centre = fitted("dlt", panel, regressors=False, paths=10_000)
    low, middle, high = model.predict_quantiles(panel, 1500, [0.1, 0.5, 0.9])[0].T
    assert high - low == pytest.approx(2 * 1.2816 * np.sqrt(1 + 0.25 * np.arange(7)), rel=0.1)
    assert middle == pytest.approx(centre, abs=0.1)
