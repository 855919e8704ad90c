"""The order policy: project stock along each demand path with lost sales, then order for the periods that follow."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from shelfcast.planning.rules import OrderRules

# Less than this is rounding error, not a lost sale.
TOLERANCE = 1e-3


@dataclass
class Projection:
    """Stock without a new order. Any axes before the series', such as buffers under test, pass through."""

    needs: list[np.ndarray]
    """Per period from the order's arrival, series × path: the smallest order that loses no sale up to its end."""
    is_short_early: np.ndarray
    """Series × path: whether a sale is lost before the order arrives."""
    demand: np.ndarray
    """Per series, the mean over the review period that starts with the arrival."""

    def stockout_risk(self, order: np.ndarray) -> np.ndarray:
        return (self.is_short_early | (self.needs[-1] > order[..., None] + TOLERANCE)).mean(axis=-1)


def project(demand: np.ndarray, on_hand: np.ndarray, arrivals: np.ndarray, rules: OrderRules) -> Projection:
    """`demand` is series × step × path, and `arrivals`, the open orders, series × step."""
    stock = np.repeat(on_hand[..., None].astype(np.float32), demand.shape[2], axis=-1)
    arrivals = arrivals.astype(np.float32)
    is_short = np.zeros(stock.shape, dtype=bool)
    for step in range(rules.lead_time.max()):
        is_waiting = step < rules.lead_time
        stock += (arrivals[..., step] * is_waiting)[..., None]
        stock -= demand[:, step] * is_waiting[:, None]
        is_short |= stock < -TOLERANCE
        np.maximum(stock, 0, out=stock)
    series = np.arange(len(demand))
    needs = [np.zeros_like(stock)]
    total = np.zeros(len(demand))
    for offset in range(rules.review.max()):
        is_covered = offset < rules.review
        steps = np.where(is_covered, rules.lead_time + offset, 0)
        sold = demand[series, steps] * is_covered[:, None]
        stock += (arrivals[..., series, steps] * is_covered)[..., None]
        stock -= sold
        needs.append(np.maximum(needs[-1], -stock))
        total += sold.mean(axis=1)
    return Projection(needs[1:], is_short, total)


def from_nothing(demand: np.ndarray, rules: OrderRules, projection: Projection) -> Projection:
    """As if one order had to serve the lead time too. Its size is the level to which stock is topped up."""
    summed = demand[:, : rules.protected.max()].cumsum(axis=1)
    series = np.arange(len(demand))
    ends = (np.minimum(rules.lead_time + offset, rules.protected - 1) for offset in range(rules.review.max()))
    return replace(projection, needs=[summed[series, end] for end in ends])


def order_units(projection: Projection, rules: OrderRules, buffer: np.ndarray) -> np.ndarray:
    """Whole units, before packs and minimums.

    A service level gets the smallest order whose expected lost sales are within its allowance. Costs get the last
    unit that is expected to save more than it costs to hold. A `buffer` of 2 halves the allowance, or doubles the
    cost of a shortage.
    """
    need, by_cost = projection.needs[-1], rules.by_cost
    allowance = (1 - rules.service_level) * projection.demand / buffer

    def meets_service_level(units: np.ndarray) -> np.ndarray:
        return np.maximum(need - units[..., None], 0).mean(axis=-1) <= allowance * (1 + TOLERANCE)

    def next_unit_does_not_pay(units: np.ndarray) -> np.ndarray:
        middle = units[..., None] + np.float32(0.5)
        sells = [(needed > middle).mean(axis=-1, dtype=np.float32) for needed in projection.needs]
        periods_held = sum((1 - chance) * (offset < rules.review) for offset, chance in enumerate(sells))
        return buffer * rules.shortage_cost * sells[-1] <= rules.holding_cost * periods_held

    units = np.zeros(need.shape[:-1])
    for applies, is_enough in ((~by_cost, meets_service_level), (by_cost, next_unit_does_not_pay)):
        if applies.any():
            units += _smallest(is_enough, np.where(applies, np.ceil(need.max(axis=-1)), 0))
    return units


def _smallest(is_enough: Callable[[np.ndarray], np.ndarray], most: np.ndarray) -> np.ndarray:
    """Bisection on whole numbers from 0 to `most`."""
    low = np.zeros(most.shape)
    high = most.astype(np.float64)
    while (low < high).any():
        middle = (low + high) // 2
        enough = is_enough(middle.astype(np.float32))
        low = np.where(enough, low, np.minimum(middle + 1, high))
        high = np.where(enough, middle, high)
    return high
