import numpy as np
import pytest

from shelfcast.models.base import Forecast, Task
from shelfcast.models.baselines import recent_mean
from shelfcast.models.guard import checked
from shelfcast.models.registry import ModelSpec
from tests.panels import panel_from

HISTORY = [np.nan, 2, 4, 6, np.nan, 12, np.nan]


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ({"name": "naive"}, [12, 12, 12, 12]),
        ({"name": "mean"}, [6, 6, 6, 6]),
        ({"name": "moving_average", "window": 2}, [9, 9, 9, 9]),
        ({"name": "seasonal_naive", "season": 3}, [2, 12, 6, 2]),
        ({"name": "seasonal_naive", "season": 7}, [12, 2, 4, 6]),
        ({"name": "smoothing", "alpha": 0.5}, [(12 + 3 + 1 + 0.25) / 1.875] * 4),
    ],
)
def test_baselines_equal_a_hand_calculation(spec, expected):
    np.testing.assert_allclose(ModelSpec(**spec).build(Task()).predict(panel_from(HISTORY), 7).values[0], expected)


def test_the_guard_drops_what_is_not_finite_or_wild_and_says_why():
    values = np.array([[1, -1], [1, np.nan], [1, np.inf], [1, 51], [0.5, 0.5], [1, 1]])
    found = checked(Forecast(values), np.array([10, 10, 10, 10, 0, np.nan]), horizon=2)
    assert found.values[0].tolist() == [1, 0]
    assert np.isnan(found.values[1:]).all()
    assert [found.failed[series].split()[0] for series in (1, 2, 3, 4)] == ["returned"] * 2 + ["exploded:"] * 2
    assert found.skipped == {5: "no history"}


@pytest.mark.parametrize(
    ("spec", "message"),
    [({"name": "lightgmb"}, "Did you mean 'lightgbm'"), ({"name": "lightgbm", "tres": 5}, "Did you mean 'trees'")],
)
def test_a_misspelt_name_gets_a_suggestion(spec, message):
    with pytest.raises(ValueError, match=message):
        ModelSpec(**spec)


@pytest.mark.parametrize("length", [1, 4, 28, 200])
def test_the_recent_mean_reaches_back_over_gaps_of_any_length(length):
    random = np.random.default_rng(length)
    history = random.poisson(5, (50, 120)).astype(np.float32)
    history[random.random(history.shape) < np.linspace(0, 1, 50)[:, None]] = np.nan
    observed = [row[~np.isnan(row)][-length:] for row in history]
    with np.errstate(invalid="ignore"):
        means = recent_mean(history, length)
    np.testing.assert_allclose(means, [row.mean() if len(row) else np.nan for row in observed], rtol=1e-6)
