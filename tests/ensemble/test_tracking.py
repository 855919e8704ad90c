import numpy as np
import pytest

from shelfcast.ensemble.combiner import Combiner, Pooled
from shelfcast.ensemble.rules import EnsembleOptions


def weight_of_second(actuals, tracking):
    """Two members forecast 10 and 12, and a typical error is 1."""
    pooled = Pooled(np.array([[0.9, 0.1]]), np.full((1, 2), np.nan))
    combiner = Combiner.start(EnsembleOptions(penalty=300, tracking=tracking), "mean", pooled, 1, 1)
    for actual in actuals:
        combiner.predict(np.array([[[10.0]], [[12.0]]], dtype=np.float32), np.ones(1))
        combiner.observe(np.array([[actual]], dtype=np.float32))
    return combiner.learned[0, 0, 1]


def test_errors_that_keep_one_sign_move_the_weights_within_two_weeks():
    # Each plain step closes Δ²/2 over Δ²/2 + λ of the gap, with Δ = 2 between the members.
    assert weight_of_second([12] * 14, tracking=False) == pytest.approx(1 - 0.9 * (300 / 302) ** 14)
    assert weight_of_second([12] * 14, tracking=True) > 0.7


@pytest.mark.parametrize("seed", range(3))
def test_noise_does_not(seed):
    assert weight_of_second(np.random.default_rng(seed).normal(10.2, 1, 14), tracking=True) < 0.2


def test_one_bulk_order_does_not_either():
    assert weight_of_second([2000], tracking=False) == 1 and weight_of_second([2000], tracking=True) < 0.11
