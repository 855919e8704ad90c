"""What a planner should know of tonight's orders before sending them."""

import numpy as np

from shelfcast.data.alerts import Alert
from shelfcast.data.panel import Panel
from shelfcast.demand.explain import amount
from shelfcast.planning.findings import MOST_NAMED, Findings
from shelfcast.planning.order_lines import Orders

_MONTHS_OF_STOCK = 61
"""In days. A pack or minimum is flagged where it adds this much cover, and at least two periods."""


def note_doubts(
    panel: Panel, orders: Orders, is_starved: np.ndarray, is_unwanted: np.ndarray, findings: Findings
) -> None:
    stock, units, unit = orders.stock, orders.units, panel.calendar.unit

    def note(code: str, is_case: np.ndarray, what: str) -> list[int]:
        series = np.flatnonzero(is_case).tolist()
        findings.note(code, f"series {what}", [panel.name(row) for row in series[:MOST_NAMED]], len(series))
        return series

    def alert(row: int, kind: str, message: str, action: str, impact: float, cause: str = "") -> None:
        findings.alerts.append(Alert(row, panel.n_periods, kind, message, action, impact, cause=cause))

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
