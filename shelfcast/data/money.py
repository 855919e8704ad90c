"""What a unit sells for and what it costs, wherever the user's files say so."""

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.data.read import names

COST_NAMES = ("unit_cost", "cost_price", "purchase_price", "cost_per_unit")
_RECENT_DAYS = 91


def usual_prices(panel: Panel) -> np.ndarray:
    """Per series: what its recent sales fetched, or else its latest price, or else an attribute. NaN for none."""
    price = np.full(panel.n_series, np.nan)
    if panel.price is not None:
        values = panel.column(panel.price)[:, : panel.n_periods + 1]
        recent = slice(max(0, panel.n_periods - panel.calendar.periods_in(_RECENT_DAYS)), panel.n_periods)
        sold = np.fmax(panel.sales[:, recent], 0) * (values[:, recent] > 0)
        units = sold.sum(axis=1, dtype=np.float64)
        np.divide(np.nansum(sold * values[:, recent], axis=1), units, out=price, where=units > 0)
        unsold = np.flatnonzero(units == 0)
        price[unsold] = values[unsold, -1 - (values[unsold, ::-1] > 0).argmax(axis=1)]
    for column in panel.attributes.get_columns():
        if column.dtype.is_float() and names.says(column.name, "price") and not _is_cost(column.name):
            price = np.where(price > 0, price, column.to_numpy())
    return np.where(price > 0, price, np.nan)


def prices(panel: Panel) -> np.ndarray:
    """Series × period, up to the end of the horizon. The usual price stands in where none is recorded or planned."""
    return _over_time(panel, panel.price, usual_prices(panel))


def unit_costs(panel: Panel, stated: np.ndarray | None = None) -> np.ndarray:
    """As `prices`. A known or past column comes first, then the `stated` costs per series, then an attribute."""
    cost = np.full(panel.n_series, np.nan) if stated is None else stated
    dated, static = _cost_columns(panel)
    if static is not None:
        cost = np.where(np.isnan(cost), panel.attributes[static].to_numpy(), cost)
    if dated is not None:
        values = panel.column(dated)[:, : panel.n_periods]
        latest = values[np.arange(panel.n_series), -1 - np.isfinite(values[:, ::-1]).argmax(axis=1)]
        cost = np.where(np.isnan(cost), latest, cost)
    return _over_time(panel, dated, cost)


def has_costs(panel: Panel) -> bool:
    return any(_cost_columns(panel))


def suppliers(panel: Panel) -> pl.Series | None:
    """The key or attribute that names each series' supplier."""
    columns = panel.descriptors.get_columns()
    return next((column for column in columns if names.stem(column.name) in ("supplier", "vendor")), None)


def _cost_columns(panel: Panel) -> tuple[str | None, str | None]:
    """One with dates, and an attribute. A dated `cost` may be that of the whole row, so it does not count."""
    dated = (name for name in (*panel.known, *panel.past) if _is_cost(name) and name not in panel.labels)
    numeric = (name for name, kind in panel.attributes.schema.items() if kind.is_float())
    return next(dated, None), next((name for name in numeric if _is_cost(name) or names.fold(name) == "cost"), None)


def _is_cost(name: str) -> bool:
    return names.fold(name) in map(names.fold, COST_NAMES)


def _over_time(panel: Panel, column: str | None, usual: np.ndarray) -> np.ndarray:
    matrix = np.broadcast_to(usual[:, None].astype(np.float32), (panel.n_series, panel.n_periods + panel.horizon))
    if column is None:
        return matrix
    matrix = matrix.copy()
    values = panel.column(column)
    np.copyto(matrix[:, : values.shape[1]], values, where=~np.isnan(values))
    return matrix
