"""Tonight's orders: how much, when stock runs out without them, the risk that remains, and the excess."""

import numpy as np

from shelfcast.data.kinds import whole_numbers
from shelfcast.data.panel import Panel
from shelfcast.demand.corrections import corrected
from shelfcast.ensemble.intervals import Outlook
from shelfcast.forecasting.forecaster import EnsembleForecast
from shelfcast.planning.distribution import SERIES_AT_ONCE, DemandDistribution
from shelfcast.planning.findings import Findings
from shelfcast.planning.format_2 import GammaDistribution
from shelfcast.planning.order_doubts import note_doubts
from shelfcast.planning.order_lines import Orders
from shelfcast.planning.order_plan import Cycle, ExpectedDemand, plan_orders
from shelfcast.planning.overrides import Overridden
from shelfcast.planning.policy import TOLERANCE, from_nothing, order_units, project
from shelfcast.planning.policy_fit import FittedPolicy
from shelfcast.planning.stock import Stock, stock_of
from shelfcast.planning.stock_files import StockFiles
from shelfcast.runtime.notices import Notice
from shelfcast.runtime.threads import across_cores, spans

# Stock is excess if it outlasts the horizon on all but this share of the paths. Lower flags less.
_EXCESS_DOUBT = 0.1
_TAIL_DAYS = 28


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
    is_starved = known.is_silent & stock.is_empty & ~panel.overrules("empty_shelf")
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
    note_doubts(panel, orders, is_starved, is_unwanted, findings)
    return orders, tuned


def place_orders(
    panel: Panel,
    outlook: Outlook,
    stock: Stock,
    model: DemandDistribution | GammaDistribution,
    buffer: np.ndarray,
    is_unwanted: np.ndarray | bool = False,
) -> Orders:
    """An unwanted series gets no order."""
    expected = ExpectedDemand(model.expected(outlook), panel.calendar.periods_in(_TAIL_DAYS))
    rules = stock.rules_at(0)
    usable = expected.fresh(stock.on_hand, 0, stock.shelf_life)
    cycle = Cycle.at(0, expected, usable, stock.arrivals, rules, stock.shelf_life)
    is_wanted = stock.has_rules & ~np.asarray(is_unwanted)
    is_ordered = is_wanted & stock.is_order_day(0)
    whole = whole_numbers(panel)
    need, units, target, risk, excess = np.zeros((5, panel.n_series))
    # Series with like lead times go together, as the longest sets the work for all.
    in_turn = np.lexsort((rules.review, rules.lead_time))

    def order(span: slice) -> None:
        series = in_turn[span]
        own, arrivals, paths = rules[series], stock.arrivals[series], model.paths(outlook[series], whole)
        projection = project(paths, usable[series], arrivals, own)
        need[series] = order_units(projection, own, buffer[series]) * is_ordered[series]
        target[series] = order_units(from_nothing(paths, own, projection), own, buffer[series])
        units[series] = cycle[series].order(need[series], own)
        risk[series] = projection.stockout_risk(units[series])
        arrivals[np.arange(len(series)), own.lead_time] += units[series]
        excess[series] = _left_over(paths, stock.on_hand[series], arrivals)

    across_cores(order, spans(panel.n_series, SERIES_AT_ONCE))
    deficit = np.cumsum(expected.by_step - stock.arrivals, axis=1) - usable[:, None]
    deficit[~stock.has_rules] = 0  # Nothing is known of their stock.
    is_out = deficit > TOLERANCE * np.maximum(expected.by_step, 1)
    return Orders(
        stock=stock,
        expected=expected,
        cycle=cycle,
        usable=usable,
        need=need,
        units=units,
        safety_stock=np.where(need > 0, need - cycle.gap, target - cycle.demand),
        runs_out=np.where(is_out.any(axis=1), is_out.argmax(axis=1), -1),
        shortfall=np.maximum(deficit * (np.arange(panel.horizon) < rules.protected[:, None]), 0).max(axis=1),
        stockout_risk=risk,
        excess=excess,
        planned=plan_orders(stock, expected, units, target - cycle.demand, is_wanted),
    )


def _left_over(demand: np.ndarray, on_hand: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
    stock = on_hand[:, None].astype(np.float32)
    arrivals = arrivals.astype(np.float32)
    for step in range(demand.shape[1]):
        stock = np.maximum(stock + arrivals[:, [step]] - demand[:, step], 0)
    return np.floor(np.quantile(stock, _EXCESS_DOUBT, axis=1) + TOLERANCE)
