"""Tonight's orders: how much, when stock runs out without them, the risk that remains, and the excess."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.data.alerts import Alert
from shelfcast.data.kinds import whole_numbers
from shelfcast.data.panel import Panel
from shelfcast.demand.corrections import corrected
from shelfcast.ensemble.intervals import Outlook
from shelfcast.forecasting.forecaster import EnsembleForecast
from shelfcast.forecasting.frames import beside
from shelfcast.planning.distribution import SERIES_AT_ONCE, DemandDistribution
from shelfcast.planning.findings import MOST_NAMED, Findings
from shelfcast.planning.format_2 import GammaDistribution
from shelfcast.planning.overrides import Overridden
from shelfcast.planning.policy import TOLERANCE, order_units, project
from shelfcast.planning.policy_fit import FittedPolicy
from shelfcast.planning.stock import Stock, stock_of
from shelfcast.planning.stock_files import StockFiles
from shelfcast.runtime.notices import Notice
from shelfcast.runtime.threads import across_cores, spans

# Stock is excess if it outlasts the horizon on all but this share of the paths. Lower flags less.
_EXCESS_DOUBT = 0.1


@dataclass
class Orders:
    """One value per series."""

    stock: Stock
    units: np.ndarray
    runs_out: np.ndarray
    """Without the order: the first step whose expected demand is not met in full; -1 for none in the horizon."""
    shortfall: np.ndarray
    """Without the order: the expected demand that is not met before the next order can be sold."""
    stockout_risk: np.ndarray
    """With the order: the chance of losing a sale before the next order can be sold."""
    excess: np.ndarray

    def table(self, panel: Panel) -> pl.DataFrame:
        return beside(panel.keys, self.columns(panel))

    def columns(self, panel: Panel) -> dict[str, pl.Series]:
        def dates(steps: np.ndarray, is_known: np.ndarray) -> pl.Series:
            return pl.Series(panel.calendar.dates(panel.n_periods + steps)).set(pl.Series(~is_known), None)

        return {
            "order": pl.Series(self.units.astype(np.int64)),
            "arrives": dates(self.stock.rules.lead_time, self.stock.has_rules),
            "runs_out": dates(self.runs_out, self.runs_out >= 0),
            "stockout_risk": pl.Series(self.stockout_risk),
            "excess": pl.Series(self.excess.astype(np.int64)),
        }


def work_out_orders(
    files: StockFiles,
    prediction: EnsembleForecast,
    overridden: Overridden | None,
    policy: FittedPolicy,
    findings: Findings,
) -> tuple[Orders, FittedPolicy]:
    """`prediction` is the model's own. The policy comes back tuned for tonight's settings."""
    assert prediction.for_orders
    panel, model, known = corrected(prediction.panel), policy.model, prediction.for_orders
    stock = stock_of(files, panel, known.published.forecast if overridden is None else overridden.forecast, findings)
    # Silence at an empty shelf says nothing of demand. Silence beside stock does, and so does a long one.
    is_starved = known.is_silent & stock.is_empty
    is_unwanted = known.has_stopped & ((stock.on_hand > 0) | ~known.is_silent)
    outlook = Outlook(known.published.forecast.copy(), known.published.spread.copy())
    outlook.forecast[is_starved] = known.on_sale.forecast[is_starved]
    outlook.spread[is_starved] = known.on_sale.spread[is_starved]
    outlook = model.outlook(panel, panel.n_periods, overridden.follow(outlook) if overridden else outlook)
    if overridden:  # What a planner states beats what a silence suggests.
        is_unwanted &= (overridden.row < 0).all(axis=1)
    tuned = policy.tuned(panel, stock.rules, stock.has_rules)
    if not tuned.tuning.figures:
        message = "Orders use an untuned buffer, as the backtest holds no sales that an order could have served."
        findings.notices.append(Notice("orders_untuned", 1, message))
    elif policy.tuning.rules not in ("", tuned.tuning.rules):
        message = "The order settings changed, so the buffer was tuned again on the stored backtest."
        findings.notices.append(Notice("orders_retuned", 1, message))
    orders = place_orders(panel, outlook, stock, model, tuned.tuning.buffer(stock.rules), is_unwanted)
    _note_empty_shelves(panel, orders, is_starved, findings)
    held_back = np.flatnonzero(is_unwanted & (orders.shortfall >= 1))
    what = "series have stopped selling, beside stock or for over a quarter, and get no order"
    findings.note("not_reordered", what, [panel.name(row) for row in held_back[:MOST_NAMED]], len(held_back))
    return orders, tuned


def _note_empty_shelves(panel: Panel, orders: Orders, is_starved: np.ndarray, findings: Findings) -> None:
    series = np.flatnonzero(is_starved & (orders.units > 0)).tolist()
    what = "series have stopped selling and have no stock, and are ordered for their demand when on sale"
    findings.note("empty_shelf", what, [panel.name(row) for row in series[:MOST_NAMED]], len(series))
    message = "It has stopped selling, and has no stock."
    action = "Ordered for the demand that it had when on sale. If it is delisted, say so in data.delisted."
    findings.alerts += [
        Alert(row, panel.n_periods, "empty_shelf", message, action, orders.units[row]) for row in series
    ]


def place_orders(
    panel: Panel,
    outlook: Outlook,
    stock: Stock,
    model: DemandDistribution | GammaDistribution,
    buffer: np.ndarray,
    is_unwanted: np.ndarray | bool = False,
) -> Orders:
    """An unwanted series gets no order."""
    expected, is_ordered = model.expected(outlook), stock.has_rules & ~np.asarray(is_unwanted)
    whole, (units, risk, excess) = whole_numbers(panel), np.zeros((3, panel.n_series))
    # Series with like lead times go together, as the longest sets the work for all.
    in_turn = np.lexsort((stock.rules.review, stock.rules.lead_time))

    def order(span: slice) -> None:
        series = in_turn[span]
        rules, on_hand, arrivals = stock.rules[series], stock.on_hand[series], stock.arrivals[series]
        paths = model.paths(outlook[series], whole)
        projection = project(paths, on_hand, arrivals, rules)
        units[series] = rules.rounded(order_units(projection, rules, buffer[series])) * is_ordered[series]
        risk[series] = projection.stockout_risk(units[series])
        excess[series] = np.where(units[series] > 0, 0, _left_over(paths, on_hand, arrivals))

    across_cores(order, spans(panel.n_series, SERIES_AT_ONCE))
    deficit = np.cumsum(expected - stock.arrivals, axis=1) - stock.on_hand[:, None]
    is_out = deficit > TOLERANCE * np.maximum(expected, 1)
    is_protected = np.arange(panel.horizon) < stock.rules.protected[:, None]
    shortfall = np.maximum(deficit * is_protected, 0).max(axis=1)
    return Orders(stock, units, np.where(is_out.any(axis=1), is_out.argmax(axis=1), -1), shortfall, risk, excess)


def _left_over(demand: np.ndarray, on_hand: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
    stock, arrivals = on_hand[:, None].astype(np.float32), arrivals.astype(np.float32)
    for step in range(demand.shape[1]):
        stock = np.maximum(stock + arrivals[:, [step]] - demand[:, step], 0)
    return np.floor(np.quantile(stock, _EXCESS_DOUBT, axis=1) + TOLERANCE)
