import numpy as np
import pytest
from scipy.optimize import minimize

from shelfcast.ensemble.combiner import Combiner, Pooled
from shelfcast.ensemble.hyperparameters import pool, select_hyperparameters
from shelfcast.ensemble.out_of_sample import OutOfSample
from shelfcast.ensemble.rules import EnsembleOptions
from shelfcast.ensemble.scales import SeriesScales
from shelfcast.ensemble.solver import adapt

RULES = ["average", "selection", "composition", "least_squares", "lavr"]


def solved_by_scipy(matrix, start, penalty, monotone):
    def objective(w):
        return w @ matrix @ w + penalty * (w - start) @ (w - start), 2 * (matrix @ w + penalty * (w - start))

    total = {"type": "eq", "fun": lambda w: w.sum() - 1}
    bounds = [(0, None)] * len(start) if monotone else None
    return minimize(objective, start, jac=True, method="SLSQP", bounds=bounds, constraints=total, tol=1e-14).x


def combiner_for(out_of_sample, **settings):
    options = EnsembleOptions(**{"gamma": 0.1, "beta": 0.9, "lambda": 3.0, **settings})
    pooled = Pooled.equal(len(options.bands(out_of_sample.horizon)), out_of_sample.forecasts.shape[1])
    return Combiner.start(options, "mean", pooled, len(out_of_sample.sales), out_of_sample.horizon)


def record_of(sales, forecasts, origins=None):
    return OutOfSample(
        origins or list(range(len(forecasts))),
        forecasts,
        sales,
        SeriesScales(*np.ones((6, len(forecasts), len(sales)))),
    )


def random_record(seed, origins=tuple(range(12))):
    random = np.random.default_rng(seed)
    forecasts = random.uniform(5, 15, (len(origins), 3, 20, 5)).astype(np.float32)
    forecasts[:, 2, :6] = np.nan
    sales = np.where(random.random((20, 16)) < 0.1, np.nan, random.uniform(5, 15, (20, 16)))
    return record_of(sales, forecasts, list(origins))


@pytest.mark.parametrize("monotone", [True, False])
@pytest.mark.parametrize(("beta", "penalty"), [(0, 0.05), (0, 30), (0.7, 0.05), (1, 2)])
@pytest.mark.parametrize("members", [2, 6])
def test_each_step_equals_a_general_solver(members, beta, penalty, monotone):
    random = np.random.default_rng(members)
    weights, memory, matrix = random.dirichlet(np.ones(members), 1), np.zeros((1, members, members)), 0
    for errors in random.normal(random.normal(size=(25, 1, 1)), 1, (25, 1, members)):
        matrix = beta * matrix + errors.T @ errors
        expected = solved_by_scipy(matrix, weights[0], penalty, monotone)
        adapt(weights, memory, errors, float(beta), float(penalty), monotone)
        np.testing.assert_allclose(weights[0], expected, atol=2e-5)


@pytest.mark.parametrize("monotone", [True, False])
@pytest.mark.parametrize("seed", range(8))
def test_without_a_penalty_the_nearest_exact_fit_is_taken(seed, monotone):
    random = np.random.default_rng(seed)
    errors, start = np.append(random.normal(1, 1, 4), -0.5), random.dirichlet(np.ones(5))
    exact = {"type": "eq", "fun": lambda w: [w.sum() - 1, w @ errors]}
    bounds = [(0, None)] * 5 if monotone else None
    expected = minimize(lambda w: ((w - start) ** 2).sum(), start, bounds=bounds, constraints=exact, tol=1e-13).x
    weights = start[None].copy()
    adapt(weights, np.zeros((1, 0, 0)), errors[None], 0.0, 0.0, monotone)
    np.testing.assert_allclose(weights[0], expected, atol=1e-4)


@pytest.mark.parametrize(("rule", "expected"), [("average", 0.5), ("selection", 0), ("composition", 2 / 5)])
def test_weights_equal_a_hand_calculation(rule, expected):
    # Errors 1 then 5 smooth to 3; errors 3 then 1 smooth to 2.
    out_of_sample = record_of(np.array([[10.0, 10]]), np.array([[11.0, 13], [15, 9]]).reshape(2, 2, 1, 1))
    combiner = combiner_for(out_of_sample, name=rule, gamma=0.5)
    out_of_sample.replay(combiner)
    assert combiner.weights(np.ones((1, 2), bool))[0, 0] == pytest.approx([expected, 1 - expected])


@pytest.mark.parametrize("rule", ["selection", "lavr"])
def test_a_change_of_best_member_is_followed(rule):
    random = np.random.default_rng(0)
    sales, first_half = 50 + random.normal(0, 5, (30, 200)), np.arange(200)[:, None, None] < 100
    noise = np.where(first_half, [[0.5], [4], [4]], [[4], [0.5], [4]])
    forecasts = (sales.T[:, None] + noise * random.normal(size=(200, 3, 30)))[..., None]
    out_of_sample = record_of(sales, forecasts)
    combiner = combiner_for(out_of_sample, name=rule, **{"lambda": 30.0})

    def error(forecast):
        return np.sqrt(((forecast - out_of_sample.actuals) ** 2).mean())

    rivals = [*forecasts.swapaxes(0, 1), forecasts.mean(axis=1)]
    assert error(out_of_sample.replay(combiner)) < 0.7 * min(map(error, rivals))
    assert combiner.weights(np.ones((30, 3), bool))[:, 0, 1].mean() > 0.85


@pytest.mark.parametrize("rule", RULES)
def test_weights_sum_to_one_over_the_members_present(rule):
    out_of_sample = random_record(1)
    combiner = combiner_for(out_of_sample, name=rule)
    combined, present = out_of_sample.replay(combiner), ~np.isnan(out_of_sample.forecasts[-1, :, :, 0]).T
    weights = combiner.weights(present)
    np.testing.assert_allclose(weights.sum(axis=2), 1)
    assert (weights >= 0).all() and (weights[:6, :, 2] == 0).all()
    assert (combined <= np.nanmax(out_of_sample.forecasts, axis=1) + 1e-4).all()
    assert (combined >= np.nanmin(out_of_sample.forecasts, axis=1) - 1e-4).all()


@pytest.mark.parametrize("rule", RULES)
def test_stepping_night_by_night_equals_a_replay(rule):
    out_of_sample = random_record(2, origins=(0, 1, 4, 11))
    stepped, issued = combiner_for(out_of_sample, name=rule), []
    for period in range(12):
        if period in out_of_sample.origins:
            members = out_of_sample.forecasts[out_of_sample.origins.index(period)]
            stepped.predict(members, np.ones(20))  # the same night twice changes nothing
            issued.append(stepped.predict(members, np.ones(20)))
        stepped.observe(out_of_sample.sales[:, period : period + 1])
        stepped = stepped.for_series(np.arange(20))
    np.testing.assert_array_equal(issued, out_of_sample.replay(combiner_for(out_of_sample, name=rule)))


@pytest.mark.parametrize("rule", RULES)
def test_later_sales_change_no_earlier_combination(rule):
    out_of_sample, other = random_record(3), random_record(3)
    other.sales[:, 6:] *= 3
    ours, theirs = (found.replay(combiner_for(found, name=rule)) for found in (out_of_sample, other))
    np.testing.assert_array_equal(ours[:7], theirs[:7])
    assert rule == "average" or (ours[7] != theirs[7]).any()


def test_pooled_weights_differ_for_near_and_far_steps():
    random = np.random.default_rng(0)
    sales = random.uniform(40, 60, (200, 14))
    out_of_sample = record_of(sales, np.zeros((10, 2, 200, 4)))
    noise = np.array([[1, 3, 3, 3], [3, 1, 1, 1]])[:, None]
    out_of_sample.forecasts = (out_of_sample.actuals[:, None] + noise * random.normal(size=(10, 2, 200, 4))).astype(
        np.float32
    )
    pooled = pool(out_of_sample, EnsembleOptions(), "rmse", np.array([0.5, 0.5]))
    np.testing.assert_allclose(pooled.weights, [[0.9, 0.1], [0.1, 0.9]], atol=0.05)  # inverse variances
    assert select_hyperparameters(out_of_sample, EnsembleOptions(), "rmse", pooled).penalty >= 100
