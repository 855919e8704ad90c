"""A tiny shop in a folder, whose export a test can change between nights."""

import json
import os
import shutil
import subprocess
import sys
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import yaml

import shelfcast

ROOT = Path(__file__).resolve().parent.parent
FIRST = date(2016, 3, 16)
"""The first night, a Wednesday."""
START, END = FIRST - timedelta(120), FIRST + timedelta(45)
CONFIG = {
    "data": {"sales": "sales.parquet", "keys": ["store", "item"]},
    "horizon": 4,
    "models": ["seasonal_naive", "moving_average"],
    "ensemble": {"lambda": 5},
    "backtest": {"origins": 4},
    "hierarchy": [],
    "mlflow": {"enabled": False},
}


def day(night):
    return FIRST + timedelta(night)


def steady_sales(stores=3, items=4, start=START, end=END, level=20, seed=0):
    """Poisson sales with a weekly season. Every series has a row on every day."""
    random, dates = np.random.default_rng(seed), pl.date_range(start, end, eager=True)
    keys = pl.DataFrame(
        [(f"S{s}", f"I{i}") for s in range(stores) for i in range(items)], ["store", "item"], orient="row"
    )
    week = np.array([0.8, 0.8, 0.9, 1.0, 1.2, 1.4, 0.9])[dates.dt.weekday().to_numpy() - 1]
    sales = random.poisson(level * random.lognormal(0, 0.4, (keys.height, 1)) * week)
    return keys.join(pl.DataFrame({"date": dates}), how="cross", maintain_order="left_right").with_columns(
        sales=pl.Series(sales.ravel(), dtype=pl.Float64)
    )


def scaled(sales, where, factor):
    return sales.with_columns(sales=pl.when(where).then(pl.col("sales") * factor).otherwise("sales"))


class Shop:
    def __init__(self, folder, sales=None, **settings):
        self.folder, self.sales = Path(folder), steady_sales() if sales is None else sales
        self.config, self.out = self.folder / "config.yaml", self.folder / "out"
        self.settings = CONFIG | settings
        self.folder.mkdir(parents=True, exist_ok=True)
        self.config.write_text(yaml.safe_dump(self.settings))

    def export(self, night, sales=None):
        sales = self.sales if sales is None else sales
        last = night if isinstance(night, date) else day(night)
        sales.filter(pl.col("date") <= last).write_parquet(self.folder / "sales.parquet")

    def night(self, night, *overrides, sales=None, **options):
        """Export the sales up to a night, and run in this process."""
        self.export(night, sales)
        return shelfcast.run(self.config, overrides=overrides, **options)

    def command(self, *arguments):
        return [sys.executable, "-m", "shelfcast", "run", str(self.config), *arguments]

    def start(self, *arguments, command=None, **variables):
        """`shelfcast run` as a process of its own."""
        env = {**os.environ, "PYTHONPATH": str(ROOT), **{name: str(value) for name, value in variables.items()}}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen(command or self.command(*arguments), env=env, **pipes)

    def process(self, *arguments, **variables):
        """Its exit code, and all that it printed."""
        with self.start(*arguments, **variables) as process:
            try:
                printed = process.communicate(timeout=300)[0]
            finally:
                process.kill()
        return process.returncode, printed

    def copy(self, folder):
        shutil.copytree(self.folder, folder, symlinks=True)
        return Shop(folder, self.sales, **self.settings)

    def info(self):
        return json.loads((self.out / "latest/run.json").read_text())

    def forecast(self):
        return pl.read_parquet(self.out / "latest/forecast.parquet")

    def files(self, *folders):
        """The content of every file in these parts of the output."""
        paths = [path for folder in folders for path in (self.out / folder).rglob("*")]
        return {path.relative_to(self.out): path.read_bytes() for path in paths if path.is_file()}


def notices(info):
    return {notice["code"]: notice for notice in info["notices"]}
