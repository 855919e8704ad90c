"""Groups of series that share a key or an attribute."""

import numpy as np
import polars as pl
from scipy import sparse

from shelfcast.data.panel import Panel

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
