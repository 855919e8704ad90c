"""The stock, open orders and rules of a panel's series, as arrays."""

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from shelfcast.data.alerts import Alert
from shelfcast.data.catalogue import positions
from shelfcast.data.money import has_costs, suppliers, unit_costs
from shelfcast.data.panel import Panel
from shelfcast.data.read.ids import as_text
from shelfcast.planning.findings import MOST_NAMED, Findings
from shelfcast.planning.order_days import wait_after
from shelfcast.planning.rules import SETTINGS, OrderRules
from shelfcast.planning.stock_files import StockFiles


@dataclass
class Stock:
    on_hand: np.ndarray
    """Never negative."""
    arrivals: np.ndarray
    """Series × step: the open orders."""
    rules: OrderRules
    has_rules: np.ndarray
    """False for a series with no stock row, where the settings are only in the rows, or with stock that is unknown.
    Its rules are a placeholder."""
    is_empty: np.ndarray | bool = False
    """Whether the stock file says that there is none."""
    is_counted: np.ndarray | bool = True
    """Whether it has a figure at all."""
    later: np.ndarray | float = 0.0
    """Open orders that arrive after the horizon."""
    order_days: np.ndarray = field(default_factory=lambda: np.zeros(1, dtype=np.int64))
    """Zero for a series that is ordered every `review` periods."""
    weekday: int = 0
    """Of the first period, on which tonight's order is placed."""
    shelf_life: np.ndarray = field(default_factory=lambda: np.full(1, np.nan))
    """In periods. NaN for goods that keep."""
    unit_cost: np.ndarray | None = None
    supplier: pl.Series | None = None

    @property
    def on_order(self) -> np.ndarray:
        return self.arrivals.sum(axis=1) + self.later

    def is_order_day(self, step: int) -> np.ndarray:
        is_listed = self.order_days >> (self.weekday + step) % 7 & 1 == 1
        return np.where(self.order_days > 0, is_listed, step % self.rules.review == 0)

    def rules_at(self, step: int) -> OrderRules:
        """With order days, `review` is the wait for the next one."""
        wait = wait_after(self.order_days, self.weekday + step)
        return replace(self.rules, review=np.where(self.order_days > 0, wait, self.rules.review))


def stock_of(files: StockFiles, panel: Panel, expected: np.ndarray, findings: Findings) -> Stock:
    """`expected` is the demand, series × step. It says how much is at stake in a finding."""
    table = files.rows_for(panel)
    is_unknown = table["is_unknown"].to_numpy()
    by_cost = (table["holding_cost"] + table["shortage_cost"]).is_not_null()
    has_rules = (
        table["lead_time"].is_not_null() & (table["service_level"].is_not_null() | by_cost) & ~table["is_unknown"]
    )
    table = table.with_columns(
        pl.col("lead_time").fill_null(0),
        pl.when(has_rules).then("service_level").otherwise(0.5),
    ).cast(dict.fromkeys(["lead_time", "review", "pack", "minimum"], pl.Int64))
    rules = OrderRules(*(table[name].to_numpy() for name in SETTINGS))
    counted = table["on_hand"].to_numpy()
    arrivals, overdue = _arrivals(files.on_order, panel)
    stated = table["unit_cost"].to_numpy() if "unit_cost" in table else None
    supplier = table["supplier"] if "supplier" in table else suppliers(panel)
    stock = Stock(
        on_hand=np.maximum(np.nan_to_num(counted), 0),
        arrivals=arrivals[:, :-1],
        rules=rules,
        has_rules=has_rules.to_numpy(),
        is_empty=counted <= 0,
        is_counted=~np.isnan(counted),
        later=arrivals[:, -1],
        order_days=table["order_days"].to_numpy(),
        weekday=panel.calendar.date(panel.n_periods).weekday(),
        shelf_life=table["shelf_life"].to_numpy(),
        unit_cost=unit_costs(panel, stated)[:, panel.n_periods] if stated is not None or has_costs(panel) else None,
        supplier=None if supplier is None else as_text(supplier).cast(pl.String),
    )
    demand = (expected * (np.arange(panel.horizon) < rules.protected[:, None])).sum(axis=1)

    def report(kind: str, is_case: np.ndarray, what: str, message: str, action: str, units: np.ndarray) -> None:
        series = np.flatnonzero(is_case)
        findings.note(kind, what, [panel.name(row) for row in series[:MOST_NAMED]], len(series))
        # A series with nothing at stake, such as a delisted one that has left the stock file, is no news.
        for row in series[units[series] > 0].tolist():
            text = message.format(units=f"{units[row]:,.10g}")
            findings.alerts.append(Alert(row, panel.n_periods, kind, text, action, float(units[row])))

    as_none, no_figure = "Ordered as if none were on hand.", "The stock file has no figure for it."
    what = f"series have negative stock in {files.name}, which counts as none"
    report("negative_stock", counted < 0, what, "Its stock is negative: -{units}.", as_none, -counted)
    what = f"series have no stock row in {files.name}, and are ordered as if none were on hand"
    report("no_stock_row", np.isnan(counted) & stock.has_rules, what, no_figure, as_none, demand)
    what = f"series have no stock row in {files.name}, and get no order, as only rows give lead times or costs"
    report(
        "no_order_settings",
        ~stock.has_rules & ~is_unknown,
        what,
        no_figure,
        "Nothing is ordered.",
        expected.sum(axis=1),
    )
    what = f"series have an error or n/a for their stock in {files.name}, and get no order"
    report("no_stock_row", is_unknown, what, no_figure, "Nothing is ordered.", expected.sum(axis=1))
    what = f"series have open orders that are overdue, which count as arriving in the first {panel.calendar.unit}"
    action = "Counted as arriving now. If they are already in stock, remove them from the open orders."
    report("overdue_orders", overdue > 0, what, "Open orders for {units} units are overdue.", action, overdue)
    return stock


def _arrivals(on_order: pl.DataFrame | None, panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """Also each series' overdue units. One further step holds all that arrives after the horizon."""
    arrivals = np.zeros((panel.n_series, panel.horizon + 1))
    overdue = np.zeros(panel.n_series)
    if on_order is not None:
        series = positions(on_order, panel.keys)
        units = on_order["quantity"].to_numpy()
        steps = panel.calendar.periods(on_order["date"].to_numpy()) - panel.n_periods
        counts = series >= 0
        is_late = (series >= 0) & (steps < 0)
        np.add.at(arrivals, (series[counts], np.clip(steps[counts], 0, panel.horizon)), units[counts])
        np.add.at(overdue, series[is_late], units[is_late])
    return arrivals, overdue
