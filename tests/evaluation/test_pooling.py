import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from shelfcast.evaluation.leaderboard import BENCHMARK, BEST_SIMPLE, leaderboard
from shelfcast.evaluation.metrics import Scorer
from shelfcast.evaluation.pooling import pooled_leaderboard
from tests.panels import panel_from

ORIGINS, LEVELS = list(range(30, 60, 2)), [0.1, 0.9]


def board(panel, forecasts, keeps_sums, metric="mase"):
    scorer = Scorer.at(panel, ORIGINS, keeps_sums=keeps_sums)
    bands = {name: np.stack([0.5 * cube, 1.5 * cube], axis=-1) for name, cube in forecasts.items()}
    scores = {name: scorer.score(cube, bands[name], LEVELS) for name, cube in forecasts.items()}
    return leaderboard(scores, forecasts, scorer, ORIGINS, metric)


@pytest.mark.parametrize(("seed", "metric"), list(enumerate(["mase", "rmsse", "wrmsse", "wape"])))
def test_pooled_partitions_score_as_the_whole_does(seed, metric):
    random = np.random.default_rng(seed)
    rates = random.lognormal(0, 1.5, (12, 1))
    sales = np.where(random.random((12, 62)) < 0.1, np.nan, random.poisson(rates, (12, 62)))
    sales[0] = 0
    noise = {"good": 0.1, "patchy": 0.5, BENCHMARK: 1.0, BEST_SIMPLE: 0.8}
    forecasts = {name: rates * random.lognormal(0, size, (len(ORIGINS), 12, 3)) for name, size in noise.items()}
    forecasts["patchy"][:, :5] = np.nan
    panel, parts = panel_from(sales, 3), np.split(np.arange(12), [1, 4])
    boards = [board(panel.select(rows), {n: f[:, rows] for n, f in forecasts.items()}, True, metric) for rows in parts]
    pooled = pooled_leaderboard([(30, one) for one in boards], metric, 3)
    assert_frame_equal(pooled, board(panel, forecasts, False, metric), rel_tol=1e-9)
    assert pooled.select("model", "beats_benchmark", "beats_simple").row(0) == ("good", 1, 1)


def test_a_partition_without_a_best_simple_method_leaves_the_comparison_empty():
    panel = panel_from(np.random.default_rng(0).poisson(5, (2, 62)), 3)
    forecasts = {name: np.full((len(ORIGINS), 2, 3), level) for name, level in ((BENCHMARK, 9.0), (BEST_SIMPLE, 5.0))}
    new = board(panel, forecasts, True)
    old = new.filter(model=BENCHMARK).drop(pl.selectors.contains("simple"))
    for boards in ([new, old], [old, new], [old]):
        pooled = pooled_leaderboard([(30, one) for one in boards], "mase", 3)
        assert pooled.select("model", "skill", "skill_over_simple", "beats_simple").rows() == [
            (BENCHMARK, 0, None, None)
        ]
