"""The seconds that orders add to a night, on generated arrays: `python benchmarks/orders.py --series 30000`."""

import argparse
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import polars as pl

from shelfcast.config import load_config
from shelfcast.data.calendar import Calendar
from shelfcast.data.panel import Panel
from shelfcast.ensemble.intervals import PATH_LEVELS, Outlook
from shelfcast.ensemble.quantiles import ResidualQuantiles
from shelfcast.forecasting.for_orders import ForOrders
from shelfcast.planning.distribution import DemandDistribution
from shelfcast.planning.files import read_planning_files
from shelfcast.planning.orders import work_out_orders
from shelfcast.planning.policy_fit import FittedPolicy

DAYS, HORIZON = 730, 28


@contextmanager
def timed(label: str) -> Iterator[None]:
    wall, processor = time.perf_counter(), time.process_time()
    yield
    print(f"{label}: {time.perf_counter() - wall:.1f} s ({time.process_time() - processor:.1f} s of processor time)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=30_000)
    count, random = parser.parse_args().series, np.random.default_rng(0)
    rate = random.lognormal(0.5, 1.3, (count, 1)).astype(np.float32)
    keys = pl.DataFrame({"item": [f"{number:07}" for number in range(count)]})
    sales = random.poisson(rate, (count, DAYS)).astype(np.float32)
    panel, forecast = Panel(Calendar("daily", date(2023, 1, 1)), keys, sales, HORIZON), np.tile(rate, HORIZON)
    published, nothing = Outlook(forecast, np.sqrt(forecast)), np.zeros(count, dtype=bool)
    backtest = Outlook(np.array([forecast] * 2), np.array([published.spread] * 2))
    prediction: Any = SimpleNamespace(panel=panel, for_orders=ForOrders(published, published, nothing, nothing))
    model = DemandDistribution(shape=ResidualQuantiles.assumed(PATH_LEVELS))
    with tempfile.TemporaryDirectory() as scratch:
        stock, on_order = Path(scratch, "stock.csv"), Path(scratch, "open.csv")
        keys.with_columns(
            on_hand=random.poisson(10 * rate[:, 0]),
            lead_time=random.integers(1, 15, count),
            review=random.choice([1, 3, 7], count),
            pack=random.choice([1, 6, 12], count),
        ).write_csv(stock)
        keys.with_columns(date=panel.calendar.date(DAYS + 1), quantity=random.poisson(3 * rate[:, 0])).write_csv(
            on_order
        )
        orders = {"stock": str(stock), "on_order": str(on_order)}
        config = load_config({"data": {"sales": "unused", "keys": ["item"]}, "horizon": HORIZON, "orders": orders})
        policy = None
        for label in ("a night with a refit", "a later night"):
            with timed(label):
                files = read_planning_files(config, panel)
                policy = policy or FittedPolicy.learn(panel, [DAYS - 56, DAYS - 28], backtest, model)
                assert files.stock
                placed, policy = work_out_orders(files.stock, prediction, None, policy, files.findings)
                for stem, table in placed.tables(panel).items():
                    table.write_parquet(Path(scratch, f"{stem}.parquet"))


if __name__ == "__main__":
    main()
