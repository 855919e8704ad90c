import numpy as np
import pytest

from shelfcast.data.beyond_plan import Unplanned
from tests.demand.shops import demand, drawn

WEEKS, HORIZON, PLANNED = 130, 10, 4
BEYOND = np.tile(np.arange(HORIZON) >= PLANNED, (12, 1))


def shop(lifts=3.0, rule="usual", **options):
    """Items 0 to 7 are on promotion one week in four, and the others never."""
    promo = ((np.arange(WEEKS + HORIZON) + np.arange(12)[:, None]) % 4 == 0) & (np.arange(12) < 8)[:, None]
    promo[:, WEEKS + PLANNED :] = False
    sales = drawn(200 * np.where(promo, np.reshape(lifts, (-1, 1)), 1)[:, :WEEKS])
    fields = {"known": {"promo": promo.astype(np.float32)}, "unplanned": (Unplanned("promo", rule, BEYOND),)}
    return demand(sales, HORIZON, "weekly", {"rivals": False, **options}, **fields)


@pytest.mark.parametrize("enabled", [True, False])
def test_the_lift_beyond_the_plan_is_the_mean_over_last_years_weeks(enabled):
    estimate = shop(enabled=enabled)
    # One week in four at 3 times: the mean is 1.5, and the variance 0.75.
    assert estimate.view.factor[:8, PLANNED:] == pytest.approx(1.5, rel=0.03)
    assert estimate.likely.deviation[:8, PLANNED:] == pytest.approx(0.75**0.5 / 1.5, rel=0.05)
    forecast = 200 * estimate.view.factor
    quantiles = estimate.likely.widened(np.dstack([forecast] * 3), forecast, [0.1, 0.5, 0.9])
    assert quantiles[0, [0, -1]] == pytest.approx(np.array([[200, 200, 200], [200, 200, 600]]), rel=0.05)
    assert (estimate.view.factor[8:] == 1).all() and (estimate.view.factor[:, :PLANNED] == 1).all()
    assert (estimate.peaks == estimate.view.factor).all()


def test_each_item_keeps_its_own_response():
    factor = shop([5, 5, 2, 2, 2, 2, 2, 2, 1, 1, 1, 1]).view.factor
    assert factor[[0, 2], -1] == pytest.approx([2, 1.25], rel=0.07)


@pytest.mark.parametrize("case", [{"lifts": 1.0}, {"rule": "last_year"}])
def test_nothing_is_added_for_a_flag_that_moves_nothing_or_whose_dates_are_known(case):
    estimate = shop(**case)
    assert (estimate.view.factor == 1).all() and estimate.likely is None
