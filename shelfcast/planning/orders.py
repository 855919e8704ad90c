"""Tonight's orders: how much, when stock runs out without them, the risk that remains, and the excess."""

import numpy as np

from shelfcast.data.alerts import Alert
from shelfcast.data.kinds import whole_numbers
from shelfcast.data.panel import Panel
from shelfcast.demand.corrections import corrected
from shelfcast.demand.explain import amount
from shelfcast.ensemble.intervals import Outlook
from shelfcast.forecasting.forecaster import EnsembleForecast
from shelfcast.planning.distribution import SERIES_AT_ONCE, DemandDistribution
from shelfcast.planning.findings import MOST_NAMED, Findings
from shelfcast.planning.format_2 import GammaDistribution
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
_MONTHS_OF_STOCK = 61
"""In days. A pack or minimum is flagged where it adds this much cover, and at least two periods."""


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


def note_doubts(
    panel: Panel, orders: Orders, is_starved: np.ndarray, is_unwanted: np.ndarray, findings: Findings
) -> None:
    """What a planner should know of the orders before sending them."""
    stock, units, unit = orders.stock, orders.units, panel.calendar.unit

    def note(code: str, is_case: np.ndarray, what: str) -> list[int]:
        series = np.flatnonzero(is_case).tolist()
        findings.note(code, f"series {what}", [panel.name(row) for row in series[:MOST_NAMED]], len(series))
        return series

    def alert(row: int, kind: str, message: str, action: str, impact: float) -> None:
        findings.alerts.append(Alert(row, panel.n_periods, kind, message, action, impact))

    what = "have stopped selling and have no stock, and are ordered for their demand when on sale"
    action = "Ordered for the demand that it had when on sale. If it is delisted, say so in data.delisted."
    for row in note("empty_shelf", is_starved & (units > 0), what):
        alert(row, "empty_shelf", "It has stopped selling, and has no stock.", action, units[row])
    what = "have stopped selling, beside stock or for over a quarter, and get no order"
    note("not_reordered", is_unwanted & (orders.shortfall >= 1), what)
    note("no_order_day", stock.has_rules & ~stock.is_order_day(0), "get no order, as it is not one of their order days")

    added = np.nan_to_num(orders.cover - orders.expected.cover(orders.position - units + orders.need), nan=np.inf)
    is_long = (units > orders.need) & (added >= max(2, panel.calendar.periods_in(_MONTHS_OF_STOCK)))
    spoils = units > orders.cycle.most
    for row in note("large_pack", is_long | spoils, "get far more than they need, for their pack or minimum"):
        lasts = "would not sell out" if np.isnan(orders.cover[row]) else f"lasts {amount(orders.cover[row])} {unit}s"
        life = f", and keeps for {stock.shelf_life[row]:.3g}" if spoils[row] else ""
        needed = min(orders.need[row], orders.cycle.most[row])
        message = f"It needs {needed:,.0f}, and its pack or minimum makes that {units[row]:,.0f}. That {lasts}{life}."
        action = "Ordered all the same. Ask for a smaller lot, or strike the line."
        alert(row, "large_pack", message, action, units[row] - needed)

    is_cut = orders.need > orders.cycle.most
    review = stock.rules_at(0).review
    note("shelf_life_cut", is_cut, "get less than their target asks for, as more would spoil")
    for row in note("shelf_life", is_cut & (stock.shelf_life < review), "spoil before their next order arrives"):
        message = (
            f"It keeps for {stock.shelf_life[row]:.3g} {unit}s, and the next order comes {review[row]} after this one."
        )
        action = "Ordered for its shelf life only, so it will run out. Order it more often."
        alert(row, "shelf_life", message, action, orders.need[row] - orders.cycle.most[row])


def _left_over(demand: np.ndarray, on_hand: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
    stock = on_hand[:, None].astype(np.float32)
    arrivals = arrivals.astype(np.float32)
    for step in range(demand.shape[1]):
        stock = np.maximum(stock + arrivals[:, [step]] - demand[:, step], 0)
    return np.floor(np.quantile(stock, _EXCESS_DOUBT, axis=1) + TOLERANCE)
