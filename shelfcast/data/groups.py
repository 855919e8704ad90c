"""Groups of series that share a key or an attribute."""

import numpy as np
import polars as pl
from scipy import sparse

from shelfcast.data.panel import Panel

EVERYTHING = ""


def group_codes(panel: Panel, by: str) -> np.ndarray:
    """Each series' group, numbered from 0. Series without a value form a group of their own."""
    if by == EVERYTHING:
        return np.zeros(panel.n_series, dtype=np.int32)
    return (panel.descriptors[by].cast(pl.String).fill_null("").rank("dense") - 1).to_numpy().astype(np.int32)


def membership(group: np.ndarray) -> sparse.csr_array:
    """A group × series matrix of ones, for summing."""
    return sparse.csr_array((np.ones(len(group), np.float32), (group, np.arange(len(group)))))
