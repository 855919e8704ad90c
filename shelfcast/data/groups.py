"""Groups of series that share a key or an attribute."""

import numpy as np
import polars as pl
from scipy import sparse

from shelfcast.data.panel import Panel
from shelfcast.runtime.compiled import as_floats, as_ints, compiled

EVERYTHING = ""


def group_codes(panel: Panel, by: str = EVERYTHING, *more: str) -> np.ndarray:
    """Each series' group by one column or several, numbered from 0. Series without a value form a group."""
    if by == EVERYTHING:
        return np.zeros(panel.n_series, dtype=np.int32)
    values = pl.col(by, *more).cast(pl.String).fill_null("")
    ranks = panel.descriptors.select((pl.struct(values) if more else values).rank("dense"))
    return ranks.to_series().to_numpy().astype(np.int32) - 1


def membership(group: np.ndarray) -> sparse.csr_array:
    """A group × series matrix of ones, for summing."""
    return sparse.csr_array((np.ones(len(group), np.float32), (group, np.arange(len(group)))))


def observed_sums(
    values: np.ndarray, group: np.ndarray, weights: np.ndarray | None = None, rates: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Group × period: the sum of the values that are not NaN, and their number.

    With `weights`, which are series × period, and `rates`, per series, each counts as the product of the two.
    """
    weights = np.ones((1, values.shape[1])) if weights is None else weights
    rates = np.ones(len(values)) if rates is None else rates
    totals, counts = np.zeros((2, group.max() + 1, values.shape[1]), dtype=np.float32)
    _add_observed(as_floats(values), as_floats(weights), as_floats(rates), as_ints(group), totals, counts)
    return totals, counts


@compiled
def _add_observed(
    values: np.ndarray, weights: np.ndarray, rates: np.ndarray, group: np.ndarray, sums: np.ndarray, counts: np.ndarray
) -> None:
    """`weights` has a row for each series, or one for all."""
    for i in range(len(values)):
        row, rate, nothing = group[i], rates[i], np.float32(0)
        shares = weights[min(i, len(weights) - 1)]
        for t in range(values.shape[1]):
            value = values[i, t]
            share = rate * shares[t]
            sums[row, t] += nothing if np.isnan(value) else value
            counts[row, t] += nothing if np.isnan(value) else share
