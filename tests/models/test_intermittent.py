import numpy as np
import pytest

from tests.models.simulated import fitted, panel_of

NAMES = ["croston", "tsb", "adida", "imapa"]


def level(name, sales, **options):
    return fitted(name, panel_of(sales, 2), **options)[1]


def test_croston_and_tsb_match_a_hand_calculation():
    # Sizes 3 and 5 smooth to 3.2; the waits 3 and 2 to 2.9. The gap is passed over.
    sales = [0, 0, 3, np.nan, 0, 5, 0]
    assert level("croston", sales) == pytest.approx(3.2 / 2.9)
    assert level("croston", sales, variant="sba") == pytest.approx(0.95 * 3.2 / 2.9)
    # The probability runs 0, 0, 1/2, 1/4, 5/8, 5/16.
    assert level("tsb", sales, alpha_probability=0.5) == pytest.approx(3.2 * 5 / 16)


def test_blocks_as_long_as_the_wait_give_the_exact_rate():
    assert level("adida", [0, 0, 6] * 20) == pytest.approx(2)
    assert level("imapa", [0, 0, 6] * 20) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("name", NAMES)
def test_a_known_rate_is_recovered_on_average_and_no_sales_give_zero(name):
    random = np.random.default_rng(0)
    panel = panel_of(np.vstack([np.zeros(200), 4 * (random.random((300, 200)) < 0.25)]), 1)
    model, never_sold = fitted(name, panel)
    assert never_sold == 0
    assert model.predict(panel, 200).values[1:].mean() == pytest.approx(1, abs=0.1)
