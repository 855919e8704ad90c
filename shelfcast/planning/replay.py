"""Ordering through the periods of a backtest, against the sales that followed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shelfcast.data.kinds import whole_numbers
from shelfcast.data.panel import Panel
from shelfcast.ensemble.intervals import Outlook
from shelfcast.planning.distribution import DemandDistribution
from shelfcast.planning.format_2 import GammaDistribution
from shelfcast.planning.policy import order_units, project
from shelfcast.planning.rules import OrderRules

COVER_DAYS = 91
"""The cover rule goes by the average sales of this many days."""


@dataclass
class Decision:
    """The series that are due to be ordered before a period. Arrays start with one axis for the settings under test."""

    period: int
    series: np.ndarray
    rules: OrderRules
    outlook: Outlook
    """Series × step."""
    on_hand: np.ndarray
    arrivals: np.ndarray


@dataclass
class Outcome:
    """Sums over the scored periods."""

    periods: np.ndarray
    demand: np.ndarray
    """These two are per series, and the others setting × series."""
    lost: np.ndarray
    held: np.ndarray
    """Units left at the end of each period."""


@dataclass
class Replay:
    panel: Panel
    origins: list[int]
    published: Outlook
    """Origin × series × step."""
    model: DemandDistribution | GammaDistribution
    rules: OrderRules

    def with_buffers(self, buffers: np.ndarray, in_packs: bool) -> Outcome:
        """The policy's outcome. `buffers` is setting × series."""
        whole = whole_numbers(self.panel)

        def order(due: Decision) -> np.ndarray:
            paths = self.model.paths(due.outlook, whole)
            projection = project(paths, due.on_hand, due.arrivals, due.rules)
            units = order_units(projection, due.rules, buffers[:, due.series])
            return due.rules.rounded(units) if in_packs else units

        return self._run(order, len(buffers))

    def with_cover(self, multiples: np.ndarray) -> Outcome:
        """The outcome of topping up to these multiples of the average sales over lead time and review period."""
        window = max(4, self.panel.calendar.periods_in(COVER_DAYS))

        def order(due: Decision) -> np.ndarray:
            recent = self.panel.sales[due.series, max(0, due.period - window) : due.period]
            average = np.nansum(recent, axis=1) / np.maximum((~np.isnan(recent)).sum(axis=1), 1)
            position = due.on_hand + due.arrivals.sum(axis=-1)
            return due.rules.rounded(np.round(multiples[:, None] * due.rules.protected * average - position))

        return self._run(order, len(multiples))

    @cached_property
    def _outlooks(self) -> list[tuple[Outlook, np.ndarray]]:
        """Per origin, with its expected demand."""
        known = Outlook(np.nan_to_num(self.published.forecast), np.nan_to_num(self.published.spread))
        outlooks = [self.model.outlook(self.panel, origin, known[k]) for k, origin in enumerate(self.origins)]
        return [(outlook, self.model.expected(outlook)) for outlook in outlooks]

    def _run(self, order: Callable[[Decision], np.ndarray], settings: int) -> Outcome:
        """Each order uses the latest forecast that reaches far enough, and is scored on the periods that it covers.

        While a first order is on its way, the forecast is taken to be delivered. Where no forecast reaches, time stops.
        """
        panel, rules, first = self.panel, self.rules, self.origins[0]
        count, reach = panel.n_series, int(rules.protected.max())
        steps = np.arange(reach)
        length = panel.n_periods - first + reach
        shelf = np.zeros((settings, count))
        supply = np.zeros((settings, count, length))
        is_supplied, is_covered = np.zeros((2, count, length), dtype=bool)
        outcome = Outcome(np.zeros(count), np.zeros(count), np.zeros_like(shelf), np.zeros_like(shelf))
        next_review = np.full(count, first)
        for now, period in enumerate(range(first, panel.n_periods)):
            latest = int(np.searchsorted(self.origins, period, side="right")) - 1
            age = period - self.origins[latest]
            ahead = slice(now, now + reach)
            usable = np.minimum(age + steps, panel.horizon - 1)
            outlook, expected = self._outlooks[latest][0][:, usable], self._outlooks[latest][1][:, usable]
            has_forecast = (age + rules.protected <= panel.horizon) & ~np.isnan(self.published.forecast[latest, :, 0])
            if len(series := np.flatnonzero(has_forecast & (next_review <= period))):
                due = rules[series]
                is_early = steps < due.lead_time[:, None]
                is_protected = steps < due.protected[:, None]
                assumed = expected[series] * (is_early & ~is_supplied[series, ahead])
                supply[:, series, ahead] += np.diff(np.round(assumed.cumsum(axis=1)), prepend=0)
                stock = shelf[:, series], supply[:, series, ahead]
                units = order(Decision(period, series, due, outlook[series], *stock))
                supply[:, series, now + due.lead_time] += units
                is_supplied[series, ahead] |= is_protected
                # Sales are lost at the end of a cycle, so one that is cut short would flatter the policy.
                is_complete = period + due.protected[:, None] <= panel.n_periods
                is_covered[series, ahead] |= is_protected & ~is_early & is_complete
                next_review[series] = period + due.review
            # Where sales are unknown the forecast stands in for them, and the period is not scored.
            is_known = ~np.isnan(panel.sales[:, period])
            demand = np.where(is_known, panel.sales[:, period], np.round(expected[:, 0])) * is_supplied[:, now]
            balance = shelf + supply[:, :, now] - demand
            shelf = np.maximum(balance, 0)
            is_scored = is_covered[:, now] & is_known
            outcome.periods += is_scored
            outcome.demand += demand * is_scored
            outcome.lost += (shelf - balance) * is_scored
            outcome.held += shelf * is_scored
        return outcome
