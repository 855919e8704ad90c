import numpy as np
import pytest
from polars.testing import assert_frame_equal

from shelfcast.evaluation.leaderboard import BENCHMARK, leaderboard
from shelfcast.evaluation.metrics import Scorer
from shelfcast.evaluation.pooling import pooled_leaderboard
from tests.panels import panel_from

ORIGINS, LEVELS = list(range(30, 60, 2)), [0.1, 0.9]


def board(panel, forecasts, keeps_sums):
    scorer = Scorer.at(panel, ORIGINS, keeps_sums=keeps_sums)
    bands = {name: np.stack([0.5 * found, 1.5 * found], axis=-1) for name, found in forecasts.items()}
    scores = {name: scorer.score(found, bands[name], LEVELS) for name, found in forecasts.items()}
    return leaderboard(scores, forecasts, scorer, ORIGINS, "mase")


@pytest.mark.parametrize("seed", range(5))
def test_pooled_partitions_score_as_the_whole_does(seed):
    random = np.random.default_rng(seed)
    rates = random.lognormal(0, 1.5, (12, 1))
    sales = np.where(random.random((12, 62)) < 0.1, np.nan, random.poisson(rates, (12, 62)))
    sales[0] = 0
    noise = {"good": 0.1, "patchy": 0.5, BENCHMARK: 1.0}
    forecasts = {name: rates * random.lognormal(0, size, (len(ORIGINS), 12, 3)) for name, size in noise.items()}
    forecasts["patchy"][:, :5] = np.nan
    panel, parts = panel_from(sales, 3), np.split(np.arange(12), [1, 4])
    boards = [board(panel.select(rows), {n: f[:, rows] for n, f in forecasts.items()}, True) for rows in parts]
    pooled = pooled_leaderboard([(30, found) for found in boards], "mase", 3)
    assert_frame_equal(pooled, board(panel, forecasts, False), rel_tol=1e-9)
    assert pooled.row(0, named=True)["beats_benchmark"] == 1
