"""Replay consecutive nights as real processes: `python benchmarks/nightly.py CONFIG --nights 28`.

It prints each night's time, and the error of the published forecasts beside a backtest's from the same origins.
Output and MLflow's store go to a temporary folder, so the config's own are left alone.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.config import load_config
from shelfcast.config.schema import Config
from shelfcast.data.load import load_panel
from shelfcast.data.panel import Panel
from shelfcast.evaluation.leaderboard import ENSEMBLE
from shelfcast.evaluation.origins import Splits, backtest_splits
from shelfcast.forecasting.cross_validation import backtest_members
from shelfcast.forecasting.evaluation import Evaluation, evaluate
from shelfcast.forecasting.job import started


def replay(config: str, overrides: list[str], days: list[date], output: Path) -> list[tuple[float, dict | None]]:
    """Each night's seconds, and its `run.json` if it published."""
    nights = []
    for day in days:
        command = [sys.executable, "-m", "shelfcast", "run", config, "--as-of", str(day)]
        begun = time.perf_counter()
        done = subprocess.run([*command, *(f"--set={pair}" for pair in overrides)], capture_output=True, text=True)
        took = time.perf_counter() - begun
        info = json.loads((output / "latest/run.json").read_text()) if done.returncode == 0 else None
        if info:
            slowest = sorted(info["seconds"].items(), key=lambda stage: -stage[1])[:4]
            outcome = "; ".join(info["refit_reasons"]) or ", ".join(f"{name} {s:.1f}" for name, s in slowest)
            outcome = f"published, {'refitted' if info['refitted'] else 'stored models'} ({outcome})"
            outcome += ", NOT LOGGED" * (info["config"]["mlflow"]["enabled"] and not info["mlflow_run_id"])
        else:
            outcome = f"NOT PUBLISHED, exit {done.returncode}: {done.stderr[done.stderr.rfind('Error: ') :]}"
        print(f"{day}  {took:6.1f} s  {outcome}", flush=True)
        nights.append((took, info))
    return nights


def backtest_at(config: Config, panel: Panel, origins: list[int]) -> Evaluation:
    """As on the first night, earlier origins choose the weights and the models are then fitted once more."""
    with started(config) as job:
        earlier = backtest_splits(panel.upto(origins[0]), config.backtest, job.task.effort)
        return evaluate(job, backtest_members(job, panel, Splits([*earlier.folds, origins], origins[0])))


def archived(archive: Path, panel: Panel, days: list[date]) -> np.ndarray:
    """Origin × series × step; NaN for a series that a night did not know."""
    forecasts = np.full((len(days), panel.n_series, panel.horizon), np.nan, dtype=np.float32)
    for into, day in zip(forecasts, days, strict=True):
        issued, keys = pl.read_parquet(archive / f"{day}.parquet"), panel.keys.columns
        values = issued["forecast"].to_numpy().reshape(-1, panel.horizon)
        if not keys:
            into[:] = values
            continue
        listed = issued.select(keys).gather_every(panel.horizon)
        rows = listed.join(panel.keys.with_row_index("\0"), on=keys, how="left", maintain_order="left")["\0"]
        into[rows.drop_nulls().to_numpy()] = values[rows.is_not_null().to_numpy()]
    return forecasts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config")
    parser.add_argument("--nights", type=int, default=28, help="including the first run")
    parser.add_argument("--spare", type=int, default=1, help="periods of sales left after the last night, for scoring")
    parser.add_argument("--times-only", action="store_true", help="leave out the backtest")
    parser.add_argument("--set", action="append", default=[], metavar="KEY.PATH=VALUE")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        output, config = Path(temporary, "out"), load_config(arguments.config, arguments.set)
        panel = load_panel(config.data, config.horizon)
        origins = list(range(panel.n_periods - arguments.spare + 1))[-arguments.nights :]
        days = [panel.calendar.date(origin - 1) for origin in origins]
        places = [f"output={output}", f"mlflow.uri=sqlite:///{temporary}/mlflow.db", "database=null"]
        nights = replay(arguments.config, [*arguments.set, *places], days, output)
        published = sum(info is not None for _, info in nights)
        print(f"\n{published} of {len(nights)} nights published. The first took {nights[0][0]:.1f} s.")
        if later := [took for took, info in nights if info and not info["refitted"]]:
            median = statistics.median(later)
            print(
                f"{len(later)} nights from stored models: median {median:.1f} s "
                f"({median / nights[0][0]:.0%} of the first), slowest {max(later):.1f} s."
            )
        if published < len(nights):
            sys.exit(1)
        live = archived(output / "archive", panel, days)
    if arguments.times_only:
        return
    evaluation = backtest_at(config, panel, origins)
    backtest = evaluation.forecasts[ENSEMBLE]
    shared = np.where(np.isnan(live + backtest), np.nan, 1)
    ours, theirs = (evaluation.scorer.score(forecast * shared) for forecast in (live, backtest))
    print(f"\n{'':8}{'live':>10}{'backtest':>10}{'difference':>12}")
    for name in dict.fromkeys([config.metric, "rmsse", "wrmsse", "mase", "wape"]):
        print(f"{name:8}{ours[name]:10.4f}{theirs[name]:10.4f}{ours[name] / theirs[name] - 1:+12.2%}")
    print(f"{'bias':8}{ours['bias']:+10.2%}{theirs['bias']:+10.2%}")


if __name__ == "__main__":
    main()
