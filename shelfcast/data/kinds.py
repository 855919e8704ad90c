"""What kind of demand each series has, and how much it is worth."""

import numpy as np

from shelfcast.data.panel import Panel, since_first_sale
from shelfcast.runtime.threads import stacked_by_rows

# Syntetos, Boylan and Croston (2005): mean periods per sale, and squared variation of the size of a sale.
_INTERVAL, _VARIATION = 1.32, 0.49


def classify(panel: Panel) -> np.ndarray:
    """`smooth`, `erratic`, `intermittent` or `lumpy` by the last two years; or `new`, or `no_sales`."""
    recent = panel.sales[:, -2 * panel.calendar.year :]
    kinds = stacked_by_rows(lambda series: _by_pattern(recent[series]), recent)
    return np.where(panel.launch == panel.n_periods, "new", kinds)


def _by_pattern(recent: np.ndarray) -> np.ndarray:
    sold = recent > 0
    sales = sold.sum(axis=1)
    periods = (since_first_sale(recent) & ~np.isnan(recent)).sum(axis=1)
    total, squares = (np.fmax(values, 0).sum(axis=1, dtype=np.float64) for values in (recent, recent**2))
    sparse = periods > _INTERVAL * sales
    uneven = squares * sales > (1 + _VARIATION) * total**2
    cases = [sales == 0, sparse & uneven, sparse, uneven]
    return np.select(cases, ["no_sales", "lumpy", "intermittent", "erratic"], "smooth")


def recent_value(panel: Panel, periods: int) -> np.ndarray:
    """Revenue over the last periods; units where there is no price."""
    recent = slice(max(0, panel.n_periods - periods), panel.n_periods)
    price = 1 if panel.price is None else np.maximum(panel.column(panel.price)[:, recent], 0)
    return np.nan_to_num(panel.sales[:, recent] * price).astype(np.float64).sum(axis=1)


def whole_numbers(panel: Panel) -> bool:
    """Whether sales are counts."""
    recent = np.fmax(panel.sales[:, -panel.calendar.year :], 0)
    return bool((recent == np.round(recent)).all())
