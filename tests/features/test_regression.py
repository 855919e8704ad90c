import numpy as np
import pytest

from shelfcast.features.regression import regress

KEEP = 0.5 ** (1 / np.array([2, 8, 26, 80.0]))


def by_definition(y, x, origin, target):
    """Weighted ridge regression by LAPACK, on sales and regressors less their moving means."""
    used = [t for t in range(origin) if y[t] >= 0 and (y[: t + 1] > 0).any()]
    table = np.column_stack([x[used], y[used]]).astype(np.float64)

    def mean(count, level):
        return np.average(table[:count], axis=0, weights=KEEP[level] ** np.arange(count)[::-1])

    changes = np.array([table[count] - mean(count, 1) for count in range(1, len(used))])
    dx, dy, weights = changes[:, :-1], changes[:, -1].clip(-3, 3), KEEP[3] ** np.arange(len(changes))[::-1]
    slopes = np.linalg.solve((dx.T * weights) @ dx + np.eye(dx.shape[1]), (dx.T * weights) @ dy)
    means = [mean(len(used), level) for level in range(3)]
    effects = [slopes @ (x[target] - of_level[:-1]) for of_level in means]
    error = np.sqrt(weights @ (dy * (dy - dx @ slopes)) / weights.sum())
    return [*(of_level[-1] + effect for of_level, effect in zip(means, effects, strict=True)), effects[-1], error]


@pytest.mark.parametrize("n_series", [1, 70])
def test_every_series_gets_its_own_weighted_ridge_regression(n_series):
    random = np.random.default_rng(n_series)
    promo, weekend = random.random((n_series, 65)).astype(np.float32), np.arange(65) % 7 > 4
    y = np.log1p(random.poisson(3 + 6 * promo[:, :60] + 2 * weekend[:60])).astype(np.float32)
    y[random.random(y.shape) < 0.1] = np.nan
    y[::2, :9] = 0
    series, origin = np.repeat(np.arange(n_series), 2), np.sort(random.integers(25, 61, (n_series, 2))).ravel()
    estimates, _ = regress(y, [weekend, promo], series, origin, origin + 4, KEEP)
    for row, (i, now) in enumerate(zip(series, origin, strict=True)):
        expected = by_definition(y[i], np.column_stack([weekend, promo[i]]), now, now + 4)
        assert estimates[:, row] == pytest.approx(expected, abs=1e-4)


def test_huge_regressors_that_move_together_still_give_the_ridge_solution():
    x = np.random.default_rng(0).normal(0, 1e4, (205, 1)).astype(np.float32) * np.float32([1, 0.7, 3])
    y, zero = np.random.default_rng(1).random((1, 200), np.float32), np.zeros(1, int)
    estimates, _ = regress(y, list(x.T), zero, zero + 200, zero + 202, KEEP)
    assert estimates[:, 0] == pytest.approx(by_definition(y[0], x, 200, 202), abs=1e-4)


def test_an_origin_gets_the_same_answer_whichever_others_are_asked_for():
    random = np.random.default_rng(0)
    price = random.random((3, 125)).astype(np.float32)
    y = np.log1p(random.poisson(2 + 5 * price[:, :120])).astype(np.float32)
    series, origin = np.repeat(np.arange(3), 100), np.tile(np.arange(21, 121), 3)
    together, _ = regress(y, [price], series, origin, origin + 4, KEEP)
    for row in range(0, 300, 13):
        one = slice(row, row + 1)
        alone, _ = regress(y, [price], series[one], origin[one], origin[one] + 4, KEEP)
        expected = by_definition(y[series[row]], price[series[row], :, None], origin[row], origin[row] + 4)
        assert together[:, row].tolist() == alone[:, 0].tolist() == pytest.approx(expected, abs=1e-4)
