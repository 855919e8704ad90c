from numba.core.sigutils import normalize_signature

from shelfcast.forecasting.precompile import LOOPS
from tests.panels import SMALL_BOOSTER, issue, shop_panel


def test_the_loops_are_compiled_ahead_for_the_types_that_a_run_gives_them():
    issue(shop_panel(stores=1, items=8, days=400), models=[SMALL_BOOSTER, "ets"], hierarchy=[])
    for loop, types in LOOPS.items():
        assert normalize_signature(f"({types})")[0] in loop.signatures
