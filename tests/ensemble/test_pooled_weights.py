import numpy as np
import pytest

from shelfcast.ensemble.hyperparameters import pool
from shelfcast.ensemble.out_of_sample import OutOfSample
from shelfcast.ensemble.rules import EnsembleOptions
from shelfcast.ensemble.scales import SeriesScales


def pooled_weight_of_first(errors, prior):
    """Each member is always too high by its error."""
    forecasts = np.broadcast_to(np.float32(10) + np.array(errors, dtype=np.float32)[:, None, None], (3, 2, 4, 1))
    history = OutOfSample([0, 1, 2], forecasts, np.full((4, 3), 10.0), SeriesScales(*np.ones((6, 3, 4))))
    return pool(history, EnsembleOptions(), "mae", np.array(prior)).weights[0, 0]


def test_a_member_that_loses_by_a_fifth_keeps_a_quarter_of_the_weight():
    # The loss falls by 0.2/1.1 per unit moved, and the penalty rises by 0.8 times the move: they meet at 0.227.
    assert pooled_weight_of_first([1.2, 1.0], [0.5, 0.5]) == pytest.approx(0.273, abs=0.01)


def test_a_useless_member_loses_all_but_a_trace():
    assert pooled_weight_of_first([20, 1], [0.5, 0.5]) == pytest.approx(0.001, abs=0.001)


def test_a_member_with_a_prior_near_zero_stays_small():
    assert pooled_weight_of_first([1, 2], [0.002, 0.998]) == pytest.approx(0.02, abs=0.001)
