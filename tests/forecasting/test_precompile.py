import subprocess
import sys

from tests.shop import ROOT

PRECOMPILE = """
import runpy

loops = runpy.run_module("shelfcast.forecasting.precompile", run_name="__main__")["LOOPS"]
print([loop.function for loop, types in loops.items() if loop.dispatcher.signatures != [types] or not loop.stored()])
"""
RUN = """
import gc

from shelfcast.forecasting.precompile import LOOPS
from shelfcast.runtime.compiled import Loop
from tests.panels import SMALL_BOOSTER, issue, shop_panel

panel = shop_panel(stores=1, items=8, days=400)
panel.sales[0, -9] = 9999  # Something to find.
issue(panel, models=[SMALL_BOOSTER, "ets"], hierarchy=[])
loops = [loop for loop in gc.get_objects() if isinstance(loop, Loop)]
used = {loop: loop.dispatcher.signatures for loop in loops if loop.dispatcher.signatures}
assert used == {loop: [types] for loop, types in LOOPS.items()}, "The run's loops or their types are not those listed."
print([loop.function for loop in LOOPS if loop.dispatcher.stats.cache_misses])
"""


def test_a_run_after_precompiling_finds_every_loop_in_the_cache():
    for script in (PRECOMPILE, RUN):
        done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
        assert done.stdout == "[]\n", done.stderr
