import os
import signal
import subprocess
import sys
from datetime import date

import polars as pl
import pytest

from shelfcast.config import load_config
from shelfcast.data.load import load_panel
from shelfcast.experiments.compare import windows
from shelfcast.experiments.tune.reuse import Memory
from shelfcast.experiments.tune.scoring import score
from shelfcast.experiments.tune.space import with_settings
from shelfcast.experiments.tune.tuning import tune
from shelfcast.models.baselines import Smoothing
from shelfcast.models.boosting import Boosting
from shelfcast.pipeline.backtest import backtest
from shelfcast.runtime.errors import InputError, LockError
from shelfcast.runtime.lock import locked

JUMPY = [{"name": "smoothing", "alpha": 0.99}]
TINY = {"name": "lightgbm", "rows": 2000, "trees": 10}


class Fatal(Smoothing):
    """Kills its process at the fit that FATAL_FIT counts."""

    fits = 0

    def fit(self, panel):
        Fatal.fits += 1
        if str(Fatal.fits) == os.environ.get("FATAL_FIT"):
            os.kill(os.getpid(), signal.SIGKILL)


def test_a_trial_scores_what_a_backtest_does_and_reuses_fits(write_config, tmp_path, monkeypatch):
    reconcile = {"models": ["moving_average"], "trust": 0.3}
    keys = {"models": [TINY, "naive"], "reconcile": reconcile, "backtest": {"origins": 6, "folds": 2}}
    config = load_config(write_config(tmp_path / "c.yaml", demand=True, **keys))
    panel, memory = load_panel(config.data, config.horizon), Memory(tmp_path / "memory")
    board = backtest(config).leaderboard.row(by_predicate=pl.col("model") == "ensemble", named=True)
    fits, grow = [], Boosting._grow
    monkeypatch.setattr(Boosting, "_grow", lambda self, on, *more: fits.append(on.table) or grow(self, on, *more))

    def scored(**settings):
        return score(with_settings(config, settings), panel, windows.splits_for(panel, config), memory).metrics["rmsse"]

    assert scored() == scored() == pytest.approx(board["rmsse"], rel=1e-6)
    assert scored(**{"ensemble.name": "average"}) != scored()
    assert len(fits) == 2
    assert scored(**{"models.lightgbm.leaves": 2}) != scored() != scored(**{"features.windows.enabled": False})
    assert [table is fits[0] for table in fits[::2]] == [True, True, False]


def test_a_member_that_skips_every_series_is_not_taken_for_broken(write_config, tmp_path):
    config = load_config(write_config(tmp_path / "c.yaml", models=["naive", {"name": "linear", "rows": 5}]))
    panel, memory = load_panel(config.data, config.horizon), Memory(tmp_path / "memory")
    assert [score(config, panel, windows.splits_for(panel, config), memory).broken for _ in range(2)] == [{}, {}]
    assert memory.reused == 2


def test_tune_writes_a_better_config_and_goes_on_where_it_stopped(write_config, shelfcast, tmp_path):
    path, out = write_config(tmp_path / "c.yaml", models=JUMPY), tmp_path / "elsewhere/tuned.yaml"
    assert "Trials    1: 1 complete" in (said := shelfcast("tune", path, "--timeout", 1e-6, "--out", out))
    assert "Time ran out" in said and "No gain: no trial beat the config" in said
    assert load_config(out).members == load_config(path).members
    said = shelfcast("tune", path, "--trials", 4, "--out", out)
    assert "Trials    4" in said and "1 from earlier calls" in said and "A real gain on the held-out origins" in said
    tuned = load_config(out)
    assert tuned.members[0].options["alpha"] < 0.6
    assert tuned.data == load_config(path).data


def test_the_held_out_sales_choose_nothing(write_config, sales, tmp_path):
    def tuned(name, table):
        table.write_parquet(tmp_path / f"{name}.parquet")
        path = write_config(tmp_path / "c.yaml", {"sales": f"{name}.parquet"}, models=JUMPY, output=name)
        return tune(load_config(path), lambda _: "", trials=3)

    first = tuned("first", sales)
    seen = first.config.tune.seen_until
    # Later sales on a steep ramp, which the last value follows best.
    ramp = (pl.col("date") - seen).dt.total_days() * 10
    second = tuned("second", sales.with_columns(sales=pl.when(pl.col("date") > seen).then(ramp).otherwise("sales")))
    assert [(o.settings, o.metrics) for o in first.outcomes] == [(o.settings, o.metrics) for o in second.outcomes]
    assert date.fromisoformat(first.held_out.shared.dates[0]) == seen == first.searched[1]
    assert first.verdict.startswith("A real gain")
    assert second.verdict.startswith("No gain on the held-out origins")
    assert [found.config.members[0].options["alpha"] == 0.99 for found in (first, second)] == [False, True]


def test_a_killed_search_resumes_without_repeating_a_trial(write_config, tmp_path):
    space = {"windows": 1, "default_space": False, "space": {"models.Fatal.alpha": {"low": 0.01, "high": 0.5}}}
    path = write_config(tmp_path / "c.yaml", models=[f"{__name__}:Fatal"], tune=space)
    command = [sys.executable, "-m", "shelfcast", "tune", path, "--trials", "4"]
    environment = {**os.environ, "FATAL_FIT": "3", "PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.run(command, env=environment, capture_output=True).returncode == -signal.SIGKILL
    tuned = tune(load_config(path), lambda _: "", trials=4)
    assert (tuned.resumed, [outcome.number for outcome in tuned.outcomes]) == (2, [0, 1, 3, 4])
    assert len({str(outcome.settings) for outcome in tuned.outcomes}) == 4
    assert "interrupted" in [notice.code for notice in tuned.notices]


def test_tune_refuses_what_would_lose_or_mix_work(write_config, shelfcast, tmp_path):
    path = write_config(tmp_path / "c.yaml", models=JUMPY)
    for out in (path, write_config(tmp_path / "mine.yaml")):
        with pytest.raises(InputError, match="would be overwritten"):
            shelfcast("tune", path, "--out", out)
    with pytest.raises(InputError, match="too few to tune on"):
        shelfcast("tune", path, "--as-of", "2024-08-09", "--set", "backtest.span=null")
    with locked(tmp_path / "out/tuning"), pytest.raises(LockError):
        shelfcast("tune", path)


@pytest.mark.parametrize(("horizon", "scored"), [(3, 42), (20, 60), (35, 82), (60, 66)])
def test_the_backtest_grows_to_three_horizons_where_the_history_allows(write_config, tmp_path, horizon, scored):
    config = load_config(write_config(tmp_path / "c.yaml", horizon=horizon, backtest={}))
    panel = load_panel(config.data, horizon)
    plan = windows.splits_for(panel, windows.testable(panel, config))
    assert panel.n_periods - plan.scored_from == scored
    found = windows.search_windows(panel, config, plan.scored_from)
    assert [end for end, _ in found] == [plan.scored_from, *(window.scored_from for _, window in found[:-1])]
