"""Is an asked service level met on periods that the fit never saw?

    python benchmarks/service_level.py CONFIG --periods 12 --rules 2,1 3,2

Fits before the last periods of the config's sales, and again with --refit-every. It orders through them with a fresh
forecast for each order, starting with the lead time's forecast in stock. Only whole review periods are scored.
"""

import argparse
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from shelfcast.config import load_config
from shelfcast.data.panel import Panel
from shelfcast.forecasting.forecaster import EnsembleForecast, FittedPipeline
from shelfcast.forecasting.job import Job, started
from shelfcast.forecasting.training import train
from shelfcast.planning.findings import Findings
from shelfcast.planning.orders import work_out_orders
from shelfcast.planning.policy_fit import FittedPolicy
from shelfcast.planning.stock_files import StockFiles


@dataclass
class Shelves:
    lead_time: int
    review: int
    service_level: float
    policy: FittedPolicy
    on_hand: np.ndarray
    due: dict[int, np.ndarray]
    covered: set[int] = field(default_factory=set)
    demand: float = 0.0
    lost: float = 0.0

    def order(self, prediction: EnsembleForecast) -> None:
        panel, nothing = prediction.panel, pl.lit(None, pl.Float64)
        rules = {"lead_time": self.lead_time, "review": self.review, "service_level": self.service_level}
        stock = panel.keys.with_columns(
            on_hand=self.on_hand, **rules, holding_cost=nothing, shortage_cost=nothing, pack=1, minimum=0
        )
        coming = [panel.keys.with_columns(date=panel.calendar.date(t), quantity=units) for t, units in self.due.items()]
        files = StockFiles("stock", stock, pl.concat(coming) if coming else None)
        orders, self.policy = work_out_orders(files, prediction, None, self.policy, Findings())
        self.due[panel.n_periods + self.lead_time] = orders.units
        self.covered.update(panel.n_periods + self.lead_time + offset for offset in range(self.review))

    def sell(self, period: int, demand: np.ndarray) -> None:
        available = self.on_hand + self.due.pop(period, 0)
        self.on_hand = np.maximum(available - demand, 0)
        if period in self.covered:
            self.demand += demand.sum()
            self.lost += np.maximum(demand - available, 0).sum()


def fit(job: Job, panel: Panel) -> tuple[FittedPipeline, FittedPolicy]:
    forecaster, evaluation = train(job, panel)
    assert evaluation, "the history is too short for a backtest"
    return forecaster, FittedPolicy.of(forecaster, evaluation)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("config")
    parser.add_argument("--periods", type=int, default=12, help="how many of the last periods to order through")
    parser.add_argument("--rules", nargs="+", default=["2,1"], help="pairs of lead time and review period")
    parser.add_argument("--levels", nargs="+", type=float, default=[0.8, 0.9, 0.95, 0.98])
    parser.add_argument("--refit-every", type=int, help="periods between fits; by default there is one fit")
    parser.add_argument("--set", action="append", default=[], dest="settings")
    args = parser.parse_args()
    # A fit prepares for orders only if the config has them. The shelves below bring their own stock and rules.
    with started(load_config(args.config, ["orders={stock: unread.csv}", *args.settings])) as job:
        panel = job.read()
        first = panel.n_periods - args.periods
        forecaster, policy = fit(job, panel.upto(first))
        start = forecaster.predict(panel.upto(first)).series.forecast.astype(float)
        shops = [
            Shelves(lead_time, review, level, policy, np.rint(start[:, :lead_time].sum(axis=1)), {})
            for lead_time, review in (map(int, pair.split(",")) for pair in args.rules)
            for level in args.levels
        ]
        for step, period in enumerate(range(first, panel.n_periods)):
            if step and args.refit_every and step % args.refit_every == 0:
                forecaster, policy = fit(job, panel.upto(period))
                shops = [replace(shop, policy=policy) for shop in shops]
            reviewing = [shop for shop in shops if step % shop.review == 0]
            if due := [shop for shop in reviewing if step + shop.lead_time + shop.review <= args.periods]:
                prediction = forecaster.predict(panel.upto(period))
                for shop in due:
                    shop.order(prediction)
            for shop in shops:
                shop.sell(period, np.nan_to_num(panel.sales[:, period]).astype(float))
    for shop in shops:
        rule = f"lead time {shop.lead_time}, review {shop.review}"
        print(f"{rule}: asked {shop.service_level:.1%}, reached {1 - shop.lost / shop.demand:.1%}")


if __name__ == "__main__":
    main()
