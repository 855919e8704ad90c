"""Stock against expected demand: how long it lasts, what spoils, and the orders that follow tonight's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shelfcast.planning.rules import OrderRules
from shelfcast.planning.stock import Stock

_MOST_GROWTH = 4.0
"""Of the safety stock, where demand grows from next to nothing."""


@dataclass
class ExpectedDemand:
    """Arguments and results have one value per series. Time counts periods from now, and may hold a fraction."""

    by_step: np.ndarray
    """Series × step."""
    tail: int
    """Beyond the horizon, demand stays at the mean of this many last steps."""

    @cached_property
    def _summed(self) -> np.ndarray:
        return np.pad(self.by_step.cumsum(axis=1, dtype=np.float64), ((0, 0), (1, 0)))

    @cached_property
    def _rates(self) -> np.ndarray:
        return np.column_stack([self.by_step, self.by_step[:, -self.tail :].mean(axis=1)])

    def until(self, time: np.ndarray | int) -> np.ndarray:
        series = np.arange(len(self.by_step))
        step = np.minimum(time, self.by_step.shape[1]).astype(np.int64)
        return self._summed[series, step] + (time - step) * self._rates[series, step]

    def cover(self, units: np.ndarray) -> np.ndarray:
        """How long the units last. NaN where they never run out."""
        series = np.arange(len(units))
        step = (self._summed[:, 1:] <= units[:, None]).sum(axis=1)
        rate = self._rates[series, step]
        return step + (units - self._summed[series, step]) / np.where(rate > 0, rate, np.nan)

    def fresh(self, units: np.ndarray, now: int, shelf_life: np.ndarray) -> np.ndarray:
        """The part of the units that can sell before it spoils, if all of it is new now."""
        sells = self.until(now + np.nan_to_num(shelf_life)) - self.until(now)
        return np.where(np.isnan(shelf_life), units, np.minimum(units, np.ceil(sells.round(3))))


@dataclass
class Cycle:
    """One order's view ahead, with demand as expected. One value per series."""

    demand: np.ndarray
    """Until the next order arrives, as is the next."""
    due: np.ndarray
    """The open orders."""
    unmet: np.ndarray
    """The demand that is lost before this order arrives."""
    gap: np.ndarray
    """The order that would leave nothing when the next one arrives. Negative where stock is left without any."""
    most: np.ndarray
    """The largest order that sells within its shelf life."""

    @classmethod
    def at(
        cls,
        now: int,
        expected: ExpectedDemand,
        shelf: np.ndarray,
        supply: np.ndarray,
        rules: OrderRules,
        life: np.ndarray,
    ) -> "Cycle":
        """`supply` is series × step."""
        ahead = slice(now, now + int(rules.protected.max()))
        arrivals, steps = supply[:, ahead], np.arange(supply[:, ahead].shape[1])
        deficit = np.cumsum(expected.by_step[:, ahead] - arrivals, axis=1) - shelf[:, None]
        unmet = np.maximum(deficit * (steps < rules.lead_time[:, None]), 0).max(axis=1)
        due = (arrivals * (steps < rules.protected[:, None])).sum(axis=1)
        demand = expected.until(now + rules.protected) - expected.until(now)
        sells = expected.until(now + rules.lead_time + np.nan_to_num(life)) - expected.until(now)
        position = shelf + due + unmet
        most = np.where(np.isnan(life), np.inf, np.maximum(np.round(sells - position), 0))
        return cls(demand, due, unmet, demand - position, most)

    def __getitem__(self, series: np.ndarray) -> "Cycle":
        return Cycle(*(values[series] for values in vars(self).values()))

    def order(self, need: np.ndarray, rules: OrderRules) -> np.ndarray:
        """In whole packs: rounded up, or down where that would spoil. The smallest lot is ordered even so."""
        units = rules.rounded(np.minimum(need, self.most))
        fewer = units - rules.pack
        return np.where((units > self.most) & (fewer >= np.maximum(rules.minimum, 1)), fewer, units)


def plan_orders(
    stock: Stock, expected: ExpectedDemand, tonight: np.ndarray, safety: np.ndarray, is_wanted: np.ndarray
) -> np.ndarray:
    """Series × step: tonight's order, and the later ones that arrive within the horizon.

    Each tops up to its own cycle's demand and a safety stock, which follows the square root of that demand.
    """
    (count, horizon), lead_time = expected.by_step.shape, stock.rules.lead_time
    orders = np.zeros((count, horizon))
    supply = stock.arrivals.copy()
    shelf, first_demand = stock.on_hand, expected.until(stock.rules_at(0).protected)
    for now in range(horizon):
        shelf = expected.fresh(shelf, now, stock.shelf_life)
        is_due = stock.is_order_day(now) & is_wanted & (now + lead_time < horizon)
        if now == 0:
            orders[:, 0] = tonight
        elif is_due.any():
            rules = stock.rules_at(now)
            cycle = Cycle.at(now, expected, shelf, supply, rules, stock.shelf_life)
            growth = np.minimum(np.sqrt(cycle.demand / np.maximum(first_demand, 1e-9)), _MOST_GROWTH)
            orders[:, now] = cycle.order(np.round(cycle.gap + safety * growth), rules) * is_due
        placed = np.flatnonzero(orders[:, now])
        supply[placed, now + lead_time[placed]] += orders[placed, now]
        shelf = np.maximum(shelf + supply[:, now] - expected.by_step[:, now], 0)
    return orders
