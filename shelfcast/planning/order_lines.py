"""Tonight's orders, with all that a planner needs to check a line by hand."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.forecasting.frames import beside
from shelfcast.planning.order_plan import Cycle, ExpectedDemand
from shelfcast.planning.stock import Stock


@dataclass
class Orders:
    """One value per series."""

    stock: Stock
    expected: ExpectedDemand
    cycle: Cycle
    usable: np.ndarray
    """The stock on hand that can sell before it spoils."""
    need: np.ndarray
    """What the target asks for, before packs, minimums and shelf life."""
    units: np.ndarray
    safety_stock: np.ndarray
    runs_out: np.ndarray
    """Without the order: the first step whose expected demand is not met in full; -1 for none in the horizon."""
    shortfall: np.ndarray
    """Without the order: the expected demand that is not met before the next order can be sold."""
    stockout_risk: np.ndarray
    """With the order: the chance of losing a sale before the next order can be sold."""
    excess: np.ndarray
    planned: np.ndarray
    """Series × step."""

    @property
    def position(self) -> np.ndarray:
        return self.usable + self.stock.on_order + self.units

    @cached_property
    def cover(self) -> np.ndarray:
        return self.expected.cover(self.position)

    def tables(self, panel: Panel) -> dict[str, pl.DataFrame]:
        """By file stem."""
        step, series = np.nonzero((self.planned.T > 0) | (np.arange(panel.horizon) == 0)[:, None])
        units, stock = self.planned[series, step], self.stock
        planned = {
            "date": _dates(panel, step),
            "order": pl.Series(units.astype(np.int64)),
            "arrives": _dates(panel, step + stock.rules.lead_time[series], units > 0),
            **self._commercial(panel, series, units),
        }
        keys = panel.keys[series] if panel.keys.width else panel.keys
        return {"orders": beside(panel.keys, self.columns(panel)), "order_plan": beside(keys, planned)}

    def columns(self, panel: Panel) -> dict[str, pl.Series]:
        stock, cycle = self.stock, self.cycle
        columns = {
            "order": pl.Series(self.units.astype(np.int64)),
            "arrives": _dates(panel, stock.rules.lead_time, stock.has_rules & stock.is_order_day(0)),
            "runs_out": _dates(panel, self.runs_out, self.runs_out >= 0),
            "stockout_risk": pl.Series(np.where(stock.has_rules, self.stockout_risk, np.nan), nan_to_null=True),
            "excess": pl.Series(self.excess.astype(np.int64)),
            "on_hand": _amounts(stock.on_hand, stock.is_counted),
            "on_order": _amounts(stock.on_order),
            "demand": _amounts(cycle.demand, stock.has_rules),
            "safety_stock": _amounts(self.safety_stock, stock.has_rules),
            "cover": _amounts(self.cover, stock.has_rules),
            "unmet": _amounts(cycle.unmet, stock.has_rules),
            "unusable": _amounts(stock.on_hand - self.usable + stock.on_order - cycle.due, stock.has_rules),
            "adjustment": pl.Series((self.units - self.need).astype(np.int64)),
            "next_order": _dates(panel, stock.rules_at(0).review, stock.has_rules),
        }
        return columns | self._commercial(panel, np.arange(panel.n_series), self.units)

    def _commercial(self, panel: Panel, series: np.ndarray, units: np.ndarray) -> dict[str, pl.Series]:
        """Only what the files give. Every partition of a job has the same columns."""
        columns, stock = {}, self.stock
        if stock.supplier is not None and "supplier" not in panel.keys.columns:
            columns["supplier"] = stock.supplier.gather(series)
        if stock.unit_cost is not None:
            columns["value"] = _amounts(units * stock.unit_cost[series])
        return columns


def _dates(panel: Panel, steps: np.ndarray, is_known: np.ndarray | bool = True) -> pl.Series:
    return pl.Series(np.where(is_known, panel.calendar.dates(panel.n_periods + steps), np.datetime64("NaT")))


def _amounts(values: np.ndarray, is_known: np.ndarray | bool = True) -> pl.Series:
    return pl.Series(np.where(is_known, values, np.nan).astype(np.float64).round(2) + 0, nan_to_null=True)
