"""`Forecaster.predict` on one newer period, beside a later night on the same sales. Run nothing beside it.

    python benchmarks/predict.py config.yaml ...

The calls are timed in turn in one process, with frames that are already in memory. The config's files must be Parquet.
"""

import argparse
import logging
import shutil
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import polars as pl
import yaml

import shelfcast
from shelfcast.runtime.urls import sqlite_url


def timings(config: Path, folder: Path, repeats: int) -> dict[str, float]:
    settings = yaml.safe_load(config.read_text())
    data = settings.pop("data")
    names = [name for name in ("sales", "future", "attributes", "events") if name in data]
    frames = {name: pl.read_parquet(config.parent / data.pop(name)) for name in names}
    sales, day = frames.pop("sales"), pl.col(data.get("date", "date"))
    earlier, in_pandas = sales.filter(day < day.max()), sales.to_pandas()
    model = shelfcast.Forecaster(**settings, **data).fit(earlier, **frames)
    places = [f"output={folder / 'out'}", f"mlflow.uri={sqlite_url(folder / 'mlflow.db')}"]
    shelfcast.run(config, as_of=earlier.select(day.max()).item(), overrides=places)
    shutil.copytree(folder / "out", folder / "first", symlinks=True)
    calls = {
        "later night": lambda: shelfcast.run(config, overrides=places),
        "predict, polars": lambda: model.predict(sales, future=frames.get("future")),
        "predict, pandas": lambda: model.predict(in_pandas, future=frames.get("future")),
    }
    seconds = defaultdict(list)
    for _ in range(repeats):
        shutil.rmtree(folder / "out")
        shutil.copytree(folder / "first", folder / "out", symlinks=True)
        for name, call in calls.items():
            started = time.perf_counter()
            call()
            seconds[name].append(time.perf_counter() - started)
    return {name: float(np.median(took)) for name, took in seconds.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("configs", nargs="+", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    logging.getLogger("shelfcast").setLevel(logging.ERROR)
    for config in args.configs:
        with tempfile.TemporaryDirectory() as folder:
            took = timings(config.resolve(), Path(folder), args.repeats)
        print(f"{config}: " + ", ".join(f"{name} {seconds:.2f} s" for name, seconds in took.items()))


if __name__ == "__main__":
    main()
