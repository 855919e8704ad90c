"""What the report adds to a later night, and its size: python benchmarks/report.py [STORES ...]

Each store has 3,000 generated daily series. The trees are as many and as large as the defaults make them on such
data, but learn from fewer rows, and there is no backtest: neither changes the report's work.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.config import load_config
from shelfcast.data.generate import generate
from shelfcast.data.load import panel_from_frames
from shelfcast.evaluation.leaderboard import empty_leaderboard
from shelfcast.forecasting.forecast_rows import ForecastRows
from shelfcast.forecasting.frames import forecast_frame
from shelfcast.forecasting.job import started
from shelfcast.forecasting.outputs import Result
from shelfcast.forecasting.training import train
from shelfcast.planning.decisions import Decisions
from shelfcast.report.collect.drivers import Paths, moves_of
from shelfcast.report.contents import FOLDER, WEIGHT, Contents, named
from shelfcast.report.writing import write_report

TREES = {"name": "lightgbm", "rows": 20_000, "trees": 192, "leaves": 71, "min_leaf_rows": 20}
DATA = {"sales": "frame", "keys": ["store", "item"], "known": ["price", "promo"], "in_stock": "in_stock"}


def measure(stores: int, output: Path) -> None:
    models = [TREES, "moving_average", "seasonal_naive", "naive"]
    settings = {"data": DATA, "horizon": 28, "models": models, "reconcile": {"trust": 0}, "output": str(output)}
    config, shop = load_config(settings), generate(stores, 3000, 740)
    panel = panel_from_frames(config.data, 28, shop.sales, shop.plan, [shop.items], None)
    with started(config) as job:
        forecaster, _ = train(job, panel.upto(5))
        forecaster.members.fit(panel)
        issued = forecaster.predict(panel, explain=True)
    rows = issued.members.rows
    info, previous = {"warnings": [], "notices": []}, forecast_frame(issued, config.quantiles)

    def report(name: str, previous: pl.DataFrame | None) -> None:
        (output / name).mkdir()
        result = Result(output / name, info, empty_leaderboard(), {})
        write_report(job, result, forecaster, issued, None, previous, Decisions())

    report("latest", None)
    age_weights(output / "latest")
    began, cpu = time.perf_counter(), time.process_time()
    report("next", previous)
    took, cpu = time.perf_counter() - began, time.process_time() - cpu
    stored = sum(f.stat().st_size for f in (output / "next" / FOLDER).iterdir())
    page, series = output / "next" / "report.html", Contents.load(output / "next").series
    held = page.read_text(encoding="utf-8").partition('"held":')[2].partition(",")[0]
    print(
        f"{panel.n_series:,} series: {took:.2f} s ({cpu:.2f} s of CPU), "
        f"page {page.stat().st_size / 1e6:.1f} MB holding {held}, "
        f"{FOLDER} {stored / 1e6:.1f} MB, drivers for {series['driver_start'].count():,}; {info['warnings']}"
    )
    compare_with_shap(rows, job.task.threads)


def age_weights(run: Path) -> None:
    """As after a month of nights."""
    contents, random = Contents.load(run), np.random.default_rng(0)
    series = contents.series
    days = series["weight_days"].to_numpy() + np.arange(-29, 1, dtype=np.int32)
    walks = {name: 250 + random.integers(-3, 4, days.shape).cumsum(axis=1) for name in named(series, WEIGHT)}
    weights = (pl.Series(WEIGHT + name, walk.astype(np.float32)) for name, walk in walks.items())
    contents.series = series.with_columns(pl.Series("weight_days", days), *weights)
    contents.save(run)


def compare_with_shap(rows: ForecastRows, threads: int) -> None:
    table = rows.table[np.linspace(0, len(rows.table.rows) - 1, 200).astype(int)]
    _, family_of = np.unique([name.partition(".")[0] for name in table.names], return_inverse=True)
    began = time.perf_counter()
    exact = rows.model.explain(table)[:, :-1] @ np.eye(family_of.max() + 1)[family_of]
    took = (time.perf_counter() - began) / len(exact)
    moves = moves_of([(start, Paths(trees, family_of)) for start, trees in rows.boosters], table, threads)
    agreement = np.corrcoef(exact.ravel(), moves.ravel())[0, 1]
    print(f"  pred_contrib: {1000 * took:.1f} ms a row; its correlation with the drivers: {agreement:.3f}")


if __name__ == "__main__":
    for count in sys.argv[1:] or ["1", "10"]:
        with tempfile.TemporaryDirectory() as folder:
            measure(int(count), Path(folder))
