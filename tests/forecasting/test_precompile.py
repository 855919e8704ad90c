import os
import shutil
import subprocess
import sys
from pathlib import Path

RUN = """
from shelfcast.forecasting.precompile import LOOPS
from tests.panels import SMALL_BOOSTER, issue, shop_panel

panel = shop_panel(stores=1, items=8, days=400)
panel.sales[0, -9] = 9999  # Something to find.
issue(panel, models=[SMALL_BOOSTER, "ets"], hierarchy=[])
counts = {loop.function: loop.dispatcher.stats for loop in LOOPS}
print([name for name, count in counts.items() if count.cache_misses or not count.cache_hits])
"""


def test_a_run_after_precompiling_finds_every_loop_in_the_cache(tmp_path):
    root = Path(__file__).parents[2]
    shutil.copytree(root / "shelfcast", tmp_path / "shelfcast", ignore=shutil.ignore_patterns("loop-*"))
    variables = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(root)}
    place = {"env": os.environ | variables, "cwd": tmp_path, "check": True}
    subprocess.run([sys.executable, "-m", "shelfcast.forecasting.precompile"], **place)
    assert subprocess.run([sys.executable, "-c", RUN], capture_output=True, text=True, **place).stdout == "[]\n"
