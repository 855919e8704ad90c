"""The groups of series that a finding can be about."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from scipy import sparse

from shelfcast.data.groups import EVERYTHING, group_codes, membership, observed_sums
from shelfcast.data.panel import Panel

_MOST_GROUPINGS = 3
"""Besides all series together. Each finds more shared events, and costs a few passes over the sales."""


@dataclass(frozen=True, eq=False)
class Grouping:
    """One row per value of a key or attribute; one for all series; or, without a `column`, one per series."""

    column: str | None
    codes: np.ndarray
    """Each series' row."""

    @classmethod
    def of(cls, panel: Panel, column: str | None) -> "Grouping":
        return cls(column, np.arange(panel.n_series, dtype=np.int32) if column is None else group_codes(panel, column))

    @cached_property
    def members(self) -> sparse.csr_array:
        """Row × series."""
        return membership(self.codes)

    def series(self, row: int) -> np.ndarray:
        return self.members.indices[self.members.indptr[row] : self.members.indptr[row + 1]]

    def observed(self, sales: np.ndarray, weights: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's sales, NaN where none of its series is observed, and the weights of those that are.

        In a group, each series' weight counts times its rate, so that series which come and go do not move it.
        """
        if self.column is None:
            return sales, weights
        totals, weight = observed_sums(sales, self.codes, weights, rates)
        totals[weight == 0] = np.nan
        return totals, weight


def groupings_of(panel: Panel) -> list[Grouping]:
    """Widest first. The last is that of the single series."""
    sizes = {c.name: c.n_unique() for c in panel.descriptors.get_columns() if c.dtype == pl.String}
    usable = [name for name, size in sizes.items() if 1 < size <= panel.n_series / 2]
    # Keys come before attributes, and among attributes the finer ones, whose series are more alike.
    chosen = sorted(usable, key=lambda name: (name not in panel.keys.columns, -sizes[name]))[:_MOST_GROUPINGS]
    groups = [EVERYTHING, *sorted(chosen, key=sizes.__getitem__)] if panel.n_series > 1 else []
    return [Grouping.of(panel, column) for column in [*groups, None]]
